"""Populations as parts of others: scaling parts to their totals, and passing changes between."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from yourcast.arrays import Floats, Integers, Mask, carried_forward
from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS, Population, describe

# For some of area, sex and cause: each part, with the total just above it.
Parents: TypeAlias = Mapping[str, Mapping[str, str]]

TOLERANCE, MOST_ROUNDS = 1e-10, 1000
# Stands for an exposure of zero, so that a cell with no one in it is scaled like those beside it.
NOBODY = 1e-30
# Parts with under this share of a total's deaths are not asked to make up its change.
LEAST_ROOM = 0.02


class Margin(NamedTuple):
    """The sums of some ``parts`` over one ``label``. Each part has a ``group`` among ``wholes``.

    A whole is ``complete`` unless, say, it is both sexes and the cause occurs in only one.
    """

    label: str
    parts: Integers
    wholes: Integers
    group: Integers
    complete: Mask
    members: csr_array

    def add(self, parts: Floats) -> Floats:
        summed: Floats = self.members @ parts.reshape(len(parts), -1)
        return summed.reshape(-1, *parts.shape[1:])


class Nesting:
    """The populations of some grids and their totals, in arrays of (P, n, A, T).

    Every area has a row for each sex and cause that any has, or that is among the ``failed``. Rows
    that are in no grid are ``lacking``, and blank. ``margins`` run from the top down. A level has
    those of the populations that are equally far from the top in area, in sex and in cause.
    """

    def __init__(
        self, grids: Sequence[Grid], parents: Parents, failed: Collection[Population] = ()
    ) -> None:
        self._grids, self._parents = grids, parents
        found = {population for grid in grids for population in grid.populations}
        areas = {area for area, _, _ in (*found, *failed)} | {*parents.get("area", ())}
        self.kinds = {(sex, cause) for _, sex, cause in (*found, *failed)}
        kinds = (product(self._line("sex", s), self._line("cause", c)) for s, c in self.kinds)
        every = product(
            {a for area in areas for a in self._line("area", area)}, set().union(*kinds)
        )
        self.populations: list[Population] = sorted((area, *kind) for area, kind in every)
        self.row = {population: row for row, population in enumerate(self.populations)}
        self.lacking = np.array([population not in found for population in self.populations])
        self.ages = np.unique(np.concatenate([grid.ages for grid in grids]))
        self.present = np.repeat(self.lacking[:, None], len(self.ages), axis=1)
        for grid in grids:
            self.present[self._place(grid)] = grid.present

        by_depth: dict[tuple[int, ...], list[int]] = {}
        for row, population in enumerate(self.populations):
            depths = tuple(len(line) - 1 for line in map(self._line, LABELS, population))
            by_depth.setdefault(depths, []).append(row)
        self.tops = np.array(by_depth.pop((0, 0, 0)))
        self._levels = [
            [self._margin(label, rows) for label, d in zip(LABELS, depths, strict=True) if d]
            for depths, rows in sorted(by_depth.items())
        ]
        self.margins = [margin for level in self._levels for margin in level]

    def stacked(self, values: Iterable[Floats], outside: float = np.nan) -> Floats:
        """Each grid's values, (1 or n, C, A, T), and ``outside`` at the ages that a row lacks."""
        stacked = np.full((*self.present.shape, 1, len(self._grids[0].years)), np.nan)
        for grid, own in zip(self._grids, values, strict=True):
            stacked = stacked.repeat(len(own), axis=2) if len(own) > stacked.shape[2] else stacked
            stacked[self._place(grid)] = np.moveaxis(own, 0, 2)
        stacked[~self.present] = outside
        return np.ascontiguousarray(stacked.swapaxes(1, 2))

    def taken(self, stacked: Floats, grid: Grid) -> Floats:
        """One grid's values, (n, C, A, T)."""
        rows, ages = self._place(grid)
        return stacked.swapaxes(0, 1)[:, rows, ages]

    def places(self, rows: np.ndarray) -> list[str]:
        return [describe(*self.populations[row]) for row in np.arange(len(self.row))[rows]]

    def with_totals(self, exposure: Floats) -> Floats:
        """Where a total of areas or sexes has no population of its own, it has its parts'."""
        people = np.where(exposure == 0, NOBODY, exposure)
        for margin in reversed([m for m in self.margins if m.label != "cause"]):
            wholes = margin.wholes[margin.complete]
            summed = margin.add(people[margin.parts])[margin.complete]
            people[wholes] = np.where(
                (exposure[wholes] > 0) | np.isnan(summed), people[wholes], summed
            )
        return people

    def weights(self, exposure: Floats) -> Floats:
        """The population. Where it is unknown, parts keep their last known shares."""
        people = self.with_totals(exposure)
        people[self.tops] = _held(people[self.tops])
        for *_, margin in self._levels:
            own, whole = people[margin.parts], people[margin.wholes[margin.group]]
            people[margin.parts] = np.where(np.isnan(own), _held(own / whole) * whole, own)
        return np.where(self.present[:, None, :, None], people, 1)

    def scale(self, counts: Floats) -> Mask:
        """Scale parts in place. The rows marked have cells that could not be, and are now NaN."""
        unsettled = np.zeros(len(counts), dtype=bool)
        for level in self._levels:
            unsettled[level[0].parts] = _fit_proportionally(counts.reshape(len(counts), -1), level)
        return unsettled

    def restore(self, counts: Floats, own: Mapping[int, Floats]) -> None:
        """Give some rows their ``own`` counts back, in place, and keep every sum."""
        for row, parts, free in self._free_parts(own, own):
            left, summed = own[row] - counts[parts & ~free].sum(axis=0), counts[free].sum(axis=0)
            counts[free] *= np.where(left < 0, 1, left / np.where(summed > 0, summed, np.nan))
        for margin in reversed(self.margins):
            summed = margin.add(counts[margin.parts])
            counts[margin.wholes] = np.where(np.isnan(summed), counts[margin.wholes], summed)

    def pass_on(
        self, changes: Floats, deaths: Floats, held: Collection[Population] | None = None
    ) -> tuple[Mask, Mask]:
        """Make each total's ``changes`` the mean of its parts', weighted by ``deaths``, in place.

        Those that are ``held``, by default all that have changes, keep theirs. Marks the rows that
        follow others, and the totals that cannot agree with their parts.
        """
        before, deaths = changes.copy(), deaths + NOBODY
        first, clashes = np.any(changes != 0, axis=(1, 2, 3)), np.zeros(len(changes), dtype=bool)
        kept = {*np.flatnonzero(first)} if held is None else {self.row[labels] for labels in held}
        for row, parts, free in self._free_parts(np.flatnonzero(first), kept):
            if parts[row]:
                continue
            if row not in kept and first[parts].any():  # It moved only by its ties to others.
                changes[row] = 0
                continue
            whole = deaths[parts].sum(axis=0)
            if self.populations[row][2] in self._parents.get("cause", {}).values():
                whole = np.maximum(whole, deaths[row])  # Causes need not be all deaths.
            gap = whole * changes[row] - (deaths[parts] * changes[parts]).sum(axis=0)
            room = whole - deaths[parts & ~free].sum(axis=0)
            if room.sum() > LEAST_ROOM * whole.sum():
                changes[free] += gap / room.clip(LEAST_ROOM * whole)
            else:
                clashes[row] = (
                    np.abs(gap[0].sum(axis=0)) > LEAST_ROOM * whole[0].sum(axis=0)
                ).any()
        for margin in reversed(self.margins):
            total = margin.add(deaths[margin.parts])
            if margin.label == "cause":
                total = np.maximum(total, deaths[margin.wholes])
            mean = margin.add(deaths[margin.parts] * changes[margin.parts]) / total
            follows = ~np.any(changes[margin.wholes] != 0, axis=(1, 2, 3))
            changes[margin.wholes[follows]] = mean[follows]
        return np.any(changes != before, axis=(1, 2, 3)) & ~self.lacking, clashes

    def _free_parts(
        self, rows: Iterable[int], held: Collection[int]
    ) -> Iterator[tuple[int, Mask, Mask]]:
        """Each row from the smallest up, its finest parts, and those within no earlier held row."""
        finest = ~np.isin(np.arange(len(self.row)), np.hstack([m.wholes for m in self.margins]))
        free = finest.copy()
        for within, row in sorted(((self._within(r), r) for r in rows), key=lambda x: x[0].sum()):
            yield row, within & finest, within & free
            free &= ~within | (row not in held)

    def _within(self, row: int) -> Mask:
        within = np.arange(len(self.row)) == row
        for margin in self.margins:
            within[margin.parts] |= within[margin.wholes[margin.group]]
        return within

    def _place(self, grid: Grid) -> tuple[Integers, Integers]:
        rows = [self.row[population] for population in grid.populations]
        return np.array(rows)[:, None], np.searchsorted(self.ages, grid.ages)

    def _line(self, label: str, name: str) -> list[str]:
        """A label and the totals above it."""
        parent = self._parents.get(label, {}).get(name)
        return [name, *([] if parent is None else self._line(label, parent))]

    def _margin(self, label: str, rows: Sequence[int]) -> Margin:
        parents, at, above = self._parents[label], LABELS.index(label), []
        for row in rows:
            own = list(self.populations[row])
            own[at] = parents[own[at]]
            area, sex, cause = own
            above.append(self.row[area, sex, cause])
        wholes, group, found = np.unique(above, return_inverse=True, return_counts=True)
        wanted = Counter(parents.values())
        complete = found == [wanted[self.populations[whole][at]] for whole in wholes]
        members = csr_array((np.ones(len(rows)), (group, np.arange(len(rows)))))
        return Margin(label, np.array(rows), wholes, group, complete, members)


