import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import yourcast as yc
from tests.helpers import cube, edited, small_panel
from yourcast.inference import laplace


def test_poisson_regression_matches_statsmodels():
    model = yc.Poisson("year + log(gdp)", year_weights={2000: 0.5})
    panel = small_panel(areas=2)
    table = model.fit(panel).forecast().merge(panel.to_frame().drop(columns=["deaths", "exposure"]))
    for _, rows in table.groupby(["area", "age"]):
        design = sm.add_constant(np.column_stack([rows.year - 2000, np.log(rows.gdp)]))
        seen = rows.deaths.notna()
        expected = sm.GLM(
            rows.deaths[seen],
            design[seen],
            sm.families.Poisson(),
            exposure=rows.exposure[seen],
            var_weights=np.where(rows.year == 2000, 0.5, 1)[seen],
        ).fit(tol=1e-12)
        np.testing.assert_allclose(rows.log_rate, design @ expected.params, atol=1e-7)
        variance = ((design @ expected.cov_params().to_numpy()) * design).sum(axis=1)
        np.testing.assert_allclose(rows.log_rate_sd, np.sqrt(variance), rtol=1e-5)


def test_the_negative_binomial_matches_a_dense_laplace_approximation():
    panel = small_panel(areas=1, missing=0)
    frame = panel.to_frame()
    frame["deaths"] = np.round(frame.deaths * np.random.default_rng(0).gamma(10, 0.1, len(frame)))
    panel = yc.Panel(frame)
    priors = [yc.Smooth(age=1, time=1, sd=0.05)]
    model = yc.GirosiKing("year", priors, likelihood="negative-binomial")
    fit = model.fit(panel)

    (prior,) = model.prior(panel).matrices
    years = np.arange(1985, 2011)
    line = np.column_stack([np.ones(26), (years - years.mean()) / years.std(ddof=1)])
    design, seen = np.kron(np.eye(5), line), frame.deaths.notna().to_numpy()
    penalty = fit.theta.theta[0] * design.T @ np.kron(prior.w_age, prior.w_time) @ design
    deaths, exposure, x = (
        frame.deaths[seen].to_numpy(),
        frame.exposure[seen].to_numpy(),
        design[seen],
    )

    def approximation(dispersion):
        family = sm.families.NegativeBinomial(alpha=dispersion)
        glm = sm.GLM(deaths, x, family, exposure=exposure)
        beta = optimize.root(
            lambda b: glm.score(b) - penalty @ b,
            np.linalg.lstsq(x, np.log((deaths + 1) / exposure))[0],
            tol=1e-13,
        ).x
        precision = penalty - glm.hessian(beta, observed=True)
        energy = beta @ penalty @ beta / 2 - glm.loglike(beta) + np.linalg.slogdet(precision)[1] / 2
        return energy, beta, precision

    (found,) = fit.dispersion.dispersion
    best = optimize.minimize_scalar(lambda d: approximation(d)[0], bounds=(0.01, 1))
    assert found == pytest.approx(best.x, rel=0.01)
    _, beta, precision = approximation(found)
    np.testing.assert_allclose(cube(fit).ravel(), design @ beta, atol=1e-6)
    sd = np.sqrt(np.diag(design @ np.linalg.solve(precision, design.T)))
    np.testing.assert_allclose(cube(fit, "log_rate_sd").ravel(), sd, rtol=1e-5)
    np.testing.assert_allclose(fit.draws(4000).std(axis=1), sd, rtol=0.06)


@pytest.mark.filterwarnings("ignore:Mortality is implausibly low")
def test_the_dispersion_and_intervals_recover_the_truth():
    cells = pd.MultiIndex.from_product(
        [["plain", "wild"], range(0, 100, 2), range(1960, 2020)], names=["area", "age", "year"]
    ).to_frame(index=False)
    mean = 1e5 * np.exp(-6 - 0.01 * (cells.year - 1960))
    size = np.where(cells.area == "wild", 25, 1e9)
    deaths = stats.nbinom.rvs(size, size / (size + mean), random_state=1)
    model = yc.GirosiKing(likelihood="negative-binomial")
    fit = model.fit(yc.Panel(cells.assign(deaths=deaths, exposure=1e5)), through=2000, to=2019)
    np.testing.assert_allclose(fit.dispersion.dispersion, [0, 0.04], atol=0.004)
    future = fit.forecast().query("year > 2000")
    inside = future.deaths.between(future.deaths_lower_95, future.deaths_upper_95)
    np.testing.assert_allclose(inside.groupby(future.area).mean(), 0.95, atol=0.025)


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial"])
def test_priors_hold_an_age_with_no_deaths(likelihood):
    panel = edited(small_panel(), "age == 40 and deaths >= 0", deaths=0)
    fit = yc.GirosiKing(likelihood=likelihood).fit(panel)
    assert np.isfinite(fit.forecast().log_rate_sd).all()
    assert not any("half a death" in note for note in fit.notes)


@pytest.mark.parametrize("model", [yc.Poisson(), yc.GirosiKing(likelihood="negative-binomial")])
@pytest.mark.filterwarnings("ignore:There are zero deaths")
def test_an_area_with_no_deaths_has_a_finite_forecast(model):
    # Beside two or more areas with many deaths, it would be left out of a joint fit.
    panel = small_panel().select(areas=["Simland 1", "Simland 2"])
    panel = edited(panel, "area == 'Simland 2' and deaths >= 0", deaths=0)
    with pytest.warns(
        yc.YourcastWarning, match="half a death.*years: Simland 2, male, circulatory.$"
    ):
        table = model.fit(panel).forecast().query("area == 'Simland 2'")
    assert np.isfinite(table.log_rate).all()
    assert table.expected_deaths[table.deaths.notna()].sum() == pytest.approx(5 * 0.5, rel=0.01)


def test_too_few_observations_are_not_taken_for_too_few_deaths():
    panel = edited(small_panel(missing=0), "age == 50 and year != 1990", deaths=np.nan)
    with pytest.raises(yc.YourcastError, match="age 50 has 1 observation"):
        yc.Poisson().fit(panel)


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(laplace, "MOST_STEPS", 1)
    with pytest.raises(yc.YourcastError, match="Simland 1.* did not converge"):
        yc.GirosiKing(likelihood="poisson").fit(small_panel())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"likelihood": "poison"}, "Did you mean 'poisson'"),
        ({"sigma": 0.1}, "sigma = 0.1 is for the normal"),
        ({"estimator": "joint"}, "estimator = 'joint' is for the normal"),
        ({"formula": "gdp ~ year"}, "needs counts"),
    ],
)
def test_settings_that_do_not_apply_are_refused(arguments, message):
    with pytest.raises(yc.YourcastError, match=message):
        yc.GirosiKing(**{"likelihood": "poisson", **arguments})
