import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import yourcast as yc
from tests.helpers import small_panel
from yourcast.results.intervals import TAILS, count_quantile


@pytest.mark.parametrize("probability", TAILS.values())
@pytest.mark.parametrize("log_sd", [0, 0.01, 0.1, 0.5, 2])
def test_count_quantiles_against_quadrature(probability, log_sd):
    log_mean = np.linspace(-8, 13, 400)
    found = count_quantile(probability, log_mean, np.full(400, log_sd))
    means = np.exp(log_mean[:, None] + log_sd * stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    reached, before = (
        stats.poisson.cdf(k[:, None], means).mean(axis=1) for k in (found, found - 1)
    )
    assert (reached > probability - 0.005).all()
    assert (before < probability + 0.005).all()


def test_the_columns_agree_with_each_other():
    frame = small_panel().to_frame()
    frame.loc[frame.year == 2009, "exposure"] = 0
    table = yc.GirosiKing().fit(yc.Panel(frame), to=2012).forecast()
    assert_allclose(table.rate, np.exp(table.log_rate))
    assert_allclose(
        np.log(table.rate_upper_95 / table.rate), 1.959964 * table.log_rate_sd, rtol=1e-6
    )
    assert_allclose(
        np.log(table.rate / table.rate_lower_80), 1.281552 * table.log_rate_sd, rtol=1e-6
    )
    assert_allclose(table.expected_deaths, table.rate * table.exposure)
    counts = table.filter(regex="_deaths|deaths_")
    assert (counts[table.year == 2009] == 0).all(axis=None)
    assert counts.isna().eq(table.year > 2010, axis=0).all(axis=None)
    known = table.query("year < 2009")
    assert (known.deaths_upper_95 >= known.rate_upper_95 * known.exposure).all()
