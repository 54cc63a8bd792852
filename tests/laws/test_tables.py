"""What must hold of every table, whatever the model, the shape of the data and the options."""

import inspect
from contextlib import nullcontext
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import yourcast as yc
from tests.laws.worlds import (
    CELL,
    EXPECTED,
    LAST,
    MODELS,
    NEED_PEOPLE,
    PAIRS,
    TABLES,
    THROUGH,
    believed,
    fitted,
    future_population,
    options_for,
    panel,
    rows,
)
from yourcast.fit.tables import TableOptions
from yourcast.report import page
from yourcast.results import catalogue
from yourcast.results.beliefs import conditioning
from yourcast.results.life.life_table import life_expectancy

pytestmark = EXPECTED
every_pair = pytest.mark.parametrize(("shape", "model"), PAIRS)
DRAWS = {"draws": 12, "seed": 5}


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr(conditioning, "MOST_DRAWS", 400)


def flat(table):
    return table.reset_index() if any(table.index.names) else table


def test_every_table_has_a_method_that_takes_the_shared_options():
    assert set(TABLES) == set(catalogue.TABLES) - {"excess_deaths"}
    for name in catalogue.TABLES:
        assert {*TableOptions.__annotations__} <= {
            *inspect.signature(getattr(yc.Fit, name)).parameters
        }


@every_pair
def test_the_commands_table_is_pythons(shape, model, command, monkeypatch):
    monkeypatch.setattr(page, "pictures", lambda *_: [])
    fit, options = fitted(shape, model), options_for(shape, PAIRS.index((shape, model)))
    fit.save("fit.yourcast")
    flags = [f"--coherent-over={label}" for label in options.get("coherent", ())]
    flags += ["--migration=0"] * ("migration" in options)
    if isinstance(options["exposure"], pd.DataFrame):
        options["exposure"].to_csv("future.csv", index=False)
        flags.append("--exposure=future.csv")
    own = {"close": "kannisto", "standard": "segi"} if len(model) % 2 else {}
    flags += [f"--{name}={value}" for name, value in (own | DRAWS).items()]
    for name, arguments in TABLES.items():
        words = (f"{k}={','.join(map(str, np.atleast_1d(x)))}" for k, x in arguments.items())
        flags.append(f"--table={name} {' '.join(words)}")
    outcome = command("report", "fit.yourcast", "--out", "out", *flags)
    assert not outcome.failed, outcome.error

    for name, arguments in TABLES.items():
        given = options | DRAWS | arguments
        takes = inspect.signature(getattr(fit, name)).parameters
        given |= {
            k: x
            for k, x in own.items()
            if k in takes and (k, name) != ("standard", "years_of_life_lost")
        }
        if name not in NEED_PEOPLE and not {"--migration=0", "--exposure=future.csv"} & {*flags}:
            del given["exposure"]
        file = next(p for n in (f"{name}_2", name) if (p := Path(f"out/{n}.csv")).exists())
        expected = flat(getattr(fit, name)(**given)).rename(columns=str).rename_axis(columns=None)
        assert_frame_equal(pd.read_csv(file), expected, check_dtype=False, rtol=1e-6, obj=name)


@every_pair
def test_a_difference_is_the_subtraction_of_two_tables(shape, model):
    fit, options = fitted(shape, model), options_for(shape, 1 + PAIRS.index((shape, model)))
    changed = (
        fit.scenario({"tobacco": {LAST: 0.9}})
        if "tobacco" in repr(MODELS[model])
        else believed(fit, sd=0.3)[0]
    )
    for name, arguments in TABLES.items():
        column, given = catalogue.TABLES[name].COMPARED[0], arguments | options
        found = changed.difference(fit, of=name, draws=1, **given)
        new, old = (getattr(each, name)(draws=1, **given) for each in (changed, fit))
        if name == "qx":
            new, old = (
                each.stack().dropna().swaplevel().sort_index().to_frame("qx") for each in (new, old)
            )
        elif column == "expected_deaths":
            new, old = (each.dropna(subset=column).reset_index(drop=True) for each in (new, old))
            found = found.dropna(subset=column)
        assert_allclose(found.difference, new[column] - old[column], atol=1e-7, err_msg=name)
        assert found.difference.any() or name == "population"
        # With one draw, every bound is that draw. Those of counts have the noise of counting too.
        # A total that follows a belief is paired otherwise, and has a test of its own.
        follows = shape == "totals" and "Beliefs" in changed.summary()
        if f"{column}_lower_80" in new and name not in ("forecast", "population") and not follows:
            drawn = (new[f"{column}_lower_80"] - old[f"{column}_lower_80"]).to_numpy()
            known = ~np.isnan(drawn + found.difference_lower_80.to_numpy())
            slack = 1e-6 * new[column].abs().max()
            assert_allclose(
                found.difference_lower_80[known], drawn[known], atol=slack, err_msg=name
            )


