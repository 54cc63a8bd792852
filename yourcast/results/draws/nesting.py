"""Populations as parts of others, and scaling the parts until every sum holds."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.labels import LABELS, Population, describe
from yourcast.errors import YourcastError

# For some of area, sex and cause: each part, with the total just above it.
Parents: TypeAlias = Mapping[str, Mapping[str, str]]

TOLERANCE, MOST_ROUNDS = 1e-10, 1000
# Stands for an exposure of zero, so that a cell with no one in it is scaled like those beside it.
NOBODY = 1e-30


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
    """Arrays have a row for each of the ``populations``.

    ``levels`` run from the top down. Each has the margins of the populations that are equally far
    from the top in area, in sex and in cause, and so comes after the levels of all its wholes.
    """

    def __init__(self, populations: Sequence[Population], parents: Parents) -> None:
        self.populations, self._parents = populations, parents
        self.row = {population: row for row, population in enumerate(populations)}
        by_depth: dict[tuple[int, ...], list[int]] = {}
        for row, population in enumerate(populations):
            by_depth.setdefault(tuple(map(self._depth, LABELS, population)), []).append(row)
        self.tops = np.array(by_depth.pop((0, 0, 0), []), dtype=int)
        self.levels = [
            [self._margin(label, rows) for label, d in zip(LABELS, depths, strict=True) if d]
            for depths, rows in sorted(by_depth.items())
        ]

    @property
    def margins(self) -> Iterator[Margin]:
        return (margin for level in self.levels for margin in level)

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
        """The population, (P, ..., T). Where it is unknown, parts keep their last known shares."""
        people = self.with_totals(exposure)
        people[self.tops] = _held(people[self.tops])
        for *_, margin in self.levels:
            own, whole = people[margin.parts], people[margin.wholes[margin.group]]
            people[margin.parts] = np.where(np.isnan(own), _held(own / whole) * whole, own)
        return people

    def scale(self, deaths: Floats) -> Mask:
        """Scale deaths, (P, N), in place. The rows marked have cells that could not be, now NaN."""
        unsettled = np.zeros(len(deaths), dtype=bool)
        for level in self.levels:
            unsettled[level[0].parts] = _fit_proportionally(deaths, level)
        return unsettled

    def _depth(self, label: str, name: str) -> int:
        parent = self._parents.get(label, {}).get(name)
        return 0 if parent is None else 1 + self._depth(label, parent)

    def _margin(self, label: str, rows: Sequence[int]) -> Margin:
        parents, at = self._parents[label], LABELS.index(label)
        above = []
        for row in rows:
            labels = list(self.populations[row])
            labels[at] = parents[labels[at]]
            area, sex, cause = labels
            if (area, sex, cause) not in self.row:
                raise YourcastError(
                    f"coherent needs a forecast of the {label} '{labels[at]}' for "
                    f"{describe(*self.populations[row])}, and there is none.\n"
                    "Add those deaths to the data, and fit again."
                )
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
    known = ~np.isnan(values)
    years = np.where(known, np.arange(values.shape[-1]), known.argmax(axis=-1, keepdims=True))
    return np.take_along_axis(values, np.maximum.accumulate(years, axis=-1), axis=-1)