def _fit_proportionally(deaths: Floats, margins: Sequence[Margin]) -> Mask:
    """Iterative proportional fitting of one level. Each column stops as soon as its sums hold."""
    rows, columns = margins[0].parts[:, None], np.arange(deaths.shape[1])
    parts, targets = deaths[margins[0].parts], [deaths[margin.wholes] for margin in margins]
    for _ in range(MOST_ROUNDS):
        moving = np.zeros(parts.shape, dtype=bool)
        for margin, target in zip(margins, targets, strict=True):
            summed = margin.add(parts)
            factor = np.divide(target, summed, out=np.ones(summed.shape), where=summed != 0)
            parts *= factor[margin.group]
            if len(margins) > 1:
                moving |= (np.abs(factor - 1) > TOLERANCE)[margin.group]
        if not (left := moving.any(axis=0)).all():
            deaths[rows, columns[~left]] = parts[:, ~left]
            columns, parts, moving = columns[left], parts[:, left], moving[:, left]
            targets = [target[:, left] for target in targets]
        if not columns.size:
            break
    deaths[rows, columns] = np.where(moving, np.nan, parts)
    return np.asarray(moving.any(axis=1))


def _held(values: Floats) -> Floats:
    """Each NaN becomes the last value before it or, failing that, the first after it."""
    return carried_forward(carried_forward(values)[..., ::-1])[..., ::-1]