@pytest.mark.parametrize("shape", ["plain", "periods", "totals"])
def test_deaths_averted_add_up_over_years_in_every_draw(shape):
    fit = fitted(shape, "pooled")
    less = fit.scenario({"tobacco": {LAST: 0.9}})
    for name in ("total_deaths", "years_of_life_lost"):
        options = {"of": name, "exposure": "projected", "draws": 1}
        yearly = less.difference(fit, over=["age", "area", "sex"], **options)
        summed = less.difference(fit, over=["age", "area", "sex", "year"], **options)
        running = less.difference(fit, over=["age", "area", "sex"], cumulative=True, **options)
        columns = ["difference", "difference_lower_80"]
        assert_allclose(summed[columns].iloc[0], yearly[columns].sum(), rtol=1e-5)
        assert_allclose(running[columns], yearly.query("year > @THROUGH")[columns].cumsum(), 1e-5)
        assert (summed.from_year.item(), summed.difference.item() < 0) == (2010, True)
        some = less.difference(
            fit, over=["age", "area", "sex", "year"], years=(2015, LAST), **options
        )
        assert some.difference.item() == pytest.approx(
            yearly.query("2015 <= year <= @LAST").difference.sum()
        )


@every_pair
@pytest.mark.parametrize("with_belief", [False, True])
def test_intervals_agree_with_the_draws_and_hold_the_estimate(
    shape, model, with_belief, monkeypatch
):
    monkeypatch.undo()
    fit, options = fitted(shape, model), options_for(shape, 2 + PAIRS.index((shape, model)))
    fit = believed(fit, sd=0.2)[0] if with_belief else fit
    where = {"area": "North", "sex": "male"}
    cells = fit.forecast(draws=1000, **where, **options).query("year == @LAST")
    drawn = fit.draws(1000, **where, **options).xs(LAST, level="year")
    assert_allclose(cells.log_rate_sd, drawn.std(axis=1), rtol=0.2)
    for name, tail in {
        "lower_95": 0.025,
        "lower_80": 0.1,
        "upper_80": 0.9,
        "upper_95": 0.975,
    }.items():
        below = drawn.lt(np.log(cells[f"rate_{name}"].to_numpy()), axis=0).mean(axis=1)
        assert_allclose(below, tail, atol=6 * np.sqrt(tail * (1 - tail) / 1000))

    for name, arguments in TABLES.items():
        table = getattr(fit, name)(draws=100, **where, **arguments, **options)
        for lower in (column for column in table if str(column).endswith("_lower_95")):
            stem = lower.removesuffix("_lower_95")
            estimate = table["expected_deaths" if stem == "deaths" else stem]
            slack = 1e-5 * estimate.abs() + (stem in ("deaths", "population"))
            outside = (estimate < table[lower] - slack) | (
                estimate > table[f"{stem}_upper_95"] + slack
            )
            assert not outside.any(), name


def test_the_intervals_of_life_expectancy_are_those_of_the_draws():
    fit = fitted("totals", "auto")
    drawn = fit.draws(50, coherent="sex", area="North", sex="male").xs(THROUGH, level="year")
    left = life_expectancy(
        np.exp(drawn.to_numpy().T), drawn.index.get_level_values("age").to_numpy(), "male"
    )
    table = fit.life_expectancy(draws=50, coherent="sex", area="North", sex="male")
    assert table.query("year == @THROUGH").life_expectancy_upper_80.item() == pytest.approx(
        np.quantile(left[:, 0], 0.9)
    )


