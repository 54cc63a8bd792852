"""Terms made from the calendar: flexible bases, and breaks (Girosi and King 2008, 8.3 and 8.4)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.messages import YourcastError

BreakYears = Sequence[int] | Mapping[str, Sequence[int]]

_BASIS = re.compile(r"C\(year\)|bs\(year, (?:df=)?(\d+)\)")
MOST_SPLINE_TERMS = 200


@dataclass(frozen=True)
class TimeBasis:
    """B-splines with ``size`` terms besides the constant or, if None, a term for each year."""

    size: int | None = None

    @classmethod
    def parse(cls, term: str) -> "TimeBasis | None":
        if not (found := _BASIS.fullmatch(term)):
            return None
        if found[1] and not 1 <= int(found[1]) <= MOST_SPLINE_TERMS:
            raise YourcastError(f"{term} must have 1 to {MOST_SPLINE_TERMS} terms.")
        return cls(int(found[1]) if found[1] else None)

    def terms(self, years: Integers, first: Integers) -> dict[str, Floats]:
        """Columns that broadcast to (C, A, T). Knots are spread over each area's own years."""
        if self.size is None:
            return {f"C(year)[{year}]": (years == year) * 1.0 for year in years[first.min() + 1 :]}
        from scipy.interpolate import BSpline

        degree = min(self.size, 3)
        knots = np.pad(np.linspace(0, 1, self.size - degree + 2), degree, mode="edge")
        elapsed = np.arange(len(years)) - first[:, None]
        position = (elapsed / np.maximum(elapsed[:, -1:], 1)).clip(0)
        splines = BSpline(knots, np.eye(self.size + 1), degree)(position)
        return {f"bs(year)[{k}]": splines[:, None, :, k] for k in range(1, self.size + 1)}


@dataclass(frozen=True)
class Breaks:
    """The first year of each new regime, for each area. Forecasts are in the last regime."""

    years: Sequence[tuple[int, ...]]
    observed: Mask
    with_slopes: bool

    @classmethod
    def of(cls, declared: BreakYears, grid: Grid, observed: Mask, *, with_slopes: bool) -> "Breaks":
        """Keep the breaks that have observations on both sides."""
        years = []
        for area, seen in zip(grid.areas, observed.sum(axis=1) > 0, strict=True):
            own = np.array(declared.get(area, ()) if isinstance(declared, Mapping) else declared)
            regimes = np.unique(np.searchsorted(own, grid.years[seen], side="right"))
            years.append(tuple(own[regimes[1:] - 1].tolist()))
        return cls(years, observed, with_slopes)

    def terms(self, grid: Grid) -> dict[str, Floats]:
        terms: dict[str, Floats] = {}
        for year in sorted(set().union(*self.years)):
            before = grid.years < year
            applies = np.array([year in own for own in self.years])[:, None]
            applies = applies & self.observed[..., before].any(axis=-1)
            applies &= self.observed[..., ~before].any(axis=-1)
            terms[f"before {year}"] = np.where(applies[..., None] & before, 1.0, 0.0)
            if self.with_slopes:
                terms[f"slope before {year}"] = terms[f"before {year}"] * (grid.years - year)
        return terms


def checked_breaks(breaks: Any) -> BreakYears:
    def years(given: Any) -> tuple[int, ...]:
        listed = settings.listed(given)
        return tuple(sorted({settings.whole("Each year in breaks", year) for year in listed}))

    if isinstance(breaks, Mapping):
        return settings.FrozenMap({str(area): years(own) for area, own in breaks.items()})
    return years(breaks)
