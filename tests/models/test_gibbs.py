from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import yourcast as yc
from tests import dense
from tests.helpers import DANISH_MEN, small_panel
from yourcast.inference.regressions.hierarchy import Gamma

short_chains = pytest.mark.filterwarnings("ignore:The chains have not converged")
PRIORS = [yc.Smooth(age=2, sd=0.3), yc.Smooth(area=True, time=1, sd=0.05)]


def gamma(spread):
    """The precision s⁻² for which s has mean 1 and this sd, found by quadrature."""

    def with_shape(shape):
        return stats.gamma(shape, scale=1 / ((shape - 1) * (1 + spread**2)))

    return with_shape(
        optimize.brentq(lambda a: with_shape(a).expect(lambda x: x**-0.5) - 1, 1.5, 20)
    )


def test_hyperpriors_have_the_stated_mean_and_sd():
    spread = np.array([0.02, 0.3, 0.6])
    found = Gamma.from_spread(spread)
    for shape, rate, sd in zip(found.shape, found.rate, spread, strict=True):
        variance = stats.invgamma(shape, scale=rate)
        assert variance.expect(np.sqrt) == pytest.approx(1)
        assert variance.mean() == pytest.approx(1 + sd**2)


@pytest.mark.parametrize("sampled", [False, True])
@short_chains
def test_with_sigma_and_theta_fixed_draws_follow_the_exact_posterior(sampled):
    panel, n = small_panel(areas=3), 6000
    (system,) = dense.systems(panel, lambda rows: [rows.year], PRIORS, 2004)
    mean, covariance = system.solve()
    sd = np.sqrt(covariance.diagonal())
    fixed = yc.Gibbs(
        "year", [replace(p, sd_sd=0) for p in PRIORS], sigma_sd=0, draws=n // 4, warmup=0
    )
    fit = (fixed if sampled else yc.GirosiKing("year", PRIORS)).fit(panel)
    table, draws = fit.forecast(), fit.draws(n, seed=1)
    assert draws.index.equals(pd.MultiIndex.from_frame(table.iloc[:, :5]))
    for found in (table.log_rate, draws.mean(axis=1).to_numpy()):
        assert np.abs((found - mean) / sd).max() < 4 / np.sqrt(n)
    assert_allclose(table.log_rate_sd, sd, rtol=4 / np.sqrt(2 * n))
    assert np.abs((np.log(table.rate_upper_95) - mean) / sd - 1.96).max() < 11 / np.sqrt(n)
    assert np.abs((np.cov(draws) - covariance) / np.outer(sd, sd)).max() < 6 / np.sqrt(n)


@pytest.mark.parametrize("linked", [False, True])
@short_chains
def test_learned_sds_follow_the_posterior_found_by_quadrature(linked):
    """Two overlapping improper priors, whose normaliser is not the product of theirs."""
    panel = small_panel(areas=2 if linked else 1, missing=0, through=1992, to=1993)
    priors = [yc.Smooth(age=2, sd=0.2), yc.Smooth(area=linked, age=1, time=1, sd=0.05)]
    (system,) = dense.systems(panel, lambda rows: [rows.year], priors, 1992)
    seen = ~np.isnan(system.y)
    x, y = system.z[seen] / system.sigma[seen, None], system.y[seen] / system.sigma[seen]
    first, second = (factor.T @ factor for factor in system.factors)
    rank, hyperprior = np.linalg.matrix_rank(np.vstack(system.factors), 1e-8), gamma(1 / 3)
    axis = np.exp(np.linspace(-7, 3, 60))
    weights = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    prior = weights[:, :1, None] * first + weights[:, 1:, None] * second
    posterior = prior + x.T @ x
    log_density = (
        np.log(np.linalg.eigvalsh(prior)[:, -rank:]).sum(axis=1) - np.linalg.slogdet(posterior)[1]
    )
    log_density = (log_density + np.linalg.solve(posterior, x.T @ y) @ (x.T @ y)) / 2
    log_density += (hyperprior.logpdf(weights) + np.log(weights)).sum(axis=1)
    probability = np.exp(log_density - log_density.max())
    log_sds = np.log([0.2, 0.05] / np.sqrt(weights))
    mean = np.average(log_sds, axis=0, weights=probability)
    sd = np.sqrt(np.average((log_sds - mean) ** 2, axis=0, weights=probability))

    fit = yc.Gibbs("year", priors, sigma_sd=0, chains=2, draws=1000, warmup=100).fit(panel)
    found = np.log(fit.posterior()["prior_sd"][..., :2]).reshape(-1, 2)
    assert np.abs((found.mean(axis=0) - mean) / sd).max() < 0.13
    assert_allclose(found.std(axis=0), sd, rtol=0.12)


