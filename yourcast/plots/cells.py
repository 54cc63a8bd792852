"""One population's rows of the forecast table, as arrays to draw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, xlogy

from yourcast.arrays import Floats, Integers
from yourcast.plots.style import BOUNDS


@dataclass(frozen=True)
class Cells:
    """Arrays of (A, T), and ``bounds`` (4, A, T), of log rates or, if there are none, of deaths.

    ``is_log`` says whether they are the logarithms of rates. ``residuals`` are deviance residuals
    if the model is of deaths, and otherwise differences.
    """

    title: str
    label: str
    ages: Integers
    years: Integers
    through: int
    step: int
    observed: Floats
    expected: Floats
    bounds: Floats
    residuals: Floats
    is_log: bool
    has_deaths: bool
    share_of_zeros: float

    @classmethod
    def of(cls, table: pd.DataFrame, title: str, label: str, through: int, step: int) -> "Cells":
        ages, row = np.unique(table["age"], return_inverse=True)
        years = np.arange(table["year"].min(), table["year"].max() + 1, step)

        def grid(column: str) -> Floats:
            values = np.full((len(ages), len(years)), np.nan)
            values[row, np.searchsorted(years, table["year"])] = table[column]
            return values

        deaths, exposure, expected = grid("deaths"), grid("exposure"), grid("log_rate")
        has_deaths, is_log = "response" not in table, bool(table["rate"].notna().any())
        if has_deaths and not is_log:
            label, observed, expected = "Deaths", deaths, grid("expected_deaths")
            bounds = np.array([grid(f"deaths_{end}") for end in BOUNDS])
        else:
            observed = _log(deaths) - _log(exposure) if has_deaths else grid("response")
            bounds = _log(np.array([grid(f"rate_{end}") for end in BOUNDS]))
            if not is_log:
                normal = ndtri([0.1, 0.9, 0.025, 0.975])[:, None, None]
                bounds = expected + normal * grid("log_rate_sd")
        residuals = (
            _deviance(deaths, grid("expected_deaths")) if has_deaths else observed - expected
        )
        zeros = float((deaths[exposure > 0] == 0).sum() / max((deaths[exposure > 0] >= 0).sum(), 1))
        title = title[:1].upper() + title[1:]
        values = (observed, expected, bounds, residuals)
        return cls(title, label, ages, years, through, step, *values, is_log, has_deaths, zeros)


def _log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def _deviance(deaths: Floats, expected: Floats) -> Floats:
    expected = np.where(expected > 0, expected, np.nan)
    excess = deaths - expected
    return np.sign(excess) * np.sqrt(2 * (xlogy(deaths, deaths / expected) - excess).clip(0))
