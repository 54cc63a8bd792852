"""Mortality schedules: as a model gave them, or as they follow from those of other grids."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from yourcast.arrays import LARGEST_LOG, Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.messages import Note
from yourcast.results.draws.sampling import VALUES_IN_A_BATCH, Batch, Sampling, covered_cells
from yourcast.results.surface import Surface


class Observed(NamedTuple):
    """Arrays of (C, A, T). ``extra_sd`` and ``dispersion`` are those of a `Surface`."""

    deaths: Floats
    exposure: Floats
    extra_sd: Floats
    dispersion: Floats

    def counted_deaths(self) -> Floats:
        """Where no one was at risk, a blank is no deaths."""
        return np.where((self.exposure == 0) & np.isnan(self.deaths), 0, self.deaths)


class Schedule(ABC):
    """Some areas of one sex and cause. It holds their labels, and fetches values on demand."""

    @property
    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def rates(self, batch: Batch | None = None) -> Floats:
        """Draws, (n, C, A, T), or the point forecast as the only draw. NaN where there is none."""

    @abstractmethod
    def observed(self) -> Observed: ...

    def observed_rates(self) -> Floats:
        deaths, exposure, *_ = self.observed()
        return deaths / np.where(exposure > 0, exposure, np.nan)

    def gap_notes(self, consequence: str) -> list[Note]:
        text = f"The model has no forecast for some ages in some years, so {consequence}"
        places = self.grid.places(gaps(self.rates()).any(axis=-1))
        return [Note(text, places, serious=True)] if places else []

    def by_layout(self, areas: Collection[str] | None = None) -> Iterator["Schedule"]:
        """The chosen areas, in sets that have the same age groups."""
        chosen = np.flatnonzero([areas is None or area in areas for area in self.grid.areas])
        present = self.grid.present[chosen]
        if len(chosen) == len(self.grid.areas) and present.all():
            yield self
            return
        for layout in np.unique(present, axis=0):
            yield _View(self, chosen[(present == layout).all(axis=1)], np.flatnonzero(layout))


def gaps(rates: Floats) -> Mask:
    """The cells, (C, A, T), with no forecast in a year in which other ages have one."""
    unknown = np.isnan(rates[0])
    return unknown & ~unknown.all(axis=1, keepdims=True)


class Latest(threading.local):
    """The last draws that this thread worked out, which several results may need in turn.

    A key ends with its batch. Earlier draws of the same batch stay while they hold fewer than
    ``room`` values. The point forecast, whose batch is None, does not displace draws.
    """

    def __init__(self, room: int = VALUES_IN_A_BATCH) -> None:
        self._room = room
        self._kept: dict[bool, dict[tuple[object, ...], Floats]] = {False: {}, True: {}}

    def get(self, key: tuple[object, ...], make: Callable[[], Floats]) -> Floats:
        kept = self._kept[key[-1] is None]
        if key not in kept:
            held = sum(np.size(values) for values in kept.values())
            if held >= self._room or any(other[-1] != key[-1] for other in kept):
                kept.clear()  # Makes room for the next.
            kept[key] = make()
        return kept[key]


def schedules_of(sampling: Sampling) -> list[Schedule]:
    """One for each surface, in their order."""
    latest = Latest(room=0)
    return [_Fitted(sampling, index, latest) for index in range(len(sampling.grids))]


def has_only_counts(surface: Surface) -> bool:
    """Whether the model forecast deaths with no exposure."""
    rate = surface.columns.get("rate", surface.log_rate)
    return "expected_deaths" in surface.columns and bool(np.isnan(rate).all())


@dataclass(frozen=True, eq=False)
class _Fitted(Schedule):
    """A surface. If it has only counts, they serve as rates, and every exposure is 1."""

    sampling: Sampling
    index: int
    latest: Latest

    @property
    def grid(self) -> Grid:
        return self.sampling.grids[self.index]

    def rates(self, batch: Batch | None = None) -> Floats:
        return self.latest.get((self.index, batch), lambda: self._rates(batch))

    def _rates(self, batch: Batch | None) -> Floats:
        surface = self.sampling.surface(self.index)
        if batch is None and has_only_counts(surface):
            rates = surface.columns["expected_deaths"] + np.zeros((1, *self.grid.shape))
        else:
            rates = self.sampling.log_rates(self.index, batch).clip(-LARGEST_LOG, LARGEST_LOG)
            np.exp(rates, out=rates)
        rates[:, ~covered_cells(surface)] = np.nan
        return rates

    def observed(self) -> Observed:
        surface = self.sampling.surface(self.index)
        exposure = np.ones(()) if has_only_counts(surface) else surface.observed["exposure"]
        arrays = (surface.observed["deaths"], exposure, surface.extra_sd, surface.dispersion)
        return Observed(*(np.broadcast_to(values, self.grid.shape) for values in arrays))


@dataclass(frozen=True, eq=False)
class _View(Schedule):
    whole: Schedule
    areas: Integers
    ages: Integers

    @cached_property
    def grid(self) -> Grid:
        return self.whole.grid.take(self.areas.tolist(), self.ages.tolist())

    def rates(self, batch: Batch | None = None) -> Floats:
        return self.whole.rates(batch)[:, self.areas[:, None], self.ages]

    def observed(self) -> Observed:
        return Observed(*(cells[self.areas[:, None], self.ages] for cells in self.whole.observed()))


def within_ages(schedule: Schedule, first: int, last: int) -> Schedule:
    """The groups that start at these ages or between them."""
    ages = schedule.grid.ages
    chosen = np.flatnonzero((first <= ages) & (ages <= last))
    return _View(schedule, np.arange(len(schedule.grid.areas)), chosen)
