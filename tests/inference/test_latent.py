"""The latent Gaussian engine, against dense algebra and brute-force integration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

from yourcast.inference.effects.block_sampler import sample
from yourcast.inference.effects.conditional import Point
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.hyperpriors import (
    FisherZ,
    Fixed,
    GammaPrecision,
    PenalisedComplexity,
)
from yourcast.inference.effects.latent import Component, Exchangeable, LatentModel
from yourcast.inference.effects.nested import Integral, Peak
from yourcast.inference.effects.predictor import Predictor, Term
from yourcast.inference.effects.whitening import Whitening
from yourcast.inference.laplace import Counts
from yourcast.inference.likelihoods import Binomial, LogNormal
from yourcast.priors.derivatives import typical_sd, walk_root


def uniform_correlation(correlation, strata):
    return (1 - correlation) * np.eye(strata) + correlation


@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.9])
def test_exchangeable_precisions_match_dense_ones(correlation):
    weights = np.array([[0.0], [2.0], [50.0]])
    matrix = Exchangeable.of(4.0, correlation, 3).plus(weights)
    dense = 4 * np.linalg.inv(uniform_correlation(correlation, 3)) + np.diag(weights[:, 0])
    units = np.eye(3)[..., None]
    root = matrix.correlate(units)[..., 0].T
    np.testing.assert_allclose(matrix.times(units)[..., 0], dense, atol=1e-12)
    np.testing.assert_allclose(matrix.solve(units)[..., 0], np.linalg.inv(dense), atol=1e-12)
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(dense), atol=1e-12)
    np.testing.assert_allclose(matrix.decorrelate(units)[..., 0], root, atol=1e-12)
    assert matrix.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


def test_hyperpriors_are_the_stated_distributions():
    grid = np.linspace(-15, 40, 5501)
    for prior, event, chance in [
        (GammaPrecision(2, 0.5), grid < np.log(3), stats.gamma(2, scale=2).cdf(3)),
        (PenalisedComplexity(0.5, 0.1), np.exp(-grid / 2) > 0.5, 0.1),
        (FisherZ(0.2), grid < 1, stats.norm(scale=0.2**-0.5).cdf(1)),
    ]:
        mass = np.exp([prior.log_density(x) for x in grid]) * 0.01
        assert (mass.sum(), mass[event].sum()) == pytest.approx((1, chance), abs=2e-3)


def test_walks_are_differences_and_can_be_scaled():
    points, unit = np.arange(7.0), np.eye(7)
    np.testing.assert_array_equal(walk_root("rw1", points), np.diff(unit, 1, axis=0))
    np.testing.assert_array_equal(walk_root("rw2", points), np.diff(unit, 2, axis=0))
    values = np.array([0, 1, 3, 2, 5, 9, 8.0])
    assert np.sum((walk_root("drift", points) @ values) ** 2) == pytest.approx(
        6 * np.diff(values).var()
    )
    root = walk_root("rw2", points) * typical_sd(walk_root("rw2", points))
    assert stats.gmean(np.linalg.pinv(root.T @ root, hermitian=True).diagonal()) == pytest.approx(1)


@pytest.mark.parametrize("kind", [Counts, Binomial, LogNormal])
def test_likelihoods_and_their_derivatives(kind):
    deaths, people, at = np.array([1.0, 7, 19]), np.full(3, 20.0), np.array([-2, -0.3, 0.4])
    counts = kind.of(deaths, people)

    def exact(x):
        return {
            Counts: stats.poisson.logpmf(deaths, people * np.exp(x)),
            Binomial: stats.binom.logpmf(deaths, people, expit(x)),
            LogNormal: stats.norm.logpdf(np.log(deaths / people), x),
        }[kind]

    response, weights = counts.working(at)
    up, down = exact(at + 1e-4), exact(at - 1e-4)
    np.testing.assert_allclose(counts.log_likelihood(at), exact(at))
    np.testing.assert_allclose(weights * (response - at), (up - down) / 2e-4, rtol=1e-6)
    np.testing.assert_allclose(weights, (2 * exact(at) - up - down) / 1e-8, rtol=1e-4)
    slope = np.log(counts.working(at + 1e-6)[1] / weights) / 1e-6
    np.testing.assert_allclose(counts.skew(at), slope, atol=1e-5)
    assert counts.gain(at, np.full(3, 0.5)) == pytest.approx((exact(at + 0.5) - exact(at)).sum())
    best = np.max([exact(x) for x in np.linspace(-4, 4, 401)], axis=0)
    np.testing.assert_allclose(counts.saturated(), best, atol=1e-3)


def correlated_model(counts, product=False):
    """Two strata of five cells, each with a walk of its own and scatter, all correlated."""
    positions = np.arange(10).reshape(2, 5)
    terms = [Term(positions), *[Term(positions[:, ::-1], positions[::-1], 0.3)] * product]
    components = [
        Component("walk", Fixed(3), FisherZ(1), positions, np.eye(5) - 0.5 * np.eye(5, k=-1)),
        Component("scatter", Fixed(20), FisherZ(1)),
    ]
    predictor = Predictor(tuple(terms), np.zeros((2, 5)), 10).where(np.ones(5, dtype=bool))
    return LatentModel(counts, predictor, Constraints.of(10, []), components)


def test_the_marginal_likelihood_of_huge_counts_is_the_normal_one():
    log_rates = np.random.default_rng(0).normal(0, 0.4, (2, 5))
    deaths = 1e7 * np.exp(log_rates)
    deaths[1, 3:] = np.nan
    model = correlated_model(Counts.of(deaths, np.full((2, 5), 1e7)))
    given = model.given(np.array([1.0, -0.5]))
    gaussian = given.effects.mode()

    walk = np.linalg.inv(3 * model.components[0].structure)
    covariance = np.kron(uniform_correlation(np.tanh(0.5), 2), walk)
    covariance += np.kron(uniform_correlation(np.tanh(-0.25), 2), np.eye(5) / 20)
    seen = log_rates.ravel()[:8]
    expected = stats.multivariate_normal(cov=covariance[:8, :8]).logpdf(seen)
    expected += stats.norm.logpdf([1.0, -0.5]).sum() - np.nansum(np.log(deaths))
    assert given.log_density(gaussian.mean, gaussian) == pytest.approx(expected, abs=1e-3)
    imputed = covariance[8:, :8] @ np.linalg.solve(covariance[:8, :8], seen)
    np.testing.assert_allclose(given.effects.at(gaussian.mean)[1, 3:], imputed, atol=1e-4)


def test_the_whitened_gradient_is_that_of_the_posterior():
    rng = np.random.default_rng(1)
    model = correlated_model(Counts.of(rng.poisson(4, (2, 5)) * 1.0, np.full((2, 5), 4.0)), True)
    given = model.given(np.array([1.0, 2.0]))
    gaussian = given.effects.mode(Point(np.full(10, 0.1)))
    whitening = Whitening(given.effects, gaussian)
    noise = rng.normal(size=20)

    def height(at):
        return given.log_density(whitening.point(at), gaussian)

    slopes = [(height(noise + step) - height(noise - step)) / 2e-5 for step in 1e-5 * np.eye(20)]
    np.testing.assert_allclose(whitening.gradient(whitening.point(noise)), slopes, atol=1e-6)


@pytest.mark.parametrize("product", [False, True])
def test_both_methods_agree_with_brute_force(product):
    """Two effects and one precision, with few enough deaths to make the posterior skewed."""
    deaths, exposure = np.array([[2.0, 9, 5]]), np.array([[6.0, 3, 4]])
    terms = [Term(np.array([0, 1, 0]))]
    terms += [Term(np.zeros(3, int), np.ones(3, int), np.array([0, 0, 0.3]))] * product
    predictor = Predictor(tuple(terms), np.zeros((1, 3)), 2).where(np.ones(3, dtype=bool))
    walk = Component("walk", GammaPrecision(2, 1), None, np.array([[0, 1]]), np.array([[-1.0, 1]]))
    model = LatentModel(Counts.of(deaths, exposure), predictor, Constraints.of(2, []), [walk])

    axis = np.linspace(-5, 3, 81)
    grid = first, second, theta = np.meshgrid(axis, axis, axis, indexing="ij")
    cells = np.stack([first, second, first + 0.3 * product * first * second], axis=-1)
    density = stats.poisson.logpmf(deaths[0], exposure[0] * np.exp(cells)).sum(axis=-1)
    # The difference over √2 is the orthonormal coordinate, and the sum's prior is flat.
    density += stats.norm.logpdf((second - first) / 2**0.5, scale=np.exp(-theta / 2) / 2**0.5)
    density += stats.gamma.logpdf(np.exp(theta), 2) + theta
    mass = softmax(density)
    means = np.array([(mass * x).sum() for x in grid])
    sds = np.sqrt([(mass * x**2).sum() for x in grid] - means**2)

    rng = np.random.default_rng(0)
    integral = Integral.over([Peak.climb(model, Point(np.full(2, 0.1)))], rng)
    evidence = logsumexp(density) + 3 * np.log(0.1)
    assert integral.log_marginal_likelihood == pytest.approx(evidence, abs=0.05)
    for draws in (integral.draws(4000, rng), sample(integral, 1200, 100, rng)):
        values = np.c_[draws.effects[0], draws.theta[0]]
        np.testing.assert_allclose((values.mean(axis=0) - means) / sds, 0, atol=0.1)
        np.testing.assert_allclose(values.std(axis=0) / sds, 1, atol=0.1)
