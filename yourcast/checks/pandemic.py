"""The Covid-19 pandemic, whose waves may each be too small a step to be seen alone."""

import numpy as np
from scipy.special import stdtrit

from yourcast.checks.counts import FittedCounts, ratio
from yourcast.checks.findings import PANDEMIC_YEARS, Fault, Finding, pandemic

# A year stands out if it is this far above the trend of so many years before, and by more than
# chance would bring about in so small a share of panels.
BASE_YEARS, LEAST_EXCESS, FALSE_ALARMS = 10, 0.05, 0.01


def with_pandemic(counts: FittedCounts, steps: list[Finding], series: int) -> list[Finding]:
    """The ``steps``, and the worst year of each other area whose deaths rose in the pandemic."""
    years, since = counts.grid.years, counts.grid.years - PANDEMIC_YEARS[0]
    base, waves = (since < 0) & (since >= -BASE_YEARS), np.isin(years, PANDEMIC_YEARS)
    if base.sum() < BASE_YEARS / 2 or not waves.any() or not counts.is_mortality:
        return steps
    rates = ratio(counts.deaths @ base, counts.exposure @ base)[..., None]
    deaths, expected = counts.deaths.sum(axis=1), (counts.exposure * rates).sum(axis=1)
    level = np.log((deaths + 0.5) / (expected + 0.5))
    excess = level - np.polyfit(since[base], level[:, base].T, 1).T @ [since, since**0]
    sd = np.maximum(excess[:, base].std(axis=1, ddof=2)[:, None], (expected + 0.5) ** -0.5)
    sds = -stdtrit(base.sum() - 2, FALSE_ALARMS / series)
    excess *= waves & (expected > 0) & (excess > np.maximum(LEAST_EXCESS, sds * sd))
    named = {
        x.population for x in steps if x.year in PANDEMIC_YEARS and x.fault is not Fault.TERRITORY
    }
    found = []
    for area in np.flatnonzero(excess.any(axis=1) & (expected[:, base] > 0).all(axis=1)).tolist():
        if (labels := counts.population(area)) not in named:
            year, fault = int(years[excess[area].argmax()]), pandemic(years[expected[area] > 0][-1])
            detail = f"{year} (×{np.exp(excess[area].max()):.3g})"
            found.append(Finding(fault, labels, detail, year))
    return [*steps, *found]
