"""The Bayesian family on simulated truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import yourcast as yc
from tests.models.bayesian import lexis_data as known
from tests.models.bayesian.lexis_data import AGES, YEARS, table

QUICK = {"chains": 1, "draws": 600}
VAGUE = {"overdispersion": {"shape": 1, "rate": 0.0005}}
MODELS = [yc.BayesAPC(**QUICK), yc.CorrelatedAPC(**QUICK), yc.BayesLeeCarter(**QUICK)]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def fit(model, rows, to=2015, **options):
    return model.fit(yc.Panel(rows), to=to, jobs=1, **options)


def hyperparameter(result, name):
    return result.hyperparameters.set_index("parameter").loc[[name]].iloc[0]


def test_second_differences_and_overdispersion_are_recovered():
    result = fit(yc.BayesAPC(hyperpriors=VAGUE, **QUICK), table(known.APC, 1e7, scatter=0.02))
    for name, truth in [("age", known.AGE), ("period", known.PERIOD), ("cohort", known.COHORT)]:
        found = getattr(result, f"{name}_effects")[2:]
        errors = (found["second_difference"] - np.diff(truth, 2)) / found["second_difference_sd"]
        assert errors.abs().max() < 3
        assert found["second_difference_sd"].max() < 0.03
    precision = hyperparameter(result, "overdispersion precision")
    assert precision["value_lower_95"] < 0.02**-2 < precision["value_upper_95"]
    assert result.cohort_effects["cohort"].tolist() == list(range(1885, 1980, 5))


def test_first_order_walks_carry_a_level_on_and_second_order_a_trend():
    rows = table(known.AGE[:, None] - 0.05 * np.arange(12), 1e8)
    for walk, slope in [("rw1", 0), ("rw2", -0.05)]:
        model = yc.BayesAPC(period=walk, cohort="none", overdispersion=False, **QUICK)
        result = fit(model, rows, to=2035)
        future = result.forecast().query("age == 60 and year >= 2015")
        np.testing.assert_allclose(np.diff(future["log_rate"]), slope, atol=0.004)
        assert future["log_rate_sd"].is_monotonic_increasing
        assert not hasattr(result, "cohort_effects")


@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
def test_heterogeneity_takes_a_passing_shock_out_of_the_walk():
    shocks = np.random.default_rng(3).normal(0, 0.1, 12)
    rows = table(known.AGE[:, None] + shocks, 1e7)
    model = yc.BayesAPC(cohort="none", heterogeneity="period", overdispersion=False, **QUICK)
    mixed, plain = (fit(m, rows, to=2040) for m in (model, replace(model, heterogeneity=())))
    assert np.corrcoef(mixed.period_effects["heterogeneity"][:12], shocks)[0, 1] > 0.9
    assert mixed.forecast()["log_rate_sd"].max() < plain.forecast()["log_rate_sd"].max() / 3


@pytest.mark.parametrize("scale", ["period", "cohort"])
def test_a_covariate_carries_its_effect_into_the_future(scale):
    series = np.random.default_rng(4).uniform(1, 3, 19)
    smoking = series[known.COHORT_OF] if scale == "cohort" else series[:12]
    truth = known.AGE[:, None] + 0.3 * smoking
    walks = {"period": "none", "cohort": "none", scale: "rw1", f"{scale}_covariate": "smoking"}
    model = yc.BayesAPC(overdispersion=False, **walks, **QUICK)
    result = fit(model, table(truth, 1e8, smoking=smoking), through=2000)
    np.testing.assert_allclose(result.forecast()["log_rate"], truth.ravel(), atol=0.03)
    typical = series[: 16 if scale == "cohort" else 9].mean()
    effect = getattr(result, f"{scale}_effects")["effect"]
    np.testing.assert_allclose(effect, 0.3 * typical, atol=0.03)
    with pytest.raises(yc.YourcastError, match="smoking stops in 2015"):
        fit(model, table(truth, smoking=smoking), to=2030)
    assert "missing or constant" in str(fit(model, table(truth, smoking=1.0)).notes)


@pytest.mark.filterwarnings("ignore:Mortality is implausibly high")
@pytest.mark.filterwarnings("ignore:Some death rates")
def test_binomial_deaths_cannot_outnumber_people():
    chances = expit(known.APC + 7)
    rows = table(known.APC, 50).assign(
        deaths=np.random.default_rng(0).binomial(50, chances).ravel()
    )
    model = yc.BayesAPC(likelihood="binomial", overdispersion=False, **QUICK)
    with pytest.warns(yc.YourcastWarning, match="high probabilities"):
        found = fit(model, rows).forecast()
    assert (found["rate"] - chances.ravel()).abs().mean() < 0.03
    assert found["deaths_upper_95"].max() <= 50
    assert (found["deaths_lower_80"] - stats.binom.ppf(0.1, 50, found["rate"])).abs().max() <= 3
    with pytest.raises(yc.YourcastError, match="more deaths than people for age 40, 1960"):
        fit(model, rows.assign(deaths=51.0))


def test_deviances_prefer_the_true_model_in_and_out_of_sample():
    rows = table(known.APC, 1e5)
    full, no_cohort = (
        fit(yc.BayesAPC(cohort=walk, overdispersion=False, **QUICK), rows, through=2010)
        for walk in ("rw2", "none")
    )
    assert full.criteria["dic"][0] < no_cohort.criteria["dic"][0] - 100
    assert 60 < full.criteria["deviance"][0] < 130  # About one for each of 88 cells.
    assert full.predictive_deviance["year"].tolist() == [2015]
    assert full.predictive_deviance["deviance"][0] < no_cohort.predictive_deviance["deviance"][0]


def test_correlation_imputes_an_epidemic_that_a_stratum_did_not_record():
    rows = known.strata()
    hidden = (rows["area"] == "C") & (rows["year"] < 1985)
    gappy = rows.assign(deaths=rows["deaths"].mask(hidden))
    apart = dict.fromkeys(["age", "period", "cohort", "overdispersion"], "separate")
    together, alone = (fit(yc.CorrelatedAPC(**how, **QUICK), gappy) for how in ({}, apart))
    errors = [
        np.log(result.forecast()["expected_deaths"] / rows["deaths"])[hidden].abs().max()
        for result in (together, alone)
    ]
    assert errors[0] < 0.15 < 0.5 < errors[1]
    assert hyperparameter(together, "overdispersion correlation")["value"] > 0.95
    evidence = [result.criteria["log_marginal_likelihood"][0] for result in (together, alone)]
    assert evidence[0] > evidence[1] + 50
    by_area = together.draws(500).xs((40, 1970), level=["age", "year"]).to_numpy()
    assert np.corrcoef(by_area[0], by_area[2])[0, 1] > 0.1


@pytest.mark.filterwarnings("ignore:Women die at far")
def test_relative_risks_between_sexes():
    rows = known.strata().query("area != 'B'")
    rows = rows.assign(sex=rows.pop("area").map({"A": "male", "C": "female"}))
    result = fit(yc.CorrelatedAPC(age="shared", reference="male", **QUICK), rows)
    assert result.model.strata == "sex"
    for found in (result.relative_risks, result.period_effects, result.cohort_effects):
        logs = np.log(found.set_index("sex")["relative_risk"])
        np.testing.assert_allclose(logs["female"], 0.4, atol=0.1)
        np.testing.assert_array_equal(logs["male"], 0)


@pytest.mark.parametrize(
    "options", [{}, {"period": "drift", "overdispersion": False}, {"likelihood": "normal"}]
)
def test_lee_carter_effects_are_recovered(options):
    rows = table(known.LEE_CARTER, 1e7)
    result = fit(yc.BayesLeeCarter(cohort=False, **options, **QUICK), rows)
    deaths = rows.groupby("age")["deaths"].sum()
    scale = len(AGES) * np.average(known.BETA, weights=deaths)
    kappa = 2 * scale * (known.PERIOD - known.PERIOD.mean())
    np.testing.assert_allclose(result.age_effects["beta"], known.BETA / scale, rtol=0.06)
    np.testing.assert_allclose(result.period_effects["kappa"], kappa, atol=0.04)
    found = result.forecast()
    errors = (found["log_rate"] - known.LEE_CARTER.ravel()) / found["log_rate_sd"]
    assert 0.5 < errors.std() < 1.6


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (yc.BayesAPC(), table(known.APC, 2e3)),
        (yc.CorrelatedAPC(age="shared", cohort="none"), known.strata(2e4).query("year > 1985")),
        (yc.BayesLeeCarter(), table(known.LEE_CARTER + known.COHORT[known.COHORT_OF], 5e4)),
    ],
    ids=["apc", "correlated", "lee-carter"],
)
def test_laplace_agrees_with_mcmc(model, rows):
    sampled = fit(replace(model, method="mcmc", chains=2, draws=700, warmup=100), rows, to=2025)
    exact, approximate = sampled.draws(1400), fit(model, rows, to=2025).draws(4000)
    gap = (approximate.median(axis=1) - exact.median(axis=1)) / exact.std(axis=1)
    assert gap.abs().max() < 0.2
    assert (approximate.std(axis=1) / exact.std(axis=1)).between(0.8, 1.25).all()
    assert sampled.diagnostics["rhat"].max() < 1.05
    assert sampled.posterior()["hyperparameters"].shape == (2, 700, len(sampled.hyperparameters))


def test_short_chains_are_not_passed_off():
    with pytest.warns(yc.YourcastWarning, match="chains have not converged"):
        fit(yc.BayesAPC(method="mcmc", chains=2, draws=20, warmup=0), table(known.APC))


@each_model
@pytest.mark.filterwarnings("ignore:There are zero deaths")
def test_zeros_gaps_fractions_uneven_ages_and_an_excluded_year(model):
    ages, years = np.array([0, 1, *range(5, 40, 5)]), np.arange(2000, 2016)
    truth = -8 + 0.1 * ages[:, None] - 0.02 * (years - 2000)
    rows = table(truth, 3e3, ages=ages, years=years)
    rows["deaths"] *= (rows["age"] != 1) * (rows["year"] != 2003) * 0.9
    rows.loc[rows["year"] == 2015, "deaths"] *= 20
    rows.loc[(rows["age"] == 35) & (rows["year"] == 2001), ["deaths", "exposure"]] = 0
    rows = rows[~rows["year"].between(2006, 2008)]
    found = fit(replace(model, year_weights={2015: 0, 2003: 0.1}), rows, to=2020).forecast()
    assert len(found) == len(ages) * 21
    assert np.isfinite(found[["log_rate", "log_rate_sd", "rate_upper_95"]]).all(axis=None)
    oldest = found.query("age == 35 and year <= 2015")
    np.testing.assert_allclose(oldest["log_rate"], truth[-1], atol=0.5)


def test_the_horizon_and_later_deaths_leave_the_fit_alone():
    rows, model = table(known.APC), yc.BayesAPC()
    doubled = rows.assign(deaths=rows["deaths"] * (1 + (rows["year"] > 2000)))
    near, changed = (fit(model, r, through=2000).forecast() for r in (rows, doubled))
    pd.testing.assert_series_equal(near["log_rate"], changed["log_rate"])
    far = fit(model, rows, through=2000, to=2060).forecast().query("year <= 2015")
    np.testing.assert_allclose(far["log_rate"], near["log_rate"], atol=0.01)


@pytest.mark.filterwarnings("ignore:Deaths at every age are exactly those")
def test_an_area_that_starts_late_is_forecast_from_then():
    late = table(known.APC, area="late").query("year >= 1990")
    found = fit(MODELS[0], pd.concat([table(known.APC, area="early"), late])).forecast()
    assert found.groupby("area")["year"].min().tolist() == [YEARS[0], 1990]


@each_model
@pytest.mark.filterwarnings("ignore:There are zero deaths")
def test_data_that_cannot_be_fitted_are_named(model):
    rows = pd.concat([table(known.APC, area="A"), table(known.APC - 50, area="B")])
    # A cause may truly have no deaths in an area, so the checks leave those zeros in.
    with pytest.raises(yc.YourcastError, match="B, rare has no deaths"):
        fit(model, rows.query("year < 1980").assign(cause="rare"))
    with pytest.raises(yc.YourcastError, match="A do not determine every level and trend"):
        fit(model, rows.query("area == 'A'"), through=1960)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: yc.BayesAPC(period="rw3"), "Did you mean 'rw"),
        (lambda: yc.BayesAPC(hyperpriors={"cohorts": {"precision": 1}}), "Did you mean 'cohort'"),
        (lambda: yc.BayesAPC(hyperpriors={"age": {"shape": 1}}), "Write it as"),
        (lambda: yc.BayesAPC(hyperpriors={"age": {"sd": 1, "probability": 1}}), "below 1"),
        (lambda: yc.BayesAPC(period="none", period_covariate="x"), "Give one term"),
        (lambda: yc.CorrelatedAPC(overdispersion="shared"), "cannot be 'shared'"),
        (lambda: fit(yc.CorrelatedAPC(reference="D"), known.strata()), "no area has that name"),
        (lambda: yc.BayesLeeCarter(likelihood="normal", overdispersion=False), "all of the noise"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(yc.YourcastError, match=message):
        make()


def test_the_marginal_likelihood_does_not_depend_on_the_horizon():
    fixed = {name: {"precision": 100} for name in ("age", "period", "cohort", "overdispersion")}
    model, rows = yc.BayesAPC(period="rw1", hyperpriors=fixed, **QUICK), table(known.APC)
    near, far = (fit(model, rows, to).criteria["log_marginal_likelihood"] for to in (2015, 2100))
    assert far.item() == pytest.approx(near.item(), abs=1e-4)


def test_smooth_rates_of_strata_have_draws():
    result = fit(yc.CorrelatedAPC(rates="smooth", **QUICK), known.strata())
    np.testing.assert_allclose(result.draws(600).mean(axis=1), result.forecast()["log_rate"], 1e-5)


@pytest.mark.parametrize("given", [False, 0, ""])
def test_only_an_empty_list_means_no_heterogeneity(given):
    assert yc.BayesAPC(heterogeneity=[]).heterogeneity == ()
    with pytest.raises(yc.YourcastError, match="heterogeneity cannot be"):
        yc.BayesAPC(heterogeneity=given)
