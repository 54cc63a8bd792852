import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests import dense
from tests.helpers import small_panel

COMBINATIONS = {
    "one": [yc.Smooth(time=2, sd=0.5)],
    "book": [yc.Smooth(age=2, sd=0.3), yc.Smooth(time=2, sd=1), yc.Smooth(age=1, time=2, sd=0.5)],
    "linked": [yc.Smooth(age=1, time=1, sd=0.2), yc.Smooth(area=True, time=1, sd=0.1)],
    "triple": [yc.Smooth(age=2, sd=0.3), yc.Smooth(area=True, age=1, time=1, sd=0.1)],
}


@pytest.fixture(scope="module", params=COMBINATIONS)
def case(request):
    panel, priors = small_panel(areas=3), COMBINATIONS[request.param]
    system = next(dense.systems(panel, lambda rows: [rows.year, np.log(rows.gdp)], priors, 2004))
    return yc.GirosiKing("year + log(gdp)", priors).prior(panel), system


def test_draws_have_the_pseudo_inverse_as_covariance(case):
    prior, system = case
    draws, expected = prior.draws(20_000, seed=1).to_numpy(), dense.prior_covariance(system)
    sd = np.sqrt(expected.diagonal())
    assert np.abs((draws.mean(axis=1) - system.offset) / sd).max() < 0.03
    assert np.abs((np.cov(draws) - expected) / np.outer(sd, sd)).max() < 0.05


def test_measures_equal_averages_over_dense_draws(case):
    prior, system = case
    values, vectors = np.linalg.eigh(dense.prior_covariance(system))
    noise = np.random.default_rng(0).normal(size=(20_000, 45))
    centred = noise @ (vectors[:, -45:] * np.sqrt(values[-45:].clip(0))).T
    mu = (centred + system.offset).reshape(20_000, system.rows.area.nunique(), 5, -1)
    by_age = np.abs(np.diff(mu, axis=2))

    def last_year(log_rates):
        return (log_rates[0, -1] - system.offset[0]) ** 2

    expected = {
        "sd": np.sqrt((centred**2).mean()),
        "age": by_age.mean(),
        "time": np.abs(np.diff(mu)).mean(),
        "age_time": np.abs(np.diff(np.diff(mu), axis=2)).mean(),
        "age:60-70": by_age[:, :, 1:3].mean(),
        "age_max": by_age.max(axis=2).mean(),
        last_year: ((mu[:, :, 0, -1] - system.offset[0]) ** 2).mean(),
    }
    if mu.shape[1] > 1:
        between = mu - np.roll(mu, 1, axis=1)  # Each of the three borders the others.
        expected |= {"area": np.abs(between).mean(), "area_time": np.abs(np.diff(between)).mean()}
    found = prior.measures(list(expected), draws=20_000)
    assert_allclose(found, list(expected.values()), rtol=0.04)
    assert_allclose(found["sd"], np.sqrt(values.sum() / len(values)), rtol=1e-8)


def test_a_single_prior_has_its_stated_sd():
    prior = yc.GirosiKing("year + gdp", [yc.Smooth(age=1, time=2, sd=0.37)]).prior(small_panel())
    assert prior.measures("sd").item() == pytest.approx(0.37)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tme", "Did you mean 'time'"),
        ("age:90-99", "nothing to average"),
        ("area", "area = true"),
        (np.diff, "one finite"),
    ],
)
def test_bad_measures_are_explained(name, message):
    with pytest.raises(yc.YourcastError, match=message):
        yc.GirosiKing("year", [yc.Smooth(age=2, sd=1)]).prior(small_panel()).measures([name])
