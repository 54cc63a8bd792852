import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import SHARED, cube, needs_shared
from tests.models.classical.counts import changed, fit, table
from yourcast.models.classical import estimate
from yourcast.models.classical.lee_carter import structure

ROWS = table()
VARIANTS = {"LC": "lee-carter", "RH": "renshaw-haberman", "APC": "apc", "CBD": "cbd", "M7": "m7"}
STMOMO = [f"{name}_55_89{clip}" for name in VARIANTS for clip in ("", "_clip3")] + ["LC_0_100"]


@pytest.fixture(scope="module")
def england():
    return yc.read(SHARED / "data/apc/ew_male_1961_2011.csv")


@needs_shared
@pytest.mark.parametrize("name", STMOMO)
def test_stmomo_is_matched(england, name):
    folder = SHARED / "reference/lee_carter"
    known = pd.read_csv(folder / "stmomo_summary.csv", index_col="model").loc[name]
    variant, ages = VARIANTS[name.split("_")[0]], known[["age_min", "age_max"]].tolist()
    found = yc.PoissonLeeCarter(variant=variant, ages=ages, clip=known["clip"]).fit(england)
    ours = found.criteria[["deviance", "log_likelihood", "parameters", "cells", "aic", "bic"]]
    theirs = known[["deviance", "loglik", "npar", "nobs", "AIC", "BIC"]].to_numpy(float)
    assert_allclose(ours.iloc[0], theirs, atol=0.01, rtol=0)
    log_rates = pd.read_csv(folder / f"stmomo_lograte_{name}.csv", index_col="age").to_numpy()
    assert np.nanmax(np.abs(cube(found)[0] - log_rates)) < 1e-3
    terms = pd.read_csv(folder / "stmomo_parameters.csv").query("model == @name").groupby("term")
    drift = terms.get_group("kt1_drift")["value"].item()
    assert found.time_series["drift"][0] == pytest.approx(drift, rel=1e-4)
    if "bx" in terms.groups:
        assert_allclose(found.age_effects["beta"], terms.get_group("bx")["value"], atol=1e-6)


@pytest.mark.parametrize("multiple", [2, -2])
def test_renshaw_haberman_finds_a_maximum_on_either_side(multiple):
    age, time = np.arange(10)[:, None], np.arange(20) - 9.5
    beta = 1 + 0.3 * np.sin(age)
    kappa = -0.02 * multiple * time + 0.05 * np.cos(time)
    truth = -4 + 0.1 * age + beta * kappa + 0.02 * (multiple - 1) * (time - age)
    rows = table(range(60, 70), range(1986, 2006)).assign(deaths=1e5 * np.exp(truth.ravel()))
    found = fit(yc.PoissonLeeCarter(variant="renshaw-haberman"), rows)
    assert found.criteria["deviance"].item() < 1e-6
    assert_allclose(found.age_effects["beta"], beta[:, 0] / beta.sum(), atol=1e-5)
    level = fit(yc.PoissonLeeCarter(variant="renshaw-haberman", cohort_trend=False), rows)
    assert np.polyfit(range(29), level.cohort_effects["gamma"][:29], 1)[0] == pytest.approx(0)


def test_ages_may_move_in_opposite_directions():
    truth = -4 + np.outer(np.arange(8) - 3.5, np.linspace(-0.1, 0.1, 16))
    found = fit(yc.PoissonLeeCarter(), ROWS.assign(deaths=1e5 * np.exp(truth.ravel())))
    assert_allclose(cube(found)[0, :, :16], truth, atol=1e-6)


@pytest.mark.parametrize("variant", ["lee-carter", "m7"])
def test_draws_have_the_spread_of_the_table(variant):
    found = fit(yc.PoissonLeeCarter(variant=variant, jump_off="observed"), ROWS)
    draws, rows = found.draws(3000), found.forecast()
    assert_allclose(draws.std(axis=1), rows["log_rate_sd"], rtol=0.07)
    assert_allclose(draws.mean(axis=1), rows["log_rate"], atol=0.01)


def test_the_sd_ahead_is_that_of_a_random_walk_with_an_unknown_drift():
    exact = fit(yc.PoissonLeeCarter(), ROWS).forecast().query("year < 2006")["rate"].to_numpy()
    found = fit(yc.PoissonLeeCarter(), ROWS.assign(deaths=1e12 * exact, exposure=1e12))
    step = np.diff(found.period_effects["kappa"][:16]).std(ddof=1)
    expected = found.age_effects["beta"] * step * np.sqrt(7 + 7**2 / 15)
    assert_allclose(cube(found, "log_rate_sd")[0, :, -1], expected, rtol=1e-4)


def test_the_bootstrap_agrees_with_the_normal_approximation():
    rows = table(range(60, 65), exposure=2e4)
    normal, refitted = (fit(yc.PoissonLeeCarter(bootstrap=n), rows).forecast() for n in (0, 100))
    assert_allclose(refitted["log_rate"], normal["log_rate"])
    ratios = (refitted["log_rate_sd"] / normal["log_rate_sd"]).groupby(normal["year"] > 2005)
    assert_allclose(ratios.mean(), 1, atol=0.1)
    gap = np.log(refitted["rate_upper_80"] / normal["rate_upper_80"]) / normal["log_rate_sd"]
    assert 0 < gap.abs().mean() < 0.2