@short_chains
def test_simulation_based_calibration(monkeypatch):
    """Each area is one replication of a small proper model, whose truth must rank uniformly."""
    monkeypatch.setattr("yourcast.models.girosi_king.gibbs.diagnose", lambda grid, _: (None, []))
    monkeypatch.setattr("yourcast.models.girosi_king.gibbs.convergence", lambda _: "")
    rng, areas, years = np.random.default_rng(0), 400, np.arange(2000, 2006)
    z = np.kron(
        np.eye(3), np.column_stack([np.ones(6), (years - years.mean()) / years.std(ddof=1)])
    )
    factors = [np.kron(dense.root(order, 0, 3), dense.root(0, 0, 6)) @ z for order in (0, 1)]
    units = np.array([f.T @ f * dense.mean_variance(f, z) for f in factors])
    sds = [1.0, 0.5] / np.sqrt(gamma(0.4).rvs((areas, 2), rng))
    sigma = 0.6 / np.sqrt(gamma(0.5).rvs((areas, 3), rng))
    roots = np.linalg.cholesky(np.linalg.inv(np.tensordot(sds**-2, units, 1)))
    mu = (z @ roots @ rng.normal(size=(areas, 6, 1))).reshape(areas, 3, 6)
    cells = pd.MultiIndex.from_product(
        [[f"{i:03}" for i in range(areas)], range(3), years], names=["area", "age", "year"]
    )
    panel = yc.Panel(pd.DataFrame({"y": rng.normal(mu, sigma[..., None]).ravel()}, cells))

    priors = [yc.Smooth(sd=1.0, sd_sd=0.4), yc.Smooth(age=1, sd=0.5, sd_sd=0.2)]
    model = yc.Gibbs(
        "y ~ year",
        priors,
        mean_profile="zero",
        sigma=0.6,
        sigma_sd=0.3,
        chains=1,
        draws=245,
        warmup=60,
    )
    fit = model.fit(panel, to=2005, jobs=1)
    drawn = {name: chain[0, ::5] for name, chain in fit.posterior().items()}
    slopes = drawn["coefficients"][:, 1::2]
    for draws, truth in [
        (drawn["prior_sd"], sds),
        (drawn["sigma"], sigma),
        (slopes, mu[..., 1] - mu[..., 0]),
    ]:
        for ranks in (draws.reshape(49, areas, -1) < truth).sum(axis=0).T:
            assert stats.chisquare(np.bincount(ranks // 5, minlength=10)).pvalue > 0.002


@short_chains
def test_sigma_by_age_is_shared_by_the_areas():
    panel, rng = small_panel(areas=6, missing=0), np.random.default_rng(0)
    frame = panel.to_frame().assign(y=lambda f: rng.normal(0, f.age / 100))
    model = yc.Gibbs(
        "y ~ year", PRIORS[:1], sigma=0.5, sigma_by="age", chains=1, draws=150, warmup=30
    )
    sigma = model.fit(yc.Panel(frame), to=2010).sigma.groupby("age").sigma
    assert (sigma.nunique() == 1).all()
    assert_allclose(sigma.mean(), [0.4, 0.5, 0.6, 0.7, 0.8], rtol=0.15)


def test_short_chains_are_seeded_and_warned_of():
    model, panel = yc.Gibbs("year", PRIORS, chains=2, draws=30, warmup=10), small_panel()
    with pytest.warns(yc.YourcastWarning, match="not converged"):
        fits = [model.fit(panel, seed=seed, jobs=jobs) for seed, jobs in [(1, 1), (1, 2), (2, 1)]]
    assert fits[0].forecast().equals(fits[1].forecast())
    assert not fits[0].forecast().equals(fits[2].forecast())
    assert "largest R-hat" in fits[0].summary()
    for name, column in [("sigma", "sigma"), ("prior_sd", "sd"), ("coefficients", "coefficient")]:
        assert_allclose(fits[0].posterior()[name].mean(axis=(0, 1)), getattr(fits[0], name)[column])
    with pytest.raises(yc.YourcastError, match="kept 60"):
        fits[0].draws(61)


def test_the_command_samples_until_converged(command):
    outcome = command(
        "forecast", DANISH_MEN, "--model", "gibbs", "--plots", 0, "--jobs", 1, "--out", "o"
    )
    assert "largest R-hat 1.00" in outcome.out
    assert "not converged" not in outcome.out


@pytest.mark.parametrize("estimator", ["joint", "marginal"])
def test_other_estimators_maximise_the_books_objectives(estimator):
    panel = small_panel(areas=1, missing=0, ages=[50, 60, 70])
    priors = [yc.Smooth(age=1, sd=0.1)] + [yc.Smooth(time=1, sd=0.2)] * (estimator == "joint")
    (system,) = dense.systems(panel, lambda rows: [rows.year], priors, 2004)
    matrices = np.array([factor.T @ factor for factor in system.factors])
    rank = np.linalg.matrix_rank(matrices.sum(axis=0), 1e-6)
    noise_prior, weight_prior = gamma(1 / 2), gamma(1 / 3)

    def negative_log_posterior(point):
        beta, noise, weights = point[:6], np.exp(point[6:9]), np.exp(point[9:])
        errors = np.nansum(
            (((system.y - system.z @ beta) / system.sigma) ** 2).reshape(3, -1), axis=1
        )
        roughness = matrices @ beta @ beta
        if estimator == "marginal":  # Eq. 10.3.
            (d, e), (f, g) = (
                (2 * p.args[0], 2 / p.kwds["scale"]) for p in (noise_prior, weight_prior)
            )
            return (d + 20) * np.log1p(errors / e).sum() + (f + rank) * np.log1p(roughness[0] / g)
        normaliser = np.log(np.linalg.eigvalsh(np.tensordot(weights, matrices, 1))[-rank:]).sum()
        twice = (noise * errors - 20 * np.log(noise)).sum() + weights @ roughness - normaliser
        return twice / 2 - noise_prior.logpdf(noise).sum() - weight_prior.logpdf(weights).sum()

    start = np.append(
        np.linalg.lstsq(system.z, system.solve()[0] - system.offset)[0], np.zeros(3 + len(priors))
    )
    best = optimize.minimize(negative_log_posterior, start, jac="3-point").x
    found = yc.GirosiKing("year", priors, estimator=estimator).fit(panel).forecast().log_rate
    assert_allclose(found, system.offset + system.z @ best[:6], atol=1e-6)
    assert np.abs(found - system.solve()[0]).max() > 1e-4
