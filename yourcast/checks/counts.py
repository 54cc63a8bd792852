"""The numbers that checks look at, and the arithmetic that they share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.checks.findings import Fault, Finding
from yourcast.data.grid import Grid
from yourcast.data.labels import COUNTS, UNLABELLED, Population, is_total
from yourcast.messages import listing

# Chance passes this many sds about once in a thousand million cells.
CHANCE_SDS = 6.0
# Ages that stop by this one may only be the numbers of age groups.
MOST_INDICES = 20


@dataclass(frozen=True)
class FittedCounts:
    """The fitted years of a grid. ``deaths`` and ``exposure``, (C, A, T), are 0 where not fitted.

    ``blank`` marks the cells that might have had deaths, but have no number. ``regimes``, (C, T),
    counts the declared breaks up to each year. Without ``has_exposure``, every exposure is 1.
    ``is_mortality`` is false for the rate of anything but deaths.
    """

    grid: Grid
    deaths: Floats
    exposure: Floats
    blank: Mask
    regimes: Integers
    has_exposure: bool
    is_mortality: bool

    @classmethod
    def of(
        cls, grid: Grid, names: tuple[str, str], fitted: Mask, regimes: Integers
    ) -> "FittedCounts":
        """``names`` are the columns of the count and its exposure, which the grid may lack."""
        fitted = np.broadcast_to(fitted, grid.shape)
        end = np.flatnonzero(fitted.any(axis=(0, 1))).max(initial=0) + 1
        has_exposure = names[1] in grid.columns
        deaths, fitted = grid.columns[names[0]][..., :end], fitted[..., :end]
        exposure = grid.columns[names[1]][..., :end] if has_exposure else np.ones(())
        seen = fitted & (deaths >= 0) & (exposure > 0)
        return cls(
            replace(grid, years=grid.years[:end], columns={}),
            np.where(seen, deaths, 0),
            np.where(seen, exposure, 0),
            fitted & np.isnan(deaths) & (exposure != 0),
            regimes[:, :end],
            has_exposure,
            has_exposure and names == COUNTS,
        )

    @cached_property
    def seen(self) -> Mask:
        return self.exposure > 0

    @property
    def are_real(self) -> bool:
        """Whether they were counted, and not made up to carry rates."""
        return not self.grid.nominal_counts

    @property
    def claims_all_deaths(self) -> bool:
        are_ages = bool(self.grid.ages[-1] > MOST_INDICES)
        return self.is_mortality and are_ages and is_total(self.grid.cause, "cause")

    def without(self, cells: Mask) -> "FittedCounts":
        if not cells.any():
            return self
        return replace(self, deaths=self.deaths * ~cells, exposure=self.exposure * ~cells)

    def population(self, area: int | None) -> Population:
        """None is all areas together."""
        return UNLABELLED if area is None else self.grid.areas[area], self.grid.sex, self.grid.cause

    def findings(self, fault: Fault, cells: Mask, impossible: bool = False) -> Iterator[Finding]:
        """One for each area with marked cells, naming their ages and years unless they are all."""
        cells = cells & self.seen
        for area in np.flatnonzero(cells.any(axis=(1, 2))).tolist():
            ages, years = cells[area].any(axis=1), cells[area].any(axis=0)
            parts = []
            if (self.seen[area][~ages][:, years]).any():
                parts.append("age" + "s" * int(ages.sum() > 1) + f" {spans(self.grid.ages, ages)}")
            if (self.seen[area][ages][:, ~years]).any():
                parts.append(spans(self.grid.years, years))
            yield Finding(fault, self.population(area), ", ".join(parts), impossible=impossible)


def spans(labels: Integers, marked: Mask) -> str:
    """The runs of marked years or ages."""
    pairs = zip(marked, labels, strict=True)
    runs = [[label for _, label in run] for on, run in groupby(pairs, lambda pair: pair[0]) if on]
    return listing((f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs), most=4)


def previous(marked: Mask) -> Integers:
    """Along the last axis, the index of the last marked place before each, or -1."""
    latest = np.maximum.accumulate(np.where(marked, np.arange(marked.shape[-1]), -1), axis=-1)
    return np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=-1)


def at(values: np.ndarray, indices: Integers) -> np.ndarray:
    return np.take_along_axis(values, indices, axis=-1)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


def excess_sds(count: Floats, expected: Floats) -> Floats:
    """On the scale of square roots, a count's sd is a half however small it is."""
    return 2 * (np.sqrt(count + 0.375) - np.sqrt(expected + 0.375))


def compare(
    deaths: Floats, exposure: Floats, other: Floats, other_exposure: Floats
) -> tuple[Floats, Floats]:
    """The log of one rate over another, and that in sds of counting. Both are 0 if unknown."""
    known = (exposure > 0) & (other_exposure > 0)
    scale = np.where(known, ratio(exposure, other_exposure), 1)
    sds = 2 * (np.sqrt(deaths + 0.375) - np.sqrt((other + 0.375) * scale)) / np.sqrt(1 + scale)
    return np.log((deaths + 0.5) / (other + 0.5) / scale) * known, sds * known
