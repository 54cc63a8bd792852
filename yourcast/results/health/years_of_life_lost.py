"""Years of life lost: deaths, each weighted by the years that it cuts short."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing, merge
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Latest, Schedule, within_ages
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.health.own_tables import OwnTables
from yourcast.results.population.exposures import Exposures
from yourcast.results.surface import Table, stack
from yourcast.results.tables.standardised_rates import PER

# A population, and the years lost by a death in each of its cells, which broadcast to (n, C, A, T).
Weighted: TypeAlias = tuple[Schedule, Callable[[Batch | None], Floats]]


def years_of_life_lost(
    joint: JointForecast,
    selection: Selection,
    *,
    limit: int | None = None,
    standard: Mapping[int, float] | None = None,
    exposure: Source | Panel | None = None,
    close: str | None = None,
    sum_causes: Causes = False,
) -> pd.DataFrame:
    if (limit is not None) + (standard is not None) + bool(close or sum_causes) > 1:
        raise YourcastError(
            "Years of life lost are counted up to a limit, by a standard, or by the population's "
            "own life table, which close and sum_causes are for.\nChoose one of the three."
        )
    if exposure is None:
        joint.require_counts("Counting years of life lost")
    exposures = Exposures(joint, exposure)
    if limit is None and standard is None:
        units = _by_own_tables(joint, selection, OwnTables(joint, selection, close, sum_causes))
    else:
        weigh = (
            partial(_by_standard, settings.numbered("standard", standard, settings.non_negative))
            if limit is None
            else partial(_up_to, settings.whole("limit", limit, least=selection.first + 1))
        )
        units = ([weigh(part) for part in unit] for unit in joint.units(selection))
    tables = [table for unit in units for table in _tables(joint, exposures, unit)]
    table = stack(tables) if tables else joint.frame([])
    fit = joint.fit
    if fit.to > fit.through and not (table["year"] > fit.through).any():
        text = (
            f"Years of life lost after {fit.through} need the future population, so "
            f"{exposures.remedy}"
        )
        joint.notes.append(Note(text, serious=True))
    table.attrs["notes"] = [str(note) for note in merge(joint.notes)]
    return table


def _ages_at_death(grid: Grid) -> Floats:
    """The middle of each age group, or the start of an open one."""
    end = grid.ages[-1] if grid.last_age is None else grid.last_age + 1
    return grid.ages + np.diff(grid.ages, append=end) / 2


def _interpolation(grid: Grid, ages: Integers, source: str, oldest: float) -> Floats:
    """The matrix from exact ``ages``, which must reach the ``oldest``, to the ages at death."""
    wanted = _ages_at_death(grid)
    if not len(ages) or ages[0] > wanted[0] or ages[-1] < oldest:
        raise YourcastError(
            f"{source} does not span the ages at death of {grid.describe(0)}, from "
            f"{wanted[0]:g} to {oldest:g}.\nCount fewer ages, as in ages=(30, 69)."
        )
    return np.array([np.interp(wanted, ages, unit) for unit in np.eye(len(ages))]).T


def _up_to(limit: int, part: Schedule) -> Weighted:
    grid = part.grid
    ends = [*grid.ages[1:].tolist(), *([] if grid.last_age is None else [grid.last_age + 1])]
    if limit not in ends and (grid.last_age is None or limit <= grid.last_age):
        raise YourcastError(
            f"limit must be a birthday that ends an age group of {grid.describe(0)}, and {limit} "
            f"is not.\nChoose from {listing(ends, most=30)}."
        )
    younger = within_ages(part, 0, limit - 1)
    return younger, lambda _: limit - _ages_at_death(younger.grid)[:, None]


def _by_standard(standard: Mapping[int, float], part: Schedule) -> Weighted:
    ages, oldest = np.array([*standard]), _ages_at_death(part.grid)[-1]
    years = _interpolation(part.grid, ages, "The standard", oldest) @ [*standard.values()]
    return part, lambda _: years[:, None]


def _by_own_tables(
    joint: JointForecast, selection: Selection, own: OwnTables
) -> Iterator[list[Weighted]]:
    """A unit for each life table, whose draws its causes share."""
    own.require_all_deaths("Give a limit or a standard")
    served: dict[int, list[Schedule]] = {}
    for part in (part for unit in joint.units(selection) for part in unit):
        index = {area: own.index(area, part.grid.sex) for area in part.grid.areas}
        for table in sorted(set(index.values())):
            areas = {area for area in index if index[area] == table}
            served.setdefault(table, []).extend(part.by_layout(areas))
    for table, parts in served.items():
        survival, latest = own.survivals[table], Latest()
        life_table = survival.table()
        yield [(part, _remaining(life_table, survival.ages, latest, part.grid)) for part in parts]


def _remaining(
    life_table: Statistic, ages: Integers, latest: Latest, grid: Grid
) -> Callable[[Batch | None], Floats]:
    rows = [life_table.grid.areas.index(area) for area in grid.areas]
    matrix = _interpolation(grid, ages, "The life table", grid.ages[-1])
    used = matrix.any(axis=0)

    def years(batch: Batch | None) -> Floats:
        if batch is None:
            left = np.asarray(life_table.table.columns["ex"], dtype=float)[None]
        else:
            left = latest.get((batch,), lambda: life_table.draw(batch))
        return matrix[:, used] @ left[:, rows][..., used].mT

    return years


def _tables(
    joint: JointForecast, exposures: Exposures, unit: Sequence[Weighted]
) -> list[tuple[Grid, Table]]:
    """Each population's number and rate, side by side."""
    found = joint.tables([each for part in unit for each in _statistics(joint, exposures, *part)])
    return [
        (grid, replace(number, columns={**number.columns, **rate.columns}))
        for (grid, number), (_, rate) in zip(found[::2], found[1::2], strict=True)
    ]


def _statistics(
    joint: JointForecast,
    exposures: Exposures,
    part: Schedule,
    weights: Callable[[Batch | None], Floats],
) -> list[Statistic]:
    joint.notes += part.gap_notes("those years have no years of life lost")
    grid, latest = part.grid, Latest()

    def lost(dying: Floats, people: Floats, batch: Batch | None) -> Floats:
        number = (dying * weights(batch)).sum(axis=-2)
        people = people.sum(axis=-2) if joint.has_rates else np.full((), np.nan)
        return np.stack([number, PER * number / np.where(people > 0, people, np.nan)])

    def expected(batch: Batch | None) -> Floats:
        def work() -> Floats:
            people = exposures.of(part, batch)
            return lost(part.rates(batch) * people, people, batch)

        return latest.get((batch,), work)

    def statistic(index: int, seen: str, name: str) -> Statistic:
        columns = {seen: observed[index, 0], name: estimate[index, 0]}
        table = Table({"year": grid.years}, columns, ~np.isnan(estimate[0, 0]))
        return Statistic(grid, table, name, lambda batch: expected(batch)[index])

    data = part.observed()
    counted = data.counted_deaths()[None] * (np.nan if grid.nominal_counts else 1)
    observed, estimate = lost(counted, data.exposure, None), expected(None)
    return [
        statistic(0, "observed", "years_of_life_lost"),
        statistic(1, "observed_per_100000", "years_lost_per_100000"),
    ]
