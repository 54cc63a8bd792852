"""Mortality schedules, and the choice of populations and ages among them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from yourcast import settings
from yourcast.arrays import LARGEST_LOG, Floats, Integers, Mask
from yourcast.data.ages import OPEN, age_label
from yourcast.data.grid import Grid, chosen
from yourcast.data.labels import LABELS, Population
from yourcast.messages import Note, YourcastError, listing, noted
from yourcast.results.life.old_ages import LAST_AGE
from yourcast.results.sampling import Batch, Draws, Sampling, shared

Labels: TypeAlias = str | Sequence[str] | None
AgeRange: TypeAlias = tuple[int, int | None] | None
# An open group that starts by this age holds so many times the people of the group before it.
OLDEST_LARGE_OPEN_GROUP, LARGER = 75, 1.1


class Observed(NamedTuple):
    """Arrays of (C, A, T). ``extra_sd`` and ``dispersion`` are those of a `Surface`."""

    deaths: Floats
    exposure: Floats
    extra_sd: Floats
    dispersion: Floats

    def counted_deaths(self) -> Floats:
        """Where no one was at risk, a blank is no deaths."""
        return np.where((self.exposure == 0) & np.isnan(self.deaths), 0, self.deaths)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The ``rates``, (n, C, A, T), of some areas of one sex and cause, with NaN where unknown.

    It holds their labels, and fetches values on demand. ``notes`` say how it was made.
    """

    grid: Grid
    rates: Draws
    observed: Callable[[], Observed]
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, sampling: Sampling, index: int) -> "Schedule":
        """A surface. If it has only counts, they serve as rates, and every exposure is 1."""
        grid = sampling.grids[index]

        def rates(batch: Batch | None) -> Floats:
            surface = sampling.surface(index)
            if batch is None and surface.has_only_counts:
                values = surface.columns["expected_deaths"] + np.zeros((1, *grid.shape))
            else:
                values = sampling.log_rates(index, batch).clip(-LARGEST_LOG, LARGEST_LOG)
                np.exp(values, out=values)
            values[:, ~np.broadcast_to(surface.covered, grid.shape)] = np.nan
            return values

        def observed() -> Observed:
            surface = sampling.surface(index)
            exposure = np.ones(()) if surface.has_only_counts else surface.observed["exposure"]
            arrays = (surface.observed["deaths"], exposure, surface.extra_sd, surface.dispersion)
            return Observed(*(np.broadcast_to(values, grid.shape) for values in arrays))

        return cls(grid, shared(rates), observed)

    @property
    def estimate(self) -> Floats:
        return self.rates(None)[0]

    @property
    def gaps(self) -> Mask:
        """The cells, (C, A, T), with no forecast in a year in which other ages have one."""
        unknown = np.isnan(self.estimate)
        return unknown & ~unknown.all(axis=1, keepdims=True)

    def gap_notes(self, consequence: str) -> list[Note]:
        text = f"The model has no forecast for some ages in some years, so {consequence}"
        return noted(text, self.grid.places(self.gaps.any(axis=-1)))

    def observed_rates(self) -> Floats:
        deaths, exposure, *_ = self.observed()
        return deaths / np.where(exposure > 0, exposure, np.nan)

    def observed_deaths(self) -> Floats:
        """Blank if they were only made up to carry rates."""
        return self.observed().counted_deaths() * (np.nan if self.grid.nominal_counts else 1)

    def seems_closed(self) -> bool:
        """Whether a last age group that is taken to be open has too few people for that."""
        grid = self.grid
        if len(grid.ages) < 2 or grid.ages[-1] > OLDEST_LARGE_OPEN_GROUP:
            return False
        before, last = np.nansum(self.observed().exposure[:, -2:], axis=(0, 2))
        return grid.last_age is None and bool(last <= LARGER * before)

    def by_layout(self, areas: Collection[str] | None = None) -> Iterator["Schedule"]:
        """The chosen areas, in sets that have the same age groups."""
        rows = np.flatnonzero([areas is None or area in areas for area in self.grid.areas])
        present = self.grid.present[rows]
        for layout in np.unique(present[present.any(axis=1)], axis=0):
            yield self._take(rows[(present == layout).all(axis=1)], np.flatnonzero(layout))

    def between(self, first: int, end: int) -> Iterator["Schedule"]:
        """Its groups from one birthday to another, if it has any. None may be split."""
        grid, bounds = self.grid, self.grid.bounds
        if end < OPEN and end == 2 * grid.ages[-1] - grid.ages[-2:][0] and self.seems_closed():
            text = f"The last age group has few people, and is taken to end at {end - 1} for"
            notes = (*self.notes, *noted(text, grid.places(grid.present.any(axis=1)), False))
            closed = replace(self, grid=replace(grid, last_age=end - 1), notes=notes)
            yield from closed.between(first, end)
            return
        for bound in (b for b in (first, end) if bounds[0] < b < bounds[-1] and b not in bounds):
            group = age_label(*bounds[np.searchsorted(bounds, bound) - 1 :][:2])
            remedy = f" If the last is not open, label it in the data as {group[:-1]}-{end - 1}."
            raise YourcastError(
                f"ages would split an age group of {grid.describe(0)} at {bound}: {group}.\n"
                f"The groups start at {listing(grid.ages, most=30)}. Write None for no last age."
                + remedy
                * bool(grid.last_age is None and grid.ages[-1] < bound == end)
            )
        if (inside := (first <= grid.ages) & (grid.ages < end)).any():
            yield self._take(np.arange(len(grid.areas)), np.flatnonzero(inside))

    def _take(self, areas: Integers, ages: Integers) -> "Schedule":
        if (len(areas), len(ages)) == self.grid.shape[:2]:
            return self
        return Schedule(
            self.grid.take(areas.tolist(), ages.tolist()),
            lambda batch: self.rates(batch)[:, areas[:, None], ages],
            lambda: Observed(*(cells[areas[:, None], ages] for cells in self.observed())),
            self.notes,
        )