@every_pair
def test_a_firm_belief_holds_in_every_table_and_after_saving(shape, model, tmp_path):
    (fit, mean), options = (
        believed(fitted(shape, model)),
        options_for(shape, PAIRS.index((shape, model))),
    )
    where = {"area": "North", "sex": "male", "draws": 20, **options}
    for table, column in [
        (fit.life_expectancy(**where), "life_expectancy"),
        (fit.life_table(**where), "ex"),
    ]:
        row = table.query("year == @LAST and age == 0").filter(regex=f"^{column}")
        assert_allclose(row, mean, atol=0.02)
    years = (fit.through - fit.through % 5, LAST)
    start = fit.life_expectancy(**where).set_index("year").life_expectancy[years[0]]
    change = fit.change_in_life_expectancy(years, **where).contribution.sum()
    assert start + change == pytest.approx(mean, abs=0.01)

    fit.save(tmp_path / "fit")
    loaded = yc.load(tmp_path / "fit")
    assert_frame_equal(loaded.draws(3, **options), fit.draws(3, **options), check_exact=True)
    for name, arguments in TABLES.items():
        before, after = (
            getattr(each, name)(draws=3, **arguments, **options) for each in (fit, loaded)
        )
        assert_frame_equal(after, before, check_exact=True)
        assert after.attrs["notes"] == before.attrs["notes"]


def test_a_firm_belief_that_cannot_hold_is_a_warning():
    fit = fitted("totals", "lee-carter")
    men, _ = believed(fit)
    with pytest.warns(yc.YourcastWarning, match="do not hold, since this table has another close"):
        men.life_expectancy(close="gompertz", draws=0)
    with pytest.warns(yc.YourcastWarning, match="do not hold, since this table has another close"):
        men.life_table(single_ages=True, draws=0)
    now = fit.life_expectancy(area="North", draws=0).query("year == @LAST").set_index("sex")
    stated = [
        yc.Belief("life_expectancy", area="North", sex=sex, year=LAST, mean=value + rise, sd=0)
        for (sex, value), rise in zip(now.life_expectancy.items(), (-0.5, 0.5, 0.5), strict=True)
    ]
    with pytest.warns(yc.YourcastWarning, match="a total and its parts disagree.*: North, both"):
        fit = fit.given(*stated)
    with pytest.warns(yc.YourcastWarning, match="do not hold, since the parts.*: North, both"):
        fit.life_expectancy(coherent="sex", draws=0)


