"""Deaths that are hidden, incomplete or of unknown age, and areas that change."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import poisson

import yourcast as yc
from tests.helpers import expecting
from yourcast.inference.censoring import (
    drawn_within,
    equivalent_counts,
    expected_within,
    range_slopes,
)

RANGE = ["deaths_least", "deaths_most"]
MEN = yc.denmark(age_width=5).select(sexes="male", years=(1993, 2012)).to_frame()


def rare(seed=0):
    mean = MEN.exposure * 4e-6 * np.exp(MEN.age / 20)
    return MEN.assign(cause="rare", deaths=np.random.default_rng(seed).poisson(mean))


def masked(rows, mark="<10", least=1):
    return rows.assign(deaths=rows.deaths.astype(object).mask(rows.deaths.between(least, 9), mark))


def log_chance(least, most, mean):
    return np.log(poisson.pmf(np.arange(least, most + 1), mean).sum())


@pytest.mark.parametrize("bounds", [(0, 4), (1, 9), (3, 3), (40, 58)])
@pytest.mark.parametrize("mean", [2.5, 8.0, 45.0])
def test_the_likelihood_of_a_range_against_plain_sums(bounds, mean):
    step, least, most = 1e-3, *np.array(bounds, dtype=float)[:, None]
    low, middle, high = (log_chance(*bounds, mean * np.exp(x)) for x in (-step, 0, step))
    at, slope, curvature = range_slopes(least, most, np.array([mean]))
    assert at == mean
    assert slope == pytest.approx((high - low) / 2 / step, rel=1e-4, abs=1e-7)
    assert curvature == pytest.approx((2 * middle - low - high) / step**2, rel=1e-4, abs=1e-6)
    counts = np.arange(bounds[0], bounds[1] + 1)
    expected = np.average(counts, weights=poisson.pmf(counts, mean))
    assert expected_within(least, most, at) == pytest.approx(expected)


def test_means_far_from_a_range_give_its_nearer_end():
    least, most, mean = np.array([[1, 0, 5000], [9, 9, 5020], [1e-12, 1e9, 1e-3]])
    assert expected_within(least, most, mean) == pytest.approx([1, 9, 5000], abs=0.5)
    assert np.isfinite(equivalent_counts(least, most, mean)).all()


def test_a_poisson_model_reaches_the_maximum_of_the_censored_likelihood():
    rows = rare().query("40 <= age <= 55")
    model = yc.GirosiKing("year", priors=[yc.Smooth(age=2, sd=1e3)], likelihood="poisson")
    table = model.fit(yc.read(masked(rows, "1-9")), to=2013).forecast().query("year <= 2012")
    for age, own in rows.groupby("age"):
        years, deaths = own.year.to_numpy() - 2002, own.deaths.to_numpy()

        def loss(line, own=own, years=years, deaths=deaths):
            mean = own.exposure.to_numpy() * np.exp(line[0] + line[1] * years / 10)
            within = poisson.cdf(9, mean) - poisson.cdf(0, mean)
            hidden = (deaths > 0) & (deaths < 10)
            return -np.where(hidden, np.log(within), poisson.logpmf(deaths, mean)).sum()

        line = minimize(loss, [np.log(4e-6) + age / 20, 0], method="Nelder-Mead").x
        found = table[table.age == age]
        errors = (found.log_rate - line[0] - line[1] * years / 10) / found.log_rate_sd
        assert errors.abs().max() < 0.1


def test_an_age_period_model_reaches_the_maximum_of_the_censored_likelihood():
    rows = rare().query("age >= 60")
    design = pd.get_dummies(rows[["age", "year"]].astype(str), dtype=float).to_numpy()[:, 1:]
    hidden, crude = rows.deaths.between(1, 9), 4e-6 * np.exp(rows.age / 20)

    def loss(effects):
        mean = rows.exposure * crude * np.exp(design @ effects)
        within = poisson.cdf(9, mean) - poisson.cdf(0, mean)
        return -np.where(hidden, np.log(within), poisson.logpmf(rows.deaths, mean)).sum()

    right = crude * np.exp(design @ minimize(loss, np.zeros(design.shape[1])).x)
    fit = yc.APC(effects=["age", "period"]).fit(yc.read(masked(rows, "1-9")), to=2013)
    np.testing.assert_allclose(fit.forecast().query("year <= 2012").rate, right, rtol=0.01)


@pytest.mark.parametrize(
    "model", [yc.Auto(), yc.PoissonLeeCarter(), yc.APC(), yc.Poisson()], ids=str
)
@expecting("Mortality", "The cohort", "Cohorts")
def test_hidden_counts_do_not_raise_the_rates_and_are_never_shown(model, tmp_path):
    rows = rare().query("age >= 30")
    whole, fit = (model.fit(yc.read(own), to=2015, jobs=1) for own in (rows, masked(rows)))
    fit.save(tmp_path / "fit")
    table, right = yc.load(tmp_path / "fit").forecast(), whole.forecast()
    past = table.year <= 2012
    totals = [own[past].expected_deaths.sum() for own in (table, right)]
    hidden = rows.deaths[rows.deaths.between(1, 9)].sum()
    assert totals[0] == pytest.approx(totals[1], abs=3 * np.sqrt(hidden))
    assert table.deaths[past].isna().tolist() == rows.deaths.between(1, 9).tolist()


def test_a_population_with_no_floor_under_its_deaths_is_named():
    town = rare().assign(area="Town", deaths="0-9", exposure=MEN.exposure / 100)
    with pytest.warns(yc.YourcastWarning, match="only that these rates are low: Town, male"):
        yc.Auto().fit(yc.read(pd.concat([rare(), town])), to=2013)


def test_a_model_of_log_rates_warns():
    with pytest.warns(yc.YourcastWarning, match="A model of log rates takes hidden counts"):
        yc.LeastSquares().fit(yc.read(masked(rare().query("age >= 50"))), to=2013)


@pytest.mark.parametrize(
    ("mark", "least", "settings"),
    [
        ("<10", 1, {}),
        ("≤9", 0, {}),
        ("1-9", 1, {}),
        ("Suppressed", 1, {}),
        ("x", 1, {"hidden": {"x": "1-9"}}),
        (None, 0, {"hidden": "<10"}),
    ],
)
def test_marks_give_ranges_that_start_at_one_if_zeros_are_shown(mark, least, settings):
    rows = rare()
    panel = yc.read(masked(rows, mark, least), **settings)
    hidden = rows.deaths.between(least, 9).to_numpy()
    assert (panel.to_frame()[RANGE][hidden] == [least, 9]).all(axis=None)
    assert panel.to_frame()[RANGE][~hidden].isna().all(axis=None)
    assert yc.Panel(panel.to_frame()).to_frame().equals(panel.to_frame())
    assert panel.covariates == ()


def test_sums_keep_the_range():
    cells = {"age": [0, 5, 0, 5], "year": 2000, "deaths": ["<5", 12, 20, 30], "exposure": 1000}
    table = pd.DataFrame({"part": [*"AABB"], **cells})
    areas = yc.read(table.rename(columns={"part": "area"}))
    for panel in areas.merge(areas={"C": ["A", "B"]}), yc.read(table, add_up="part"):
        found = panel.to_frame()[["deaths", *RANGE]].fillna(-1).to_numpy().tolist()
        assert found == [[-1, 20, 24], [42, -1, -1]]
    assert areas.regroup(10).to_frame()[RANGE].iloc[0].tolist() == [12, 16]


def test_wonders_hidden_rows_and_suppressed_counts(tmp_path):
    head = "Notes,Year,Year Code,Ten-Year Age Groups,Ten-Year Age Groups Code,Deaths,Population"
    rows = [
        f",{year},{year},{age},{age},{deaths},5000"
        for year, age, deaths in [(2000, "65-74", 12), (2000, "75+", 30), (2001, "75+", 31)]
    ]
    notes = ["---", "Query Parameters:", "Show Suppressed: False", "Show Zero Values: True"]
    (path := tmp_path / "w.csv").write_text("\n".join([head, *rows, *notes]))
    assert yc.read(path).to_frame().query("year == 2001")[RANGE].iloc[0].tolist() == [1, 9]
    path.write_text("\n".join([head, *rows, ",2001,2001,65-74,65-74,Suppressed,5000"]))
    assert yc.read(path).to_frame().query("year == 2001")[RANGE].iloc[0].tolist() == [0, 9]


def test_a_backtest_scores_hidden_counts_as_it_would_the_full_ones_and_never_shows_them():
    rows = pd.concat([rare(seed).assign(area=f"A{seed}") for seed in range(6)])
    tried = yc.backtest([yc.Auto()], yc.read(masked(rows)), baseline=yc.Auto(), horizon=5, jobs=1)
    cells = tried.cells().merge(rows, on=["area", "age", "year"], suffixes=("", "_true"))
    assert len(cells) == (rows.year > 2007).sum()
    assert cells.deaths.isna().equals(cells.deaths_true.between(1, 9))
    gaps = cells.log_rate_error - np.log(cells.expected_deaths / cells.deaths_true.clip(0.5)).abs()
    assert abs(gaps.mean()) < 3 * gaps.sem()


@pytest.mark.parametrize("hides", [False, True])
def test_a_backtest_scores_each_population_against_its_own_deaths(hides):
    labels = [(area, sex) for area in "AB" for sex in ("female", "male")]
    rows = pd.concat(rare(k).assign(area=a, sex=s) for k, (a, s) in enumerate(labels))
    rows["exposure"] *= np.where(rows.sex == "female", 1.1, 1)
    panel = yc.read(masked(rows) if hides else rows)
    cells = yc.backtest([yc.Auto()], panel, baseline=yc.Auto(), horizon=2, jobs=1).cells()
    cells = cells.dropna(subset="deaths").merge(rows, on=["area", "sex", "age", "year"])
    assert len(cells) > 50
    assert (cells.deaths_x == cells.deaths_y).all()


def test_counts_that_are_hidden_without_a_word_are_noticed():
    with pytest.warns(yc.YourcastWarning, match="Small counts seem to be hidden.*under 10"):
        yc.Auto().fit(yc.read(masked(rare(), "x")), to=2013)


def test_ages_whose_rows_are_all_hidden_come_from_the_population():
    rows = rare().assign(age=MEN.age.map(lambda x: f"{x}-{x + 4}"))
    shown, people = rows.query("deaths > 9").drop(columns="exposure"), rows.drop(columns="deaths")
    found = yc.read(shown, exposure=people.drop(columns="cause"), hidden="<10").to_frame()
    assert found.deaths_most.eq(9).tolist() == (rows.deaths < 10).tolist()


def test_draws_within_a_range_have_its_distribution():
    least, most, mean = np.tile([[1.0], [4], [2.5]], 20000)
    drawn = drawn_within(least, most, mean, np.random.default_rng(0))
    chances = poisson.pmf([1, 2, 3, 4], 2.5)
    shares = np.bincount(drawn.astype(int))[1:] / len(drawn)
    np.testing.assert_allclose(shares, chances / chances.sum(), atol=0.01)


def e0(fit, **options):
    return fit.life_expectancy(**options).set_index("year")


def test_completeness_recovers_the_true_mortality():
    shares = pd.DataFrame({"year": range(1993, 2013), "completeness": np.linspace(0.6, 0.9, 20)})
    share = MEN.year.map(shares.set_index("year").completeness)
    rows = MEN.assign(deaths=np.random.default_rng(0).binomial(MEN.deaths.astype(int), share))
    right = e0(yc.Auto().fit(yc.read(MEN), to=2022), draws=0).life_expectancy
    fit = yc.Auto().fit(yc.read(rows, completeness=shares), to=2022)
    assert (e0(fit, draws=0).life_expectancy - right).abs().max() < 0.25


@pytest.mark.parametrize(
    ("keys", "where"),
    [({"age": "0-14"}, "age < 15"), ({"year": "2008-2012"}, "year >= 2008")],
)
def test_completeness_holds_for_the_whole_of_a_range_and_no_further(keys, where):
    found = yc.read(MEN, completeness=pd.DataFrame([keys | {"completeness": 0.8}])).to_frame()
    np.testing.assert_allclose(found.deaths, MEN.deaths / np.where(MEN.eval(where), 0.8, 1))


def test_totals_and_sums_are_as_complete_as_their_parts_together():
    parts = pd.concat(districts().values())
    total = parts.groupby(["sex", "age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    rows = pd.concat([parts, total.assign(area="Total", cause="all")])
    shares = pd.DataFrame({"area": ["A", "B"], "completeness": [0.5, 0.8]})
    panel = yc.read(rows, completeness=shares, totals="keep").select(sexes="male")
    merged = panel.select(areas=[*"ABC"]).merge(areas={"ABC": [*"ABC"]}).to_frame()
    np.testing.assert_allclose(panel.select(areas="Total").to_frame().deaths, merged.deaths)
    np.testing.assert_allclose(merged.deaths * merged.share_registered, total.deaths, atol=1e-6)


def test_intervals_of_raised_counts_have_their_noise():
    rows = MEN.assign(deaths=np.random.default_rng(0).binomial(MEN.deaths.astype(int), 0.3))
    table = yc.Auto().fit(yc.read(rows, completeness=0.3), to=2013).forecast().query("year < 2013")
    assert table.deaths.between(table.deaths_lower_95, table.deaths_upper_95).mean() > 0.93


@pytest.mark.parametrize(
    "model",
    [yc.Auto(), yc.Auto(intervals="empirical"), yc.Average([yc.Auto(), yc.RandomWalk()])],
    ids=["model", "empirical", "average"],
)
def test_uncertain_completeness_widens_intervals_and_draws_by_its_own_error(model, tmp_path):
    rows = MEN.assign(deaths=(0.8 * MEN.deaths).round())
    shares = pd.DataFrame({"area": ["Denmark"], "completeness": 0.8, "sd": 0.04})
    sure, unsure = (model.fit(yc.read(rows, completeness=x), to=2015) for x in (0.8, shares))
    unsure.save(tmp_path / "fit")
    unsure = yc.load(tmp_path / "fit")
    sds = [fit.forecast().query("age == 70").log_rate_sd for fit in (sure, unsure)]
    np.testing.assert_allclose(np.sqrt(sds[1] ** 2 - sds[0] ** 2), 0.04 / 0.8, rtol=0.05)
    rates = unsure.standardised_rates(draws=800).query("year == 2005").filter(like="_95")
    assert np.ptp(np.log(rates.to_numpy())) == pytest.approx(2 * 1.96 * 0.05, rel=0.15)


@pytest.mark.parametrize(
    ("given", "message"),
    [(90, "a share"), (pd.DataFrame({"area": ["Mars"], "completeness": 0.9}), "No cell matches")],
)
def test_bad_completeness(given, message):
    with pytest.raises(yc.YourcastError, match=message):
        yc.read(MEN, completeness=given)


def test_deaths_of_unknown_age_and_sex_are_spread_on_request():
    table = pd.DataFrame(
        [
            ("male", "0-49", 10),
            ("male", "50+", 30),
            ("male", "Unknown", 4),
            ("female", "0-49", 10),
            ("female", "50+", 10),
            ("Unknown", "50+", 8),
        ],
        columns=["sex", "age", "deaths"],
    )
    found = yc.read(table.assign(year=2000), unknown="spread").to_frame().deaths
    assert found.tolist() == pytest.approx([10, 12, 10 * 50 / 46, 36 * 50 / 46])


def test_deaths_of_unknown_age_and_sex_at_once_are_spread_and_never_over_a_part():
    rows = [("male", "0-49", 10), ("female", "0-49", 30), ("Unknown", "Unknown", 4)]
    table = pd.DataFrame(rows, columns=["sex", "age", "deaths"]).assign(year=2000)
    assert yc.read(table, unknown="spread").to_frame().deaths.tolist() == pytest.approx([33, 11])
    with pytest.raises(yc.YourcastError, match="Choose them after reading"):
        yc.read(table, unknown="spread", where={"sex": "male"})


def districts():
    rng = np.random.default_rng(0)
    return {
        name: MEN.assign(area=name, deaths=rng.poisson(MEN.deaths * x), exposure=MEN.exposure * x)
        for name, x in zip("ABC", (0.2, 0.1, 0.37), strict=True)
    }


@pytest.mark.parametrize("new", ["A", "AB"], ids=["absorbed", "both renamed"])
def test_merged_areas_are_found_counted_once_and_joined(new):
    own = districts()
    union = own["A"].assign(area=new)
    union[["deaths", "exposure"]] += own["B"][["deaths", "exposure"]]
    early = pd.concat([own["A"], own["B"]]).query("year < 2008")
    links = pd.DataFrame({"area": ["B"], "neighbour": "C"})
    panel = yc.read(pd.concat([early, union.query("year >= 2008"), own["C"]]), links)
    with pytest.warns(yc.YourcastWarning) as said:
        fit = yc.Auto().fit(panel, to=2014)
    assert any(f"B to {new} in 2008" in str(warning.message) for warning in said)
    assert set(fit.forecast().area) == {new, "C"}
    joined = panel.merge(areas={new: sorted({"A", "B", new})})
    found = joined.select(areas=new).to_frame()
    np.testing.assert_allclose(found[["deaths", "exposure"]], union[["deaths", "exposure"]])
    assert joined.neighbours.iloc[0, :2].tolist() == [new, "C"]


@pytest.mark.parametrize("start", [2007, 2009], ids=["overlap", "gap"])
@expecting("Some areas stop", "Deaths at every age are exactly")
def test_a_new_name_need_not_start_in_the_very_next_year(start):
    own = districts()
    renamed = own["A"].assign(area="N").query(f"year >= {start}")
    panel = yc.read(pd.concat([own["A"].query("year < 2008"), renamed, own["C"]]))
    assert set(yc.Auto().fit(panel, to=2014).forecast().area) == {"C", "N"}
    joined = panel.merge(areas={"N": ["A", "N"]}).select(areas="N").to_frame()
    right = own["A"].query("year != 2008") if start == 2009 else own["A"]
    assert joined.deaths.tolist() == right.deaths.tolist()


def test_an_area_whose_data_only_stop_is_still_a_missing_part():
    own = districts()
    panel = yc.read(pd.concat([own["A"], own["B"].query("year < 2008")]))
    assert set(yc.Auto().fit(panel, to=2014).forecast().area) == {"A", "B"}
    with pytest.warns(yc.YourcastWarning, match="for lack of a part"):
        merged = panel.merge(areas={"AB": ["A", "B"]}).to_frame()
    assert merged.deaths.isna().tolist() == (merged.year >= 2008).tolist()
