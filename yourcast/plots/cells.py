"""One population's rows of the forecast table, as arrays to draw."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, xlogy

from yourcast.arrays import Floats, Integers
from yourcast.plots import BOUNDS


class Shown(NamedTuple):
    """What is drawn of the forecast table, in arrays of any shape. See `Cells`."""

    label: str
    observed: Floats
    expected: Floats
    bounds: Floats
    is_log: bool
    has_deaths: bool

    @classmethod
    def of(cls, column: Callable[[str], Floats], names: Collection[str], label: str) -> "Shown":
        """``column`` gives the table's column with any of these ``names``."""
        has_deaths, is_log = "response" not in names, not np.isnan(column("rate")).all()
        if has_deaths and not is_log:
            bounds = np.array([column(f"deaths_{end}") for end in BOUNDS])
            return cls("Deaths", column("deaths"), column("expected_deaths"), bounds, False, True)
        expected = column("log_rate")
        observed = (
            _log(column("deaths")) - _log(column("exposure")) if has_deaths else column("response")
        )
        if is_log:
            bounds = _log(np.array([column(f"rate_{end}") for end in BOUNDS]))
        else:
            normal = ndtri([0.1, 0.9, 0.025, 0.975])
            bounds = expected + np.multiply.outer(normal, column("log_rate_sd"))
        return cls(label, observed, expected, bounds, is_log, has_deaths)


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

        label, observed, expected, bounds, is_log, has_deaths = Shown.of(grid, list(table), label)
        deaths, exposure = grid("deaths"), grid("exposure")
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
