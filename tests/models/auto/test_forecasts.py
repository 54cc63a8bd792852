from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import DANISH_MEN, cube, edited, small_panel
from yourcast.inference.processes import populations


def error(fit, panel, rows="year > 2004"):
    table = fit.forecast().merge(panel.to_frame()[["area", "sex", "age", "year", "true_log_rate"]])
    return table.query(rows).eval("abs(log_rate - true_log_rate)").mean()


@pytest.fixture(scope="module")
def panel():
    return small_panel(areas=6, missing=0)


@pytest.fixture(scope="module")
def fit(panel):
    return yc.Auto().fit(panel)


def test_small_populations_lose_little_by_being_reduced(monkeypatch):
    frame = small_panel(areas=12, missing=0).to_frame()
    frame["exposure"] = 10 / np.exp(frame.true_log_rate)
    deaths = pd.Series(np.random.default_rng(0).poisson(10, len(frame)))
    panel = yc.Panel(frame.assign(deaths=deaths.where(frame.year < 2005)))
    exact = yc.Auto().fit(panel)
    monkeypatch.setattr(populations, "ALWAYS_EXACT", 0)
    change = cube(yc.Auto().fit(panel)) - cube(exact)
    assert 0 < np.abs(change / cube(exact, "log_rate_sd")).mean() < 0.1


def test_it_beats_lee_carter_on_a_simulated_truth_and_covers_it(panel, fit):
    assert error(fit, panel) < error(yc.LeeCarter().fit(panel), panel)
    future = (
        fit.forecast().assign(truth=np.exp(panel.to_frame().true_log_rate)).query("year > 2004")
    )
    assert future.eval("rate_lower_95 < truth < rate_upper_95").mean() > 0.9


def test_a_useful_covariate_helps_and_a_useless_one_does_no_harm(panel, fit):
    rng, frame = np.random.default_rng(0), panel.to_frame()
    steps = rng.normal(size=(6, 1, 26)).cumsum(axis=-1)
    frame["x"] = np.broadcast_to(steps, (6, 5, 26)).ravel()
    assert error(yc.Auto("x").fit(yc.Panel(frame, panel.neighbours)), panel) < 1.15 * error(
        fit, panel
    )
    driven = frame.assign(true_log_rate=frame.true_log_rate + 0.1 * frame.x)
    driven["deaths"] = pd.Series(rng.poisson(driven.exposure * np.exp(driven.true_log_rate))).where(
        driven.year < 2005
    )
    driven = yc.Panel(driven, panel.neighbours)
    assert error(yc.Auto("x").fit(driven), driven) < 0.4 * error(yc.Auto().fit(driven), driven)


def test_an_area_without_data_borrows_and_is_less_certain(panel, fit):
    found = yc.Auto().fit(edited(panel, "area == 'Simland 2'", deaths=np.nan))
    assert np.abs(cube(found) - cube(fit))[1].mean() < 0.3
    assert cube(found, "log_rate_sd")[1].mean() > 2 * cube(fit, "log_rate_sd")[1].mean()


def test_sparse_counts_are_not_biased_by_zeros(panel):
    frame = panel.to_frame()
    frame["exposure"] = 0.4 / np.exp(frame.true_log_rate)
    frame["deaths"] = pd.Series(np.random.default_rng(0).poisson(0.4, len(frame))).where(
        frame.year < 2005
    )
    past = yc.Auto().fit(yc.Panel(frame)).forecast().query("year < 2005")
    assert past.expected_deaths.sum() == pytest.approx(past.deaths.sum(), rel=0.05)


def test_zeros_where_no_death_is_expected_are_not_read_as_underdispersion():
    frame = small_panel(areas=2, missing=0, ages=range(0, 60, 5), since=1995).to_frame()
    expected = np.where(frame.age == 0, 1, 0.001)
    deaths = pd.Series(np.random.default_rng(0).poisson(expected)).where(frame.year < 2005)
    sds = yc.Auto().fit(yc.Panel(frame.assign(exposure=1000, deaths=deaths))).sds
    assert sds.query("part == 'counting'").sd.between(0.9, 1.1).all()


def test_a_swing_in_rates_past_100_is_not_carried_on():
    cells = pd.MultiIndex.from_product(
        [range(70, 115, 5), range(1980, 2020)], names=["age", "year"]
    )
    frame = cells.to_frame(index=False).eval("exposure = 1e6 * exp((70 - age) / 5)")
    swing = 0.05 * (frame.year - 2005).clip(0) * (frame.age > 100)
    rate = 0.8 / (1 + np.exp((98 - frame.age) / 7)) * np.exp(swing)
    frame["deaths"] = np.random.default_rng(0).poisson(rate * frame.exposure)
    oldest = yc.Auto().fit(yc.Panel(frame), to=2070).forecast().query("age == 110")
    assert 0.5 < oldest.rate.iloc[-1] < rate.max()


