import numpy as np
import pytest
from scipy import optimize, stats

from yourcast.inference.laplace import Counts, NoMode, find_mode

DEATHS = np.array([0, 0, 3, np.nan, 900, 0, 1, 40.0])
EXPOSURE = np.array([1e3, 5e4, 1e3, 1e3, 2e3, 1e5, 10, 1e3])
SEEN = ~np.isnan(DEATHS)


def exact_log_likelihood(log_rate, dispersion):
    mean = (EXPOSURE * np.exp(log_rate))[SEEN]
    if not dispersion:
        return stats.poisson.logpmf(DEATHS[SEEN], mean)
    return stats.nbinom.logpmf(DEATHS[SEEN], 1 / dispersion, 1 / (1 + dispersion * mean))


@pytest.mark.parametrize("dispersion", [0, 1e-3, 2.0])
def test_the_likelihood_and_its_gain_match_scipy(dispersion):
    counts, at, step = Counts.of(DEATHS, EXPOSURE), np.linspace(-8, -3, 8), np.linspace(-1, 2, 8)
    found, exact = counts.log_likelihood(at, dispersion), exact_log_likelihood(at, dispersion)
    np.testing.assert_allclose(found[SEEN], exact, rtol=1e-9)
    assert found[~SEEN] == 0
    gain = (exact_log_likelihood(at + step, dispersion) - exact).sum()
    assert counts.gain(at, step, dispersion) == pytest.approx(gain)


@pytest.mark.parametrize("dispersion", [0, 0.5])
@pytest.mark.parametrize("start", [None, np.full(8, 3.0)])
def test_the_mode_matches_a_general_optimiser(dispersion, start):
    differences = np.diff(np.eye(8), 2, axis=0)
    prior = 30 * differences.T @ differences

    def solve(response, weights):
        return np.linalg.solve(prior + np.diag(weights), weights * response), None

    def energy(log_rate):
        return log_rate @ prior @ log_rate / 2 - exact_log_likelihood(log_rate, dispersion).sum()

    mode = find_mode(Counts.of(DEATHS, EXPOSURE), solve, dispersion, start)
    best = optimize.minimize(energy, np.full(8, -5.0), jac="3-point")
    np.testing.assert_allclose(mode.log_rate, best.x, atol=1e-4)


def test_a_rate_that_falls_for_ever_is_named():
    with pytest.raises(NoMode) as failure:
        find_mode(Counts.of(DEATHS, EXPOSURE), lambda response, weights: (response, None))
    np.testing.assert_array_equal(failure.value.cells, DEATHS == 0)
