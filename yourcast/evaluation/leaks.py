"""Finding the covariates that restate the outcome, and so would show a model the future."""

import re

import numpy as np
from scipy.special import stdtrit

from yourcast.arrays import Floats
from yourcast.data.labels import COUNTS, words
from yourcast.data.panel_data import PanelData

_NAMES = re.compile(
    r"((log|ln|logit) ?)?((crude|death|mortality|observed|standardi[sz]ed) )*"
    r"(rates?|mortality|n?[mqdl]x|asmr|asdr|e0|life expectancy)( per .*)?|(.* )?deaths( .*)?"
)
# A cause of mortality shares its trend. Only a restatement shares its yearly noise so closely.
LEAST_CORRELATION, CHANCE = 0.95, 1e-4
LONGEST_LAG, SERIES_EACH, FEWEST_YEARS = 10, 20, 4


def restatements(data: PanelData) -> dict[str, int]:
    """The columns, each with the number of years by which it lags the outcome."""
    names = [name for name in data.covariates if name not in data.text_columns]
    if not names:
        return {}
    counts = [name for name in COUNTS if name in data.frame]
    cells, totals = [], []
    for grid in data.grids([*counts, *names], data.years[-1]):
        deaths = grid.columns["deaths"]
        exposure = grid.columns["exposure"] if data.has_exposure else np.ones(grid.shape)
        columns = np.array([deaths, exposure, *(grid.columns[name] for name in names)])
        cells.append(_largest(columns.reshape(len(columns), -1, len(grid.years))))
        # Such as life expectancy, or the deaths of all ages.
        totals.append(_largest(np.nansum(columns, axis=2)))
    samples = [np.concatenate(series, axis=1) for series in (cells, totals)]
    found = {}
    for index, name in enumerate(names, 2):
        lags = range(min(LONGEST_LAG, len(data.years) - FEWEST_YEARS) + 1)
        matches = (k for k in lags if any(_follows(s[index], s[0], s[1], k) for s in samples))
        if (lag := next(matches, 0 if _NAMES.fullmatch(words(name)) else None)) is not None:
            found[name] = lag * data.year_step
    return found


def _largest(columns: Floats) -> Floats:
    """The series, (columns, n, T), with most deaths, in which rounding and zeros hide least."""
    return columns[:, np.argsort(-np.nansum(columns[0], axis=1))[:SERIES_EACH]]


def _follows(column: Floats, deaths: Floats, exposure: Floats, lag: int) -> bool:
    """Whether, in most series, it has the ups and downs of the deaths or of their rate."""
    column, years = column[:, lag:], slice(column.shape[1] - lag)
    with np.errstate(all="ignore"):
        deaths, exposure = (np.where(exposure > 0, x, np.nan)[:, years] for x in (deaths, exposure))
        outcomes = [deaths, deaths / exposure, np.log(deaths), np.log(deaths / exposure)]
        closeness, n = _correlation(column, np.array(outcomes))
        t = stdtrit(n - 2, CHANCE)
        close = closeness > np.maximum(LEAST_CORRELATION, -t / np.sqrt(n - 2 + t**2))
        # Deaths follow the size of cohorts, and so does any count of people.
        people = _correlation(column, np.array([exposure, np.log(exposure)]))[0]
        close &= ~(np.fmax(*people) >= closeness)
    judged = (np.isfinite(closeness) & (n >= FEWEST_YEARS)).any(axis=0)
    return bool(close.any(axis=0)[judged].sum() > judged.sum() / 2)


def _correlation(column: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Its size between second differences, which have no trend, and the number of those."""
    x, y = np.broadcast_arrays(np.diff(column, 2), np.diff(others, 2))
    known = np.isfinite(x + y)
    x, y = np.where(known, x, 0), np.where(known, y, 0)
    return np.abs(np.vecdot(x, y)) / np.sqrt(np.vecdot(x, x) * np.vecdot(y, y)), known.sum(axis=-1)