@dataclass(frozen=True)
class Selection:
    """Some of each label, and the ages from the birthday ``first`` to the birthday ``end``."""

    area: frozenset[str]
    sex: frozenset[str]
    cause: frozenset[str]
    first: int = 0
    end: int = OPEN

    @classmethod
    def of(
        cls, populations: Sequence[Population], labels: Sequence[Labels], ages: AgeRange = None
    ) -> "Selection":
        known = zip(LABELS, labels, zip(*populations, strict=True), strict=True)
        area, sex, cause = (chosen(*each) for each in known)
        selection = cls(area, sex, cause, *_birthdays(ages))
        if not any(map(selection.has, populations)):
            raise YourcastError("No population has that area, sex and cause together.")
        return selection

    def has(self, population: Population) -> bool:
        area, sex, cause = population
        return area in self.area and sex in self.sex and cause in self.cause

    def only(self, label: str, names: Iterable[str]) -> "Selection":
        return replace(self, **{label: frozenset(names)})  # type: ignore[arg-type]

    def apply(self, schedules: Iterable[Schedule]) -> Iterator[Schedule]:
        """The chosen parts of the schedules, each with one layout of ages."""
        for schedule in schedules:
            if schedule.grid.sex in self.sex and schedule.grid.cause in self.cause:
                for part in schedule.by_layout(self.area):
                    yield from part.between(self.first, self.end)


def _birthdays(ages: object) -> tuple[int, int]:
    if ages is None:
        return 0, OPEN
    if len(pair := settings.listed(ages)) != 2:
        raise YourcastError(
            f"ages must be the first and the last age, not {ages!r}.\n"
            "Write (30, 69), or (65, None) for 65 and over."
        )
    first = settings.whole("The first of ages", pair[0], least=0)
    last = OPEN if pair[1] is None else settings.whole("The last of ages", pair[1], first)
    return first, last + 1 if last < LAST_AGE else OPEN
