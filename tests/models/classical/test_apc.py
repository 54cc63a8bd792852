import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import SHARED, needs_shared
from tests.models.classical.counts import changed, fit, table
from yourcast.priors.derivatives import derivative, midpoints

ROWS = table(exposure=5e3).eval("cohort = year - age")
AC = ["age", "cohort"]


def glm(columns, rows=ROWS, exposure=True):
    """statsmodels' fit, with dummies, less those that repeat others."""
    parts = [pd.get_dummies(rows[c]) if c in rows else rows.eval(c) for c in columns]
    design = np.c_[np.ones(len(rows)), pd.concat(parts, axis=1).to_numpy(float)]
    design = design[:, np.abs(np.linalg.qr(design).R.diagonal()) > 1e-7]
    offset = np.log(rows["exposure"]) if exposure else None
    return sm.GLM(rows["deaths"], design, sm.families.Poisson(), offset).fit(tol=1e-12)


@pytest.fixture(scope="module")
def full():
    return fit(yc.APC(), ROWS)


@pytest.mark.parametrize(
    ("effects", "columns"),
    [
        ("age + period + cohort", ["age", "year", "cohort"]),
        ("quadratic age + period + cohort", ["(age - 63) ** 2", "year", "cohort"]),
        ("period + cohort", ["year", "cohort"]),
        ("cohort + drift", ["age - 63", "cohort"]),
        ("age", ["age"]),
        ("period", ["year"]),
        ("cohort", ["cohort"]),
        ("drift", ["age - 63", "year - 1998"]),
    ],
)
def test_deviances_are_those_of_poisson_regressions(full, effects, columns):
    row, peer = full.deviances.set_index("effects").loc[effects], glm(columns)
    assert (row["deviance"], row["df"]) == pytest.approx((peer.deviance, peer.df_resid))


def test_rates_residuals_and_second_differences(full):
    peer, found = glm(["age", "year", "cohort"]), full.forecast().query("year < 2006")
    assert_allclose(found["expected_deaths"], peer.fittedvalues)
    assert_allclose(full.residuals["residual"], peer.resid_pearson, atol=1e-7)
    design = peer.model.exog
    assert_allclose(found["log_rate_sd"] ** 2, np.diag(design @ peer.cov_params() @ design.T), 1e-5)
    # The log odds ratio of eq. 4.5, for the year 2000.
    signs = {(63, 2000): 1, (63, 1999): -1, (62, 1999): -1, (62, 1998): 1}
    contrast = np.array([signs.get(cell, 0) for cell in zip(ROWS.age, ROWS.year, strict=True)])
    test, row = peer.t_test(contrast @ design), full.period_effects.set_index("year").loc[2000]
    assert row["second_difference"] == pytest.approx(test.effect.item())
    assert row["second_difference_sd"] == pytest.approx(test.sd.item(), rel=1e-5)


def test_the_plane_and_the_curves_add_up(full):
    level, age_slope, period_slope = full.plane["estimate"]
    rows = full.forecast().eval("cohort = year - age")
    total = level + age_slope * (rows["age"] - 67) + period_slope * (rows["year"] - 1990)
    for scale, column in {"age": "age", "period": "year", "cohort": "cohort"}.items():
        total += rows[column].map(getattr(full, f"{scale}_effects").set_index(column)["effect"])
    assert_allclose(total, rows["log_rate"])


def test_two_effects_have_first_differences():
    found = fit(yc.APC(effects=AC), ROWS)
    log_rate = found.forecast().set_index(["age", "year"])["log_rate"]
    by_age, by_cohort = found.age_effects.set_index("age"), found.cohort_effects.set_index("cohort")
    assert by_age["difference"][63] == pytest.approx(log_rate[63, 2000] - log_rate[62, 1999])
    assert by_cohort["difference"][1937] == pytest.approx(log_rate[63, 2000] - log_rate[63, 1999])


def test_a_trend_in_exposure_changes_the_forecast_by_just_that_trend(full):
    trend = "0.03 * (year - 1998) - 0.05 * (age - 63)"
    tilted = fit(yc.APC(), ROWS.assign(exposure=5e3 * np.exp(ROWS.eval(trend)))).forecast()
    assert_allclose(tilted["log_rate"] + tilted.eval(trend), full.forecast()["log_rate"], atol=1e-6)


def test_totals_without_exposure_follow_the_delta_method():
    found = fit(yc.APC(effects=AC), ROWS.drop(columns="exposure"))
    peer, rows = glm(AC, exposure=False), found.forecast()
    assert rows.filter(regex="rate").isna().all(axis=None)
    future = rows.query("year == 2008").eval("cohort = year - age")
    assert future["age"].tolist() == [63, 64, 65, 66, 67]
    dummies = np.c_[
        np.ones(5),
        future["age"].to_numpy()[:, None] == np.arange(60, 67),
        future["cohort"].to_numpy()[:, None] == np.arange(1923, 1945),
    ]
    expected = np.exp(dummies @ peer.params)
    variance = expected @ dummies @ peer.cov_params() @ (expected @ dummies)
    variance -= expected.sum() ** 2 / ROWS["deaths"].sum()
    total = found.totals.set_index("year").loc[2008]
    assert_allclose(future["expected_deaths"], expected)
    assert total["estimation_sd"] ** 2 == pytest.approx(variance, rel=1e-5)
    assert total["innovation_sd"] ** 2 == pytest.approx(expected.sum())


def test_draws_have_the_spread_of_the_tables():
    rows = changed(table(years=range(1990, 2013)), "year > 2005", deaths=np.nan)
    found = fit(yc.APC(intercept_correction=True), rows)
    draws, total = found.draws(3000), found.totals.set_index("year").loc[2010]
    assert_allclose(draws.std(axis=1), found.forecast()["log_rate_sd"], rtol=0.07)
    spread = (1e5 * np.exp(draws.xs(2010, level="year"))).sum().std()
    assert spread == pytest.approx(np.hypot(total.estimation_sd, total.extrapolation_sd), rel=0.07)


