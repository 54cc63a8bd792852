from functools import cache

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.results.scenarios.worlds import EFFECT, THROUGH, TO, world
from tests.storage.keep_saved_fit import SAVED

ROWS = world()
PANEL = yc.Panel(ROWS)
FORMULA = "year + log(tobacco)"
LOWER = {"tobacco": {2010: 0.8}}
APC = {"period_covariate": "tobacco", "cohort": "none", "period": "rw1", "draws": 100}
MODELS = {
    "auto": yc.Auto("log(tobacco)"),
    "map": yc.GirosiKing(FORMULA, [yc.Smooth(age=2, sd=1)]),
    "gibbs": yc.Gibbs(FORMULA, [yc.Smooth(age=2, sd=1, sd_sd=0)], draws=200, warmup=50),
    "least-squares": yc.LeastSquares(FORMULA),
    "poisson": yc.Poisson(FORMULA),
    "pooled": yc.Pooled(FORMULA),
    "average": yc.Average([yc.Pooled(FORMULA), yc.Poisson("log(tobacco) + year")]),
}


@cache
def fitted(name):
    return MODELS[name].fit(PANEL, jobs=1)


def future_table(**changes):
    return ROWS.query(f"year > {THROUGH}")[["area", "sex", "age", "year", "tobacco"]].assign(
        **changes
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_scenario_recovers_the_simulated_effect(name):
    fit = fitted(name)
    table = fit.scenario(LOWER).difference(fit, of="rates", draws=400)
    assert (table.query(f"year <= {THROUGH}").filter(like="difference") == 0).all(axis=None)
    late = table.query("year >= 2010")
    found = np.log(late.rate / late.baseline) / np.log(0.8)
    assert found.mean() == pytest.approx(EFFECT, abs=0.01)
    truth = np.exp(ROWS.truth[late.index]) * (0.8**EFFECT - 1)
    assert truth.between(late.difference_lower_95, late.difference_upper_95).mean() > 0.8


@pytest.mark.parametrize("name", MODELS)
def test_an_unchanged_covariate_gives_no_difference(name):
    fit = fitted(name)
    same = fit.scenario(future_table())
    assert same.forecast().equals(fit.forecast())
    assert (same.difference(fit, draws=20).filter(like="difference") == 0).all(axis=None)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("auto", "pooled")])
def test_each_draw_moves_by_its_own_coefficient(name):
    """A regression of each draw on the terms finds the coefficient that it was drawn with."""
    fit = fitted(name)
    before, after = (f.draws(8).to_numpy() for f in (fit, fit.scenario(LOWER)))
    for _, rows in ROWS.groupby(["area", "sex", "age"]):
        terms = np.column_stack([np.ones(len(rows)), rows.year - 2000, np.log(rows.tobacco)])
        slope = np.linalg.lstsq(terms, before[rows.index])[0][2]
        np.testing.assert_allclose((after - before)[rows.index[-1]], slope * np.log(0.8), 1e-7)


@pytest.mark.parametrize("name", ["auto", "pooled", "least-squares"])
def test_a_scenario_equals_a_new_fit_to_its_covariates(name):
    """The draws of these two fits are paired too, since the past decides them."""
    table = future_table(tobacco=lambda rows: rows.tobacco * 0.8)
    rows = ROWS.assign(tobacco=table.tobacco.combine_first(ROWS.tobacco))
    scenario, again = fitted(name).scenario(table), MODELS[name].fit(yc.Panel(rows), jobs=1)
    found, expected = scenario.forecast(), again.forecast()
    np.testing.assert_allclose(found.log_rate, expected.log_rate, atol=1e-6)
    np.testing.assert_allclose(found.log_rate_sd, expected.log_rate_sd, rtol=0.06)
    if name == "auto":
        np.testing.assert_allclose(scenario.draws(5), again.draws(5), atol=1e-5)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_the_bayesian_apc_draws_as_a_new_fit_would(likelihood):
    rows = world(1, ["male"], ages=range(60, 64)).query("year >= 1995")
    model = yc.BayesAPC(**APC, likelihood=likelihood, chains=1)
    scenario = model.fit(yc.Panel(rows)).scenario(pd.DataFrame({"year": [TO], "tobacco": [60]}))
    again = model.fit(yc.Panel(rows.assign(tobacco=rows.tobacco.mask(rows.year == TO, 60))))
    np.testing.assert_allclose(scenario.draws(20), again.draws(20), atol=1e-5)
    np.testing.assert_allclose(scenario.forecast().log_rate, again.forecast().log_rate, atol=1e-3)


@pytest.mark.parametrize(
    ("of", "column", "options"),
    [
        ("life_expectancy", "life_expectancy", {"age": [0, 60], "sex": "male"}),
        ("standardised_rates", "standardised_rate", {"standard": "segi"}),
        ("total_deaths", "expected_deaths", {"over": ["age", "sex"]}),
    ],
)
def test_differences_are_those_of_the_tables(of, column, options):
    fit = fitted("pooled")
    changed = fit.scenario(LOWER)
    table = changed.difference(fit, of, draws=100, **options)
    new, old = (getattr(f, of)(draws=0, **options) for f in (changed, fit))
    np.testing.assert_allclose(table.difference, new[column] - old[column])
    assert ("sex" in table) == ("sex" in new)
    assert "association, not cause" in table.attrs["notes"][0]
    assert "association, not cause" in changed.summary()


def test_the_interval_for_deaths_is_that_of_paired_draws_without_noise():
    fit = fitted("auto")
    changed = fit.scenario(LOWER)
    saved = 1e6 * (np.exp(changed.draws(200)) - np.exp(fit.draws(200)))
    expected = saved.groupby("year").sum().quantile(0.9, axis=1)
    table = changed.difference(fit, "total_deaths", over=["age", "sex", "area"], draws=200)
    np.testing.assert_allclose(table.difference_upper_80, expected, rtol=1e-5)


