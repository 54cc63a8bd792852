"""Future exposure may be in the data, or be given after the fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import yourcast as yc
from tests.helpers import expecting
from tests.results.known import fit_of, surface

BOUNDS = ["deaths_lower_80", "deaths_upper_80", "deaths_lower_95", "deaths_upper_95"]
SHORT = {"draws": 40, "warmup": 40, "chains": 1}
MODELS = {
    "auto": yc.Auto(),
    "average": yc.Average([yc.Auto(), yc.LeeCarter()]),
    "map": yc.GirosiKing(),
    "negative-binomial": yc.GirosiKing(likelihood="negative-binomial"),
    "gibbs": yc.Gibbs(**SHORT),
    "least-squares": yc.LeastSquares(),
    "poisson": yc.Poisson(),
    "pooled": yc.Pooled(),
    "random-walk": yc.RandomWalk(),
    "lee-carter": yc.LeeCarter(),
    "poisson-lee-carter": yc.PoissonLeeCarter(),
    "apc": yc.APC(),
    "bayes-apc": yc.BayesAPC(**SHORT),
    "binomial": yc.BayesAPC(likelihood="binomial", **SHORT),
    "bayes-lee-carter": yc.BayesLeeCarter(**SHORT),
    "correlated-apc": yc.CorrelatedAPC(**SHORT),
}


@pytest.fixture(scope="module")
def rows():
    """Deaths with four times the variance of a Poisson count."""
    cells = [["A", "B"], ["male"], range(60, 66), range(1990, 2008)]
    rows = pd.MultiIndex.from_product(cells, names=["area", "sex", "age", "year"]).to_frame(False)
    mean = 30 * np.exp(0.3 * (rows.age - 60) - 0.02 * (rows.year - 1990))
    deaths = 4.0 * np.random.default_rng(0).poisson(mean / 4)
    return rows.assign(deaths=np.where(rows.year <= 2005, deaths, np.nan), exposure=20_000.0)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@expecting("The chains have not converged")
def test_totals_are_the_same_whenever_exposure_is_given(rows, model):
    early, late = (
        model.fit(yc.Panel(table), through=2005, to=2007, jobs=1)
        for table in (rows, rows.query("year <= 2005"))
    )
    expected = early.total_deaths(draws=40)
    assert expected.query("year == 2007")[BOUNDS].notna().to_numpy().sum() == 8
    found = late.total_deaths(exposure=rows.query("year > 2005").drop(columns="deaths"), draws=40)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("scale", [1, 10])
@pytest.mark.filterwarnings("ignore:The future population does not go on")
def test_dispersion_multiplies_the_variance_of_the_deaths_then_expected(scale):
    fit = fit_of(surface(ages=[80], sd=0, dispersion=np.array(4.0)))
    cells = fit.forecast()
    future = cells[["area", "sex", "age", "year"]].assign(exposure=scale * cells.exposure)
    tables = [fit.total_deaths(exposure=future, draws=20_000), *[cells] * (scale == 1)]
    for table in tables:
        mean = table.expected_deaths.to_numpy()[:, None]
        standardised = (table[BOUNDS] - mean) / np.sqrt(4 * mean)
        # Cornish and Fisher's expansion. The third cumulant is (1 + 3 · 3 + 3 · 3²) times the mean.
        z, skewness = norm.ppf([0.1, 0.9, 0.025, 0.975]), np.mean(37 / 8 / np.sqrt(mean))
        assert_allclose(standardised.mean(), z + skewness * (z**2 - 1) / 6, atol=0.04)