@pytest.mark.filterwarnings("ignore:.* years of data say little about the trend")
def test_humps_that_the_sexes_share_are_not_carried_on_as_parabolas():
    labels = {"area": [*"ABCDEF"], "sex": ["female", "male"], "age": [50, 60, 70]}
    cells = pd.MultiIndex.from_product([*labels.values(), range(1990, 2015)])
    frame = cells.to_frame(index=False, name=[*labels, "year"])
    height = frame.area.map(dict(zip("ABCDEF", np.linspace(-0.4, 0.4, 6), strict=True)))
    log_rate = -10 + 0.08 * frame.age + height * (1 - ((frame.year - 2003) / 12) ** 2)
    deaths = np.random.default_rng(0).poisson(1e5 * np.exp(log_rate))
    panel = yc.Panel(frame.assign(exposure=1e5, deaths=deaths))
    near, far = (
        yc.Auto().fit(panel, to=to).forecast().query("year == 2034 and age == 50").log_rate
        for to in (2034, 2100)
    )
    np.testing.assert_allclose(near, far, atol=0.01)
    assert np.ptp(near) < 2  # The parabolas would be 4.5 apart.


@pytest.mark.filterwarnings("ignore:.* years of data say little about the trend")
def test_sexes_do_not_drift_apart_and_are_drawn_together():
    fit = yc.Auto().fit(yc.denmark(age_width=25), to=2212)
    gap = (
        fit.forecast()
        .pivot_table("log_rate", "year", ["sex", "age"])
        .pipe(lambda t: t.male - t.female)
    )
    assert (gap.loc[2212] - gap.loc[2162]).abs().max() < 0.02
    draws = fit.draws(200).xs((75, 2030), level=["age", "year"])
    assert np.corrcoef(draws)[0, 1] > 0.5


def test_single_ages_keep_their_detail():
    table = yc.Auto().fit(yc.denmark(), to=2012).forecast().query("year > 2002")
    totals = (
        table.groupby(["sex", "age"])[["deaths", "expected_deaths"]].sum().query("deaths > 1000")
    )
    assert_allclose(totals.expected_deaths, totals.deaths, rtol=0.1)


@pytest.mark.parametrize(
    "rows", ["age == 60", "year == 2000", "year % 5 == 0", "area == 'Simland 1' or age < 80"]
)
@pytest.mark.filterwarnings("ignore:Some areas have no rows")
def test_thin_or_ragged_tables_fit(panel, rows):
    table = yc.Auto().fit(yc.Panel(panel.to_frame().query(rows)), to=2010).forecast()
    truth = table.merge(panel.to_frame()[["area", "age", "year", "true_log_rate"]]).query(
        "year <= 2000"
    )
    assert np.isfinite(table.log_rate_sd).all()
    assert truth.eval("abs(log_rate - true_log_rate)").mean() < 0.05


def test_nothing_after_through_or_in_an_excluded_year_reaches_the_fit(panel):
    changed = edited(panel, "year > 2000 or year == 1990", deaths=1)
    fits = [yc.Auto(year_weights={1990: 0}).fit(p, through=2000) for p in (panel, changed)]
    assert (cube(fits[0]) == cube(fits[1])).all()


def test_results_do_not_depend_on_the_horizon_the_seed_or_the_threads():
    frame = small_panel(sexes=["female", "male"], to=2060).to_frame()
    panel, model = yc.Panel(frame), yc.Auto("log(gdp)")
    near, threaded, far = (
        model.fit(panel, **options).forecast().query("year <= 2010").reset_index(drop=True)
        for options in ({"to": 2010, "jobs": 1}, {"to": 2010, "jobs": 3, "seed": 1}, {"to": 2060})
    )
    pd.testing.assert_frame_equal(near, threaded, check_exact=True)
    assert_allclose(far.log_rate, near.log_rate, atol=1e-4)
    assert_allclose(far.log_rate_sd, near.log_rate_sd, rtol=1e-3)


def test_an_area_that_starts_within_a_bin_of_years_keeps_its_first_rates():
    long = small_panel(missing=0, since=1950)
    late = edited(long, "area == 'Simland 1' and year < 1963", deaths=np.nan)
    first = "area == 'Simland 1' and 1963 <= year <= 1966"
    assert error(yc.Auto().fit(late), long, first) < 1.5 * error(yc.Auto().fit(long), long, first)


def test_it_is_the_commands_default_and_runs_again(command):
    assert "Auto" in command("forecast", DANISH_MEN, "--plots", 0, "--out", "a").out
    assert not command("forecast", "--config", "a/run.toml", "--out", "b").failed
    assert Path("a/forecast.csv").read_bytes() == Path("b/forecast.csv").read_bytes()
    assert "use the model map" in command("forecast", DANISH_MEN, "--formula", "C(year)").error


def test_totals_beside_their_parts_do_not_change_the_parts_forecasts():
    rows = yc.simulate(4, causes=1, ages=range(50, 90, 10), missing=0).to_frame()
    parts = yc.Panel(rows[["area", "sex", "cause", "age", "year", "deaths", "exposure"]].dropna())
    regions = {"North": parts.areas[:2], **{area: [area] for area in parts.areas}}
    nested = yc.read(parts.merge(areas=regions).to_frame(), totals="keep")
    alone, beside = (yc.Auto().fit(panel).forecast() for panel in (parts, nested))
    assert {"North", "total"} < set(beside.area)
    beside = alone[["area", "sex", "age", "year"]].merge(beside)
    assert_allclose(beside[["log_rate", "log_rate_sd"]], alone[["log_rate", "log_rate_sd"]])