def test_a_multiple_goes_smoothly_to_its_value_and_scenarios_add_up():
    fit = fitted("pooled")
    once = fit.scenario({"tobacco": {2010: 0.81}})
    shift = (once.forecast().log_rate - fit.forecast().log_rate)[: TO - 1969].to_numpy()[-11:]
    share = np.arange(11).clip(max=6) / 6
    multiple = 1 - 0.19 * (3 * share**2 - 2 * share**3)
    np.testing.assert_allclose(shift / shift[-1], np.log(multiple) / np.log(0.81), atol=1e-9)
    twice = fit.scenario({"tobacco": {2010: 0.9}}).scenario({"tobacco": {2010: 0.9}})
    np.testing.assert_allclose(*(f.draws(3).query("year >= 2010") for f in (once, twice)))


def test_a_lag_delays_the_effect_and_frees_the_last_fitted_years():
    fit = yc.Pooled("year + log(lag(tobacco, 5))")
    with pytest.warns(yc.YourcastWarning, match="lag reaches back"):
        fit = fit.fit(yc.Panel(world(lag=5)))
    table = pd.DataFrame({"year": range(2000, 2010), "tobacco": 90.0, "area": "a000"})
    moved = fit.scenario(table).difference(fit, "rates", draws=0).query("difference != 0")
    assert (moved.year.min(), set(moved.area)) == (2005, {"a000"})
    with pytest.raises(yc.YourcastError, match="only the years after 1999"):
        fit.scenario(table.assign(year=table.year - 1))
    with pytest.warns(yc.YourcastWarning, match="lag puts the change after"):
        fit.scenario(table.assign(year=table.year + 10).head(5))


@pytest.mark.parametrize("name", ["auto", "gibbs", "average"])
def test_scenarios_come_from_files_and_go_to_them(name, tmp_path):
    future_table(tobacco=80).to_csv(tmp_path / "future.csv", index=False)
    fitted(name).save(tmp_path / "fit")
    yc.load(tmp_path / "fit").scenario(tmp_path / "future.csv").save(tmp_path / "scenario")
    expected = fitted(name).scenario(pd.DataFrame({"tobacco": [80]}))
    assert yc.load(tmp_path / "scenario").draws(4).equals(expected.draws(4))


def test_a_belief_has_a_difference_and_takes_a_scenario():
    fit = fitted("pooled")
    now = fit.life_expectancy(sex="male", area="a000", draws=0).life_expectancy.iloc[-1]
    belief = yc.Belief("life_expectancy", sex="male", area="a000", year=TO, mean=now + 0.02, sd=0)
    believed = fit.given(belief)
    table = believed.difference(fit, sex="male", area="a000", draws=50)
    assert table.difference.iloc[-1] == pytest.approx(0.02, abs=1e-3)
    assert not any("association" in note for note in table.attrs["notes"])
    with pytest.warns(yc.YourcastWarning, match="firm beliefs do not hold, since the scenario"):
        shifts = [f.scenario(LOWER).draws(4) - f.draws(4) for f in (fit, believed)]
    np.testing.assert_allclose(*shifts, atol=1e-12)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"gdp": {2010: 2}}, "does not use gdp.*\n.*tobacco"),
        ({"tobacco": {2000: 0.5}}, "years after the last fitted"),
        ({"tobacco": 0.5}, "must be a table"),
        ({"tobacco": {2010: 0}}, "undefined"),
        (pd.DataFrame({"year": [2000], "tobacco": [1]}), "in a fitted year"),
        (pd.DataFrame({"area": ["Peru"], "tobacco": [1]}), "no area in it"),
        (pd.DataFrame({"year": [2010], "tobacco": ["less"]}), "has text"),
    ],
)
def test_bad_scenarios_are_refused(covariates, message):
    with pytest.raises(yc.YourcastError, match=message):
        fitted("pooled").scenario(covariates)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"tobacco": {2010: 0.05}}, "far outside"),
        (pd.DataFrame({"year": [2010], "tobacco": [90]}), "leaves out some later years"),
        (pd.DataFrame({"area": ["a000", "Peru"], "tobacco": 90}), "no such area: Peru"),
        (pd.DataFrame({"tobacco": [90], "gdp": [1]}), "does not use these"),
    ],
)
def test_doubtful_scenarios_warn(covariates, message):
    with pytest.warns(yc.YourcastWarning, match=message):
        changed = fitted("pooled").scenario(covariates)
    assert message in " ".join(changed.difference(fitted("pooled"), draws=0).attrs["notes"])


def test_fits_without_the_effect_say_so():
    with pytest.raises(yc.YourcastError, match="does not use tobacco"):
        yc.RandomWalk().fit(PANEL).scenario(LOWER)
    with pytest.raises(yc.YourcastError, match="Fit the model again"):
        yc.load(SAVED / "pooled.yourcast").scenario({"gdp": {2007: 1.1}, **LOWER})
    average = yc.Average([yc.RandomWalk(), MODELS["pooled"]]).fit(PANEL)
    with pytest.warns(yc.YourcastWarning, match="Some models of the average"):
        changed = average.scenario(LOWER)
    shifts = (changed.draws(200) - average.draws(200)).iloc[-1] / np.log(0.8)
    assert set(shifts.round(1)) == {0, EFFECT}


def test_only_fits_that_come_from_one_are_compared():
    with pytest.warns(yc.YourcastWarning, match="not truly paired"):
        fitted("pooled").difference(fitted("map"), draws=0)
    with pytest.raises(yc.YourcastError, match="differ in their populations"):
        fitted("pooled").difference(MODELS["pooled"].fit(PANEL, to=2010))
