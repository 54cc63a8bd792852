import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from yourcast.models.baselines.walk import Walks
from yourcast.models.classical.series import Series

SEEN = ~np.isin(np.arange(46), [0, 1, 17, 18, *range(40, 46)])


@pytest.mark.parametrize(("lags", "differences"), [(1, 1), (2, 0), (3, 1)])
def test_an_arima_with_gaps_matches_statsmodels(lags, differences):
    values = np.random.default_rng(lags).normal(size=46).cumsum() + 0.3 * np.arange(46)
    series = Series(values[None] * SEEN, SEEN, bool(differences)).with_autoregression(lags)
    trend = np.arange(46.0) if differences else np.ones(46)
    peer = SARIMAX(
        np.where(SEEN, values, np.nan), trend, (lags, differences, 0), use_exact_diffuse=True
    )
    best = peer.fit(disp=False, factr=10, pgtol=1e-9, maxiter=200)
    assert_allclose(np.r_[series.constant, series.coefficients], best.params[:-1], atol=2e-3)
    filled = series.weights @ values
    assert_allclose(filled[40:], best.predict(40, 45), atol=5e-3)
    assert_allclose(filled[SEEN], values[SEEN])
    # Ours adds the error of the constant, which is slight one step ahead.
    known = best.get_prediction(40, 40).var_pred_mean[0] / best.params[-1]
    assert 1 < np.square(series.errors(series.weights)[40]).sum() / known < 1.06


def test_a_random_walk_is_that_of_the_baselines():
    values = np.random.default_rng(0).normal(size=(2, 46)).cumsum(axis=1)
    series, walks = Series(values * SEEN, SEEN), Walks(np.where(SEEN, values, np.nan)[None])
    assert_allclose(values @ series.weights.T, walks.mean[0])
    assert_allclose(series.shock_root @ series.shock_root.T, walks.root[0] @ walks.root[0].T)
    variances = np.square(series.errors(series.weights)).sum(axis=1)
    assert_allclose(variances, walks.spread[0, 0], atol=1e-9)


def test_known_errors_are_not_taken_for_shocks():
    rng = np.random.default_rng(0)
    values = rng.normal(0, 0.1, 200).cumsum() + rng.normal(0, 0.2, 200)
    _, sd = Series(values[None], np.ones(200, dtype=bool)).with_errors(np.full(200, 0.04))
    assert sd == pytest.approx(0.1, rel=0.25)


def test_the_noise_of_a_doubted_year_widens_the_forecast():
    seen, noise = np.arange(41) < 40, 4.0 * (np.arange(41) == 39)
    series = Series(np.zeros((1, 41)), seen, noise=noise)
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(41, 100_000)).cumsum(axis=0)
    missed = truth - series.weights @ (truth + np.sqrt(noise)[:, None] * rng.normal(size=100_000))
    variance = np.square(series.errors(series.weights, noise)[40]).sum()
    assert variance == pytest.approx(missed[40].var(), rel=0.015)