@pytest.mark.parametrize("model", [yc.Auto(), yc.LeeCarter(intervals="empirical")])
def test_what_the_draws_tie_together_moves_together(model, monkeypatch):
    monkeypatch.undo()
    fit = model.fit(yc.denmark(age_width=10).select(years=(1985, None), ages=(50, None)), to=LAST)

    def rate(fit, sex):
        drawn = fit.draws(3000, sex=sex, ages=(60, 79))
        return 1e5 * np.exp(drawn.xs(LAST, level="year")).mean().to_numpy()

    women, men = np.log([rate(fit, "female"), rate(fit, "male")])
    mean, slope = women.mean() - women.std(), np.polyfit(women, men, 1)[0]
    stated = {"sex": "female", "year": LAST, "standard": {60: 1, 70: 1, 80: 0}}
    belief = yc.Belief("standardised_rate", mean=np.exp(mean), sd=0, **stated)
    after = np.log(rate(fit.given(belief), "male"))
    assert np.corrcoef(women, men)[0, 1] > 0.3
    right = men + slope * (mean - women)
    assert after.mean() == pytest.approx(right.mean(), abs=0.12 * men.std())
    assert after.std() == pytest.approx(right.std(), rel=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_keeping_totals_changes_no_part_and_no_sum(model):
    kept, dropped = fitted("totals", model), fitted("plain", model)
    parts = {"area": ["North", "South"], "sex": ["female", "male"]}
    assert_frame_equal(kept.forecast(**parts), dropped.forecast())
    south = rows().query("area == 'South' and year > @THROUGH")[[*CELL, "tobacco"]]
    belief = yc.Belief(
        "life_expectancy", area="North", sex="male", year=LAST, mean=believed(kept)[1], sd=0
    )
    changes = [lambda fit: fit.given(belief)]
    if "tobacco" in repr(MODELS[model]):
        changes.append(lambda fit: fit.scenario(south.eval("tobacco = 0.9 * tobacco")))
    options = {"of": "total_deaths", "exposure": future_population(), "draws": 0}
    for change in changes:
        changed = change(kept)
        expected = change(dropped).difference(dropped, over=["age", "area", "sex"], **options)
        summed = changed.difference(kept, over=["age", "area", "sex"], **options)
        assert_allclose(summed.difference, expected.difference, atol=1e-6)
        # The total has its own coefficients and level, so its row only comes near.
        total = changed.difference(kept, area="total", sex="both", **options)
        assert total.difference.sum() == pytest.approx(expected.difference.sum(), rel=0.25)


def test_a_belief_about_a_total_reaches_its_parts():
    fit = fitted("totals", "lee-carter")
    changed, _ = believed(fit, area="total", sex="both")
    options = {"of": "total_deaths", "exposure": future_population(), "draws": 0}
    total = changed.difference(fit, area="total", sex="both", **options).difference.sum()
    summed = changed.difference(fit, over=["age", "area", "sex"], **options).difference.sum()
    assert summed == pytest.approx(total, rel=0.05)


@pytest.mark.parametrize(
    "model",
    [
        yc.GirosiKing("year", [yc.Smooth(age=2, sd=0.3), yc.Smooth(area=True, time=1, sd=0.1)]),
        yc.PoissonLeeCarter(variant="li-lee"),
        yc.CorrelatedAPC(strata="sex", cohort="none"),
    ],
    ids=["map", "li-lee", "correlated-apc"],
)
def test_models_that_pool_populations_leave_totals_out_of_the_pool(model):
    data = rows().query("age >= 60 and year >= 2000")
    links = pd.DataFrame({"area": ["North", "North"], "neighbour": ["South", "total"]})
    kept, dropped = (model.fit(yc.read(data, links, totals=t), to=2012) for t in ("keep", "drop"))
    found = kept.forecast(area=["North", "South"], sex=["female", "male"])
    assert_frame_equal(found, dropped.forecast())


@pytest.mark.parametrize("shape", ["plain", "closed", "rates"])
@pytest.mark.parametrize("ages", [(30, 64), (35, None), (80, 84), (85, None), (90, 99), (0, 94)])
def test_a_request_that_would_split_an_age_group_is_refused(shape, ages):
    fit = fitted(shape, "pooled")
    if shape == "closed" and ages[1] in (99, 94):  # These ages are beyond the data.
        ages = (ages[0] - 10 * bool(ages[0]), 87)
    for name, arguments in TABLES.items():
        if "ages" in inspect.signature(getattr(fit, name)).parameters:
            with pytest.raises(yc.YourcastError, match="would split|needs a last age"):
                getattr(fit, name)(ages=ages, exposure=future_population(shape), **arguments)
    with pytest.raises(yc.YourcastError, match="would split"):
        fit.given(yc.Belief("standardised_rate", year=LAST, ages=ages, mean=500, sd=10))


def with_causes(blank, **added):
    """Heart and other deaths, and a cause that begins in 2007. ``added`` are sums of those."""
    data = rows(causes={"heart": 0.4, "other": 0.5, "new": 0.1}.items()).query("year <= @THROUGH")
    data.loc[(data.cause == "new") & (data.year < 2007), "deaths"] = 0
    parts = yc.Panel(data).merge(causes={c: [c] for c in set(data.cause)} | added).to_frame()
    kept = parts.query("cause != 'new' or year >= 2007") if blank else parts
    return yc.Panel(kept), data.groupby("year").deaths.sum()


@pytest.mark.filterwarnings(
    "ignore:Skipped, because", "ignore:These causes are taken to have had no"
)
@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize(
    "added", [{}, {"old": ["heart", "other"]}, {"all": ["heart", "other", "new"]}]
)
def test_no_death_is_dropped_or_counted_twice(blank, added):
    data, deaths = with_causes(blank, **added)
    fit = yc.LeastSquares().fit(data, through=2004, to=THROUGH)
    options = {
        "over": ["area", "sex", "cause", "age"],
        "sum_causes": "all" not in added,
        "draws": 0,
    }
    assert_allclose(fit.total_deaths(**options).deaths, deaths)
    assert_allclose(fit.excess_deaths(**options).deaths, deaths.loc[2005:])
    together = with_causes(False, all=["heart", "other", "new"])[0].select(causes="all")
    whole = yc.LeastSquares().fit(together, through=2004, to=THROUGH)
    for name in ("life_expectancy", "chance_of_dying"):
        found = getattr(fit, name)(sum_causes="all" not in added, draws=0)
        assert_allclose(found.observed, getattr(whole, name)(draws=0).observed)


def test_causes_that_may_overlap_are_added_only_with_a_warning():
    shares = {"cancer": 0.3, "lung cancer": 0.1, "heart": 0.4}
    fit = yc.LeastSquares().fit(panel("plain", causes=shares.items()), to=THROUGH)
    for ask in (fit.chance_of_dying, lambda **given: fit.total_deaths(["age", "cause"], **given)):
        for cause in (None, ["cancer", "lung cancer"]):
            with pytest.warns(yc.YourcastWarning, match="each death is in just one"):
                ask(cause=cause, draws=0)
        assert "just one" in ask(cause=["cancer", "heart"], draws=0).attrs["notes"][0]


@pytest.mark.parametrize("model", ["pooled", "lee-carter", "auto"])
def test_a_total_follows_a_belief_about_a_part_in_every_draw(model, tmp_path):
    fit = fitted("totals", model)
    believed(fit)[0].save(tmp_path / "fit")
    changed = yc.load(tmp_path / "fit")
    options = {"of": "total_deaths", "exposure": future_population(), "draws": 60}
    total, summed = (
        changed.difference(fit, **options, **where).query("year == @LAST").filter(like="difference")
        for where in ({"area": "total", "sex": "both"}, {"over": ["age", "area", "sex"]})
    )
    assert_allclose(total, summed, atol=0.15 * np.ptp(summed.to_numpy()))


@pytest.mark.parametrize("model", ["lee-carter", "auto"])
def test_the_other_parts_balance_beliefs_about_a_total_and_one_part(model):
    fit = fitted("totals", model)
    now = fit.life_expectancy(area="North", draws=0).query("year == @LAST").set_index("sex")
    means = now.life_expectancy[["both", "male"]] + [0.2, 0]
    changed = fit.given(
        *(
            yc.Belief("life_expectancy", area="North", sex=sex, year=LAST, mean=mean, sd=0)
            for sex, mean in means.items()
        )
    )
    for coherent in (False, "sex"):
        table = changed.life_expectancy(area="North", coherent=coherent, draws=0)
        after = table.query("year == @LAST").set_index("sex").life_expectancy
        assert_allclose(after[means.index], means, atol=0.01)
        assert coherent or after.female - now.life_expectancy.female == pytest.approx(0.4, rel=0.25)


def test_a_cause_that_never_exceeds_another_may_be_part_of_it():
    data = rows(causes={"stroke": 0.1, "heart": 0.2, "cancer": 0.3, "other": 0.4}.items())
    names = {"circulatory": ["stroke", "heart"], "all": [*set(data.cause)]}
    data = yc.Panel(data).merge(causes=names | {"stroke": ["stroke"], "cancer": ["cancer"]})
    fit = yc.LeastSquares().fit(data, to=THROUGH)
    for causes, ask in product(
        [["circulatory", "stroke"], ["circulatory", "cancer"]],
        [
            lambda causes: fit.life_expectancy(without=causes, draws=0),
            lambda causes: fit.total_deaths(["age", "cause"], cause=causes, draws=0),
        ],
    ):
        with (
            pytest.warns(yc.YourcastWarning, match="just one")
            if "stroke" in causes
            else nullcontext()
        ):
            ask(causes)


def test_declared_causes_stand_in_for_all_deaths_in_a_sum():
    fit = yc.LeastSquares().fit(
        with_causes(False, all=["heart", "other", "new"])[0].select(years=(2007, None)), to=THROUGH
    )
    options = {"over": ["age", "cause"], "draws": 0}
    parts = fit.total_deaths(cause=["heart", "other", "new"], **options)
    assert_frame_equal(fit.total_deaths(sum_causes=True, **options), parts)
    assert not parts.expected_deaths.equals(fit.total_deaths(**options).expected_deaths)


@pytest.mark.parametrize("through", [2001, 2003])
def test_a_last_fitted_year_within_a_period_is_a_warning(through):
    with pytest.warns(yc.YourcastWarning, match="the period from 2000 is fitted whole"):
        yc.LeeCarter().fit(panel("periods"), through=through)
