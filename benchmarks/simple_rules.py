"""Forecasts that any model should beat, on arrays by population, age and year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

PACE_YEARS, PROFILE_YEARS, RATIO_YEARS = 25, 20, 10
DEATHS_OF_SHRINKAGE = 5


@dataclass(frozen=True)
class Counts:
    """One cause. ``deaths`` are NaN where unknown, and after the origin."""

    sex: np.ndarray
    ages: np.ndarray
    years: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    origin: int

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.deaths) & (self.exposure > 0)

    def totals(self, rows: np.ndarray | int, years: np.ndarray) -> np.ndarray:
        """Deaths and exposure of the observed cells in some years, by age and year."""
        both = np.array([self.deaths[rows], self.exposure[rows]])
        both = np.where(self.seen[rows] & np.isin(self.years, years), both, 0)
        return both.reshape(2, -1, *both.shape[-2:]).sum(axis=1)


def log_rates(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(deaths, 0.5) / np.where(exposure > 0, exposure, np.nan))


def lee_carter(observed: np.ndarray, years: np.ndarray, jump_off: bool = False) -> np.ndarray:
    """One population's, from its complete years. ``jump_off`` starts from the last rates."""
    complete = ~np.isnan(observed).any(axis=0)
    if complete.sum() < 2:
        return np.full(observed.shape, np.nan)
    table, (first, last) = observed[:, complete], years[complete][[0, -1]]
    mean = table.mean(axis=1, keepdims=True)
    by_age = np.linalg.svd(table - mean, full_matrices=False).U[:, :1]
    fitted = mean + by_age @ (by_age.T @ (table - mean))
    drift = (fitted[:, -1:] - fitted[:, :1]) / (last - first)
    return (table if jump_off else fitted)[:, -1:] + drift * (years - last)


def own_lee_carter(counts: Counts, jump_off: bool = False) -> np.ndarray:
    observed = log_rates(counts.deaths, counts.exposure)
    return np.array([lee_carter(each, counts.years, jump_off) for each in observed])


def regional_lee_carter(counts: Counts, jump_off: bool = False) -> np.ndarray:
    """That of all areas together, times each one's recent ratio of deaths to those expected."""
    trend = np.empty(counts.deaths.shape)
    for sex in np.unique(counts.sex):
        region = log_rates(*counts.totals(counts.sex == sex, counts.years))
        trend[counts.sex == sex] = lee_carter(region, counts.years, jump_off)
    recent = counts.seen & (counts.years > counts.origin - RATIO_YEARS)
    deaths, expected = (
        np.sum(each, axis=(1, 2), where=recent, keepdims=True)
        for each in (counts.deaths, np.exp(trend) * counts.exposure)
    )
    with np.errstate(divide="ignore"):
        return trend + np.log(deaths / expected)


def flat_and_pace(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """The last three years' level: held, and falling at each age's median pace."""
    levels, paces, centres = [], [], []
    recent = counts.years[counts.years > counts.origin - PROFILE_YEARS]
    pooled = {sex: counts.totals(counts.sex == sex, recent).sum(axis=-1) for sex in set(counts.sex)}
    for row, (sex, seen) in enumerate(zip(counts.sex, counts.seen.any(axis=1), strict=True)):
        profile, years = (pooled[sex][0] + 0.5) / pooled[sex][1], counts.years[seen][-PACE_YEARS:]
        early, late, last = years[:5], years[-5:], years[-3:]
        start, end, level = (
            _smooth_level(*counts.totals(row, some).sum(axis=-1), profile, counts.ages, width)
            for some, width in ((early, 5), (late, 5), (last, 2))
        )
        paces.append((end - start) / (late.mean() - early.mean()))
        levels.append(level)
        centres.append(last.mean())
    flat = np.repeat(np.array(levels)[..., None], len(counts.years), axis=-1)
    ahead = counts.years - np.array(centres)[:, None, None]
    return flat, flat + np.median(paces, axis=0)[:, None] * ahead


def forecasts(table: pd.DataFrame, origin: int, sparse: bool) -> pd.DataFrame:
    """Each rule's log rates, for the rows of a table of one cause."""
    row = table.groupby(["area", "sex"]).ngroup().to_numpy()
    (ages, age), (years, year) = (np.unique(table[k], return_inverse=True) for k in ("age", "year"))
    deaths, exposure = np.full((2, row.max() + 1, len(ages), len(years)), np.nan)
    deaths[row, age, year] = table["deaths"].where(table["year"] <= origin)
    exposure[row, age, year] = table["exposure"]
    counts = Counts(
        table["sex"].groupby(row).first().to_numpy(), ages, years, deaths, exposure, origin
    )
    baseline = regional_lee_carter if sparse else own_lee_carter
    rules = {"Lee-Carter": baseline(counts), "observed jump-off": baseline(counts, jump_off=True)}
    rules["flat"], rules["pace"] = flat_and_pace(counts)
    return pd.DataFrame({name: cube[row, age, year] for name, cube in rules.items()}, table.index)


def _smooth_level(
    deaths: np.ndarray, exposure: np.ndarray, profile: np.ndarray, ages: np.ndarray, width: float
) -> np.ndarray:
    """The profile times the ratio to it, smoothed over age and shrunk to the overall ratio."""
    rates = profile * (deaths.sum() + 1) / (exposure @ profile + 1)
    kernel = np.exp(-(np.subtract.outer(ages, ages) ** 2) / (2 * width**2))
    found, expected = np.array([deaths, exposure * rates]) @ kernel + DEATHS_OF_SHRINKAGE
    return np.log(rates * found / expected)