def test_an_observed_jump_off_adds_the_last_residuals():
    fitted, observed = (
        cube(fit(yc.PoissonLeeCarter(jump_off=start), ROWS))[0] for start in ("fitted", "observed")
    )
    last = np.log(ROWS.query("year == 2005")["deaths"].to_numpy() / 1e5)
    assert_allclose(observed[:, :16], fitted[:, :16])
    assert_allclose(observed[:, 16:], fitted[:, 16:] + (last - fitted[:, 15])[:, None])


class TestLiLee:
    MODEL = yc.PoissonLeeCarter(variant="li-lee")
    GROUP = pd.concat([table(area="a"), table(area="b", seed=1), table(area="c", seed=2)])
    GROUP["deaths"] *= np.exp((GROUP["area"] == "c") * (0.3 + 0.01 * (GROUP["year"] - 1998)))

    @pytest.mark.filterwarnings("ignore:The forecast is barely determined")
    @pytest.mark.filterwarnings("ignore:.* years of data say little about the trend")
    def test_populations_do_not_drift_apart(self):
        joint, apart = (
            cube(fit(m, self.GROUP, to=2200)) for m in (self.MODEL, yc.PoissonLeeCarter())
        )
        assert np.abs(np.diff(joint[2] - joint[0])[:, -1]).max() < 1e-4
        assert np.diff(apart[2] - apart[0])[:, -1].mean() == pytest.approx(0.01, abs=0.002)

    def test_the_common_trend_is_that_of_the_total(self):
        total = self.GROUP.groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()
        alone, joint = fit(yc.PoissonLeeCarter(), total), fit(self.MODEL, self.GROUP)
        assert_allclose(
            joint.period_effects["common_kappa"][:23], alone.period_effects["kappa"], 1e-6
        )

    def test_a_missing_stretch_is_not_taken_for_a_trend(self):
        high = table(area="high", seed=1).eval("deaths = 3 * deaths").query("year > 1997")
        joint = fit(self.MODEL, pd.concat([table(area="low"), high]))
        drift = fit(yc.PoissonLeeCarter(), ROWS).time_series["drift"].item()
        assert joint.time_series["drift"][0] == pytest.approx(drift, rel=0.1)

    def test_draws_share_the_common_shocks_only(self):
        found = fit(self.MODEL, self.GROUP)
        draws = found.draws(2000)
        assert_allclose(draws.std(axis=1), found.forecast()["log_rate_sd"], rtol=0.08)
        a, b, _ = draws.xs((60, 2012), level=["age", "year"]).to_numpy()
        assert 0.9 < np.corrcoef(a, b)[0, 1] < 0.999

    @pytest.mark.filterwarnings("ignore:Women die at far")
    def test_strata_say_who_shares_a_trend(self):
        rows = pd.concat(
            [self.GROUP.assign(sex="f"), self.GROUP.assign(sex="m", exposure=2e5)[:256]]
        )
        by_sex = fit(yc.PoissonLeeCarter(variant="li-lee", strata="area"), rows)
        assert by_sex.time_series["drift"].nunique() == 2
        assert fit(self.MODEL, rows).time_series["drift"].nunique() == 1

    def test_groups_that_cannot_be_pooled(self):
        with pytest.raises(yc.YourcastError, match="two or more populations"):
            fit(self.MODEL, ROWS)
        rows = pd.concat([table(sex="f"), table(range(60, 66), sex="m")])
        with pytest.raises(yc.YourcastError, match="age groups of female and male differ"):
            fit(self.MODEL, rows)


def test_life_expectancy_is_scored_only_if_the_oldest_age_is_forecast():
    models = {
        "old": yc.PoissonLeeCarter(ages=[62, 67]),
        "young": yc.PoissonLeeCarter(ages=[60, 65]),
    }
    with pytest.warns(yc.YourcastWarning, match="Not scored"):
        scores = yc.backtest(models, yc.Panel(ROWS), horizon=3, jobs=1).scores()
    assert scores["life_expectancy_error"].notna().tolist() == [True, False]


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_STEPS", 1)
    monkeypatch.setattr(structure, "MOST_RESTARTS", 0)
    with pytest.raises(yc.YourcastError, match="fit of Peru did not converge.\nSet ages"):
        fit(yc.PoissonLeeCarter(), changed(table(area="Peru"), "age + year == 2050", deaths=0))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variant": "M-7"}, "Did you mean 'm7'"),
        ({"cohort_arima": [1, 1]}, "no use for cohort_arima"),
        ({"variant": "m7", "cohort_trend": False}, "no use for cohort_trend"),
        ({"variant": "m7", "cohort_arima": [1, 1, 0]}, r"Give \[p, d\]"),
        ({"bootstrap": 5}, "too few"),
        ({"clip": 12}, "leaves none of the 23 cohorts"),
        ({"variant": "m7", "clip": 10}, "do not determine|needs 4 cohorts"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit(yc.PoissonLeeCarter(**settings), ROWS)
