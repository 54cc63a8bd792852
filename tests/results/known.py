"""Fits whose rates and draws are known, so that what follows can be worked out by hand."""

from functools import partial

import numpy as np

import yourcast as yc
from yourcast.data.grid import Grid
from yourcast.results.fit_results import FitResults
from yourcast.results.intervals import columns_without_exposure
from yourcast.results.surface import Surface

ABRIDGED = (0, 1, *range(5, 90, 5))


def schedule(age, year):
    return np.exp(-0.015 * (year - 2000)) * (0.006 * (age == 0) + 3e-4 + 3e-5 * np.exp(0.095 * age))


def surface(
    rate=schedule,
    areas=("A",),
    sex="male",
    cause="all",
    ages=ABRIDGED,
    years=range(2000, 2006),
    share=1.0,
    sd=0.1,
    **fields,
):
    """Deaths are just as expected through 2002, and each area's rates are 10% above the last's."""
    step, ages, years = years.step, np.array(ages), np.array(years)
    level = share * 1.1 ** np.arange(len(areas))[:, None, None]
    rates = level * rate(ages[:, None], years) * np.ones((len(ages), len(years)))
    exposure = np.broadcast_to(1e5 - 500.0 * ages[:, None], rates.shape)
    observed = {"deaths": np.where(years <= 2002, rates * exposure, np.nan), "exposure": exposure}
    grid = Grid(sex, cause, tuple(areas), ages, years, step, {}, np.ones(rates.shape[:2], bool))
    given = {
        "covered": np.ones(rates.shape, bool),
        "log_rate": np.log(rates),
        "log_rate_sd": np.full(rates.shape, sd),
        "extra_sd": np.zeros(()),
        "observed": observed,
        "paths": partial(_paths, np.log(rates), sd),
    }
    return Surface(grid, **given | fields)


def fit_of(*surfaces, failures=()):
    to = int(surfaces[0].grid.years[-1])
    facts = {"Model": "Known"}
    return yc.Fit(
        FitResults(None, 2002, to, 0.0, None, surfaces, (), facts, "Log mortality", True, failures)
    )


def _paths(log_rate, sd, n, rng):
    """One shift for every cell of a draw, so that a function's quantiles are those of the shift."""
    return log_rate + sd * rng.normal(size=(n, 1, 1, 1))


def counts_only():
    plain = surface(share=1e4, cause="mesothelioma")
    expected = np.exp(plain.log_rate)
    observed = {"deaths": np.where(plain.grid.years <= 2002, expected.round(), np.nan)}
    columns = columns_without_exposure(expected, plain.log_rate_sd)
    return fit_of(surface(share=1e4, cause="mesothelioma", observed=observed, columns=columns))