def test_an_origin_gives_what_a_fit_through_it_would():
    model = yc.APC(effects=AC, intercept_correction=True, exposure=False, origins=[2000])
    recursive = fit(model, ROWS).recursive.query("origin == 2000")
    alone = fit(model, ROWS, through=2000).totals.query("year > 2000")
    for column in ("expected_deaths", "deaths_upper_95"):
        assert_allclose(recursive[column], alone[column])


def test_deaths_alone_are_backtested_as_rates_would_be():
    models = {"rates": yc.APC(effects=AC), "deaths": yc.APC(effects=AC, exposure=False)}
    with pytest.warns(yc.YourcastWarning, match="Not scored"):
        both = yc.backtest(models, yc.Panel(ROWS), horizon=3, jobs=1)
    with pytest.warns(yc.YourcastWarning, match="Not scored"):
        alone = yc.backtest(yc.APC(effects=AC), yc.Panel(ROWS.drop(columns="exposure")), horizon=3)
    for column in ("log_rate_error", "deviance", "cells"):
        assert_allclose(both.scores()[column], alone.scores()[column].item())
    assert_allclose(*both.cells()["log_rate"].to_numpy().reshape(2, -1))
    assert alone.cells()["log_rate"].isna().all()
    assert alone.scores()["cells"].item() == 7 + 6 + 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"effects": ["age", "cohrt"]}, "Did you mean 'cohort'"),
        ({"effects": []}, "effects is empty"),
        ({"effects": ["age", "period", "drift"]}, "include a drift"),
        ({"origins": 1995}, "list of whole numbers"),
        ({"origins": [1991]}, "At the origin 1991: There are deaths in 2 fitted years"),
        ({"last_cohort": 66}, "No cohort .* is left"),
        ({"ages": [80, 90]}, "no age group from 80 to 90"),
        ({"ages": [60]}, "the first and the last"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit(yc.APC(**settings), ROWS)


@needs_shared
class TestMesothelioma:
    REFERENCE = SHARED / "reference/apc"

    @pytest.fixture(scope="class")
    @staticmethod
    def panel():
        return yc.read(SHARED / "data/apc/mesothelioma_gb_1967_2007.csv")

    def test_the_headline_from_the_command(self, command, tmp_path):
        outcome = command(
            "forecast", "--config", self.REFERENCE / "mesothelioma.toml", "--plots", 0, "--out", "o"
        )
        assert "2094 deaths in 2018 (95% interval 1979 to 2209)" in outcome.out
        assert "2441.7 on 2496 df" in outcome.out
        assert "2384.9 on 2457 df" in outcome.out
        totals = pd.read_csv(tmp_path / "o/forecast.csv").groupby("year")["expected_deaths"].sum()
        assert (totals.idxmax(), totals.max()) == pytest.approx((2018, 2094.2), abs=0.05)
        peak = yc.load(tmp_path / "o/fit.yourcast").peaks.iloc[0]
        assert (peak.deaths_lower_95, peak.deaths_upper_95) == pytest.approx((1978, 2210), abs=2)
        assert 2220.054 * peak.expected_deaths / peak.innovation_sd**2 == pytest.approx(
            2125, abs=0.5
        )

    def test_the_recursive_analysis(self, panel):
        found = yc.APC(effects=AC, origins=[1991, 2001, 2006]).fit(panel, to=2047)
        assert found.peaks["year"].tolist() == [2021, 2021, 2020, 2019]
        assert found.peaks["expected_deaths"].round().tolist() == [3313, 2539, 2275, 2220]
        known = pd.read_csv(self.REFERENCE / "meso_forecast_ac.csv")
        known["origin"] = known["cohort_max"] + 25
        known = known[known["fit"] == "to" + known["origin"].astype(str)].merge(found.recursive)
        assert len(known) == 160
        ours = known[["expected_deaths", "innovation_sd", "estimation_sd"]]
        assert_allclose(ours, known[["point", "se_process", "se_estimation"]], atol=2e-3)
        fitted = pd.read_csv(self.REFERENCE / "meso_fitted.csv").merge(found.forecast())
        assert_allclose(fitted["expected_deaths"], fitted["fitted_AC"], rtol=1e-5, atol=1e-6)

    @pytest.mark.parametrize(("corrected", "column"), [(False, "point"), (True, "point_ic")])
    def test_forecasts_with_a_period_effect(self, panel, corrected, column):
        found = yc.APC(last_cohort=1966, intercept_correction=corrected).fit(panel, to=2047)
        known = pd.read_csv(self.REFERENCE / "meso_forecast_apc.csv")
        assert_allclose(found.totals["expected_deaths"][-40:], known[column], atol=1e-3)


def test_second_differences_of_narrow_age_groups():
    ages = np.array([0, 1, 5, 10, 15, 20])
    rows = table(range(60, 66), exposure=5e3)
    rows["age"] = ages[rows["age"] - 60]
    sums = rows.groupby("age")[["deaths", "exposure"]].sum()
    log_rates = np.log(sums["deaths"] / sums["exposure"]).to_numpy()
    exact = derivative(2, midpoints(ages))[1:-1] @ log_rates
    alone = fit(yc.APC(effects=["age"]), rows).age_effects["second_difference"]
    assert_allclose(alone[2:], exact, atol=1e-7)
    with_drift = fit(yc.APC(effects=["age", "drift"]), rows).age_effects["second_difference"]
    assert with_drift.isna().tolist() == [True] * 4 + [False] * 2
