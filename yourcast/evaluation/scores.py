"""How good the forecast of each cell was. But for coverage, lower is better."""

import numpy as np
import pandas as pd
from scipy.special import kl_div

from yourcast.arrays import LARGEST_LOG, Floats
from yourcast.data.labels import LABELS, is_total
from yourcast.design.response import FEWEST_DEATHS
from yourcast.results.intervals import count_quantile
from yourcast.results.life.life_table import life_expectancy
from yourcast.results.life.old_ages import LATEST_TAKEOVER

ERRORS = ("log_rate_error", "life_expectancy_error", "deviance", "dawid_sebastiani", "crps")
COVERAGES = ("coverage_80", "coverage_95")
SCORES = (*ERRORS, *COVERAGES)

QUANTILES = 40


def score_cells(cells: pd.DataFrame, oldest: pd.Series) -> pd.DataFrame:
    """The `SCORES` of rows of a forecast table that also has ``log_deaths`` and ``spread``.

    Deaths are forecast to be Poisson, about a rate whose log is normal with the sd ``spread``.
    Ages that a population has but that were not observed must be there, with blank deaths.
    ``oldest`` has each population's last age, which a forecast must reach to give a life table.
    """
    seen = cells[cells["deaths"].notna()]
    deaths, log_deaths, spread = (
        seen[name].to_numpy() for name in ("deaths", "log_deaths", "spread")
    )
    scores = {
        "log_rate_error": np.abs(log_deaths - _floored_log(deaths)),
        "life_expectancy_error": _life_expectancy_errors(cells, oldest)[seen.index],
        "deviance": 2 * kl_div(deaths, _bounded_exp(log_deaths)),
        "dawid_sebastiani": dawid_sebastiani(deaths, log_deaths, spread),
        "crps": ranked_probability(deaths, log_deaths, spread),
    }
    for name in COVERAGES:
        bounds = (seen[name.replace("coverage", f"deaths_{end}")] for end in ("lower", "upper"))
        scores[name] = seen["deaths"].between(*bounds).astype(float)
    return pd.DataFrame(scores, seen.index)


def dawid_sebastiani(deaths: Floats, log_deaths: Floats, spread: Floats) -> Floats:
    """``(deaths − mean)² / variance + log(variance)``."""
    mean = _bounded_exp(log_deaths + spread**2 / 2)
    variance = mean + mean**2 * np.expm1(np.minimum(spread**2, LARGEST_LOG))
    return (deaths - mean) ** 2 / variance + np.log(variance)


def ranked_probability(deaths: Floats, log_deaths: Floats, spread: Floats) -> Floats:
    """The CRPS of the observed log rate, as twice the mean loss of its forecast quantiles."""
    observed, total = _floored_log(deaths), np.zeros(len(deaths))
    for probability in ((np.arange(QUANTILES) + 0.5) / QUANTILES).tolist():
        excess = _floored_log(count_quantile(probability, log_deaths, spread)) - observed
        total += excess * ((excess > 0) - probability)
    return 2 * total / QUANTILES


def _life_expectancy_errors(cells: pd.DataFrame, oldest: pd.Series) -> pd.Series:
    """At each age, for all causes together and years in which every age was observed."""
    errors = pd.Series(np.nan, cells.index)
    causes = [cause for cause in cells["cause"].unique() if is_total(cause, "cause")]
    for (area, sex, cause), rows in cells[cells["cause"].isin(causes)].groupby(list(LABELS)):
        (year, years), (age, ages) = (pd.factorize(rows[n], sort=True) for n in ("year", "age"))
        if ages[-1] < oldest.get((area, sex, cause), np.inf):
            continue
        tables = np.full((3, len(years), len(ages)), np.nan)
        tables[:, year, age] = rows[["deaths", "exposure", "log_rate"]].to_numpy().T
        deaths, exposure, rate = _oldest_pooled(tables[0], tables[1], _bounded_exp(tables[2]), ages)
        # An open group with no deaths would live for ever.
        deaths[:, -1] = np.maximum(deaths[:, -1], FEWEST_DEATHS)
        groups = ages.to_numpy()[: deaths.shape[1]]
        observed = life_expectancy(deaths / exposure, groups, sex)
        observed[np.isnan(deaths).any(axis=1)] = np.nan
        error = np.full(tables.shape[1:], np.nan)
        error[:, : len(groups)] = np.abs(life_expectancy(rate, groups, sex) - observed)
        errors[rows.index] = error[year, age]
    return errors


def _oldest_pooled(
    deaths: Floats, exposure: Floats, rate: Floats, ages: pd.Index
) -> tuple[Floats, Floats, Floats]:
    """Arrays of (years, ages), with the oldest ages as one group if some have no one in them."""
    start = int(ages.searchsorted(LATEST_TAKEOVER))
    if not np.isnan(deaths[:, start + 1 :]).any():
        return deaths, exposure, rate
    pooled = np.stack([deaths, exposure, rate * exposure])
    pooled[..., start] += np.nansum(pooled[..., start + 1 :], axis=-1)
    deaths, exposure, expected = pooled[..., : start + 1]
    return deaths, exposure, expected / exposure


def _floored_log(deaths: Floats) -> Floats:
    return np.log(np.maximum(deaths, FEWEST_DEATHS))


def _bounded_exp(logarithm: Floats) -> Floats:
    return np.exp(logarithm.clip(-LARGEST_LOG, LARGEST_LOG))
