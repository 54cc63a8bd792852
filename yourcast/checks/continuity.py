"""Whether what is given for the years after the fit goes on from the data."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.checks.counts import CHANCE_SDS, at, previous
from yourcast.checks.findings import Fault, Finding
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, describe
from yourcast.messages import Note, noted

# Log changes a year that pass in any case: of a whole population, and of one of its age groups.
USUAL_OF_TOTAL, USUAL_OF_AGE = 0.05, 0.15
# Other changes pass up to this multiple of the largest in the data.
LEEWAY = 1.5
# What a gap in the years can hide is limited to this multiple of the change in one.
MOST_YEARS = 10
LEAST_JUMP = np.log(1.5)
# A rise in deaths is what excess deaths measure, but these are faults whatever happened.
_FAULTS_OF_LATER_YEARS = {
    **dict.fromkeys([Fault.SHORTFALL, Fault.DIP, Fault.NEARLY_EMPTY], "too few deaths"),
    **dict.fromkeys([Fault.POPULATION, Fault.EXPOSURE], "jumps in population"),
    Fault.ZEROS: "zero deaths where many are expected",
    Fault.OVERFLOW: "more deaths than people",
    Fault.CELL: "cells far from those beside them",
}


def population_notes(grid: Grid, own: Floats, given: Floats) -> list[Note]:
    """Of the data's ``own`` exposure and the one ``given``, (C, A, T), each with NaN if unknown."""
    own, given = own / grid.period, given / grid.period
    either = np.where(np.isnan(given), own, given)
    places = {}
    by_age = np.array([own, given, either])
    for usual, people in [(USUAL_OF_AGE, by_age), (USUAL_OF_TOTAL, by_age.sum(2, keepdims=True))]:
        data, new, merged = people
        largest = np.abs(_changes(data, *_before(data, grid))).max(axis=(1, 2), keepdims=True)
        # Each number is set against the data's for its year or, failing that, the one before it.
        earlier, years = _before(merged, grid)
        earlier, years = np.where(data > 0, data, earlier), np.where(data > 0, 1, years)
        most = np.maximum(usual, LEEWAY * largest)
        jumps = np.abs(_changes(new, earlier, years)) > most
        # A large cohort may have come up from the age before.
        ages = np.flatnonzero(np.diff(grid.bounds)[1 : people.shape[2]] == grid.step) + 1
        jumps[:, ages] &= (
            np.abs(_changes(new[:, ages], earlier[:, ages - 1], years[:, ages])) > most
        )
        for area in np.flatnonzero(jumps.any(axis=(1, 2))):
            year, age = np.argwhere(jumps[area].T)[0]
            group = None if usual == USUAL_OF_TOTAL else grid.ages[age]
            name = describe(grid.areas[area], grid.sex, UNLABELLED, group, grid.years[year])
            factor = new[area, age, year] / max(earlier[area, age, year], 1)
            places[area] = f"{name} (×{factor:.3g})"
    text = (
        "The future population does not go on from that of the data, so check its unit, its sexes "
        "and its last age group. It first jumps for"
    )
    return noted(text, places.values())


def covariate_notes(grid: Grid, names: Iterable[str], through: int) -> Iterator[Note]:
    """Of covariates that move twice as far in one later year as they did in all the fitted ones."""
    for name in names:
        values = grid.columns[name]
        in_logs = not (values <= 0).any()
        values = np.log(values) if in_logs else values
        fitted = ~np.isnan(values) & (grid.years <= through)
        span = values.max(-1, where=fitted, initial=-np.inf) - values.min(
            -1, where=fitted, initial=np.inf
        )
        most = np.maximum(2 * span, LEAST_JUMP) if in_logs else np.where(span > 0, 2 * span, np.inf)
        jumps = (np.abs(values - _before(values, grid)[0]) > most[..., None]) & ~fitted
        text = (
            f"The covariate {name} jumps after {through} far more than it varied in all the fitted "
            "years, so check that it keeps its unit. It first does so for"
        )
        of_areas = replace(grid, sex=UNLABELLED, cause=UNLABELLED)
        yield from noted(text, of_areas.first_years(np.any(jumps, axis=1)))


def later_year_notes(findings: Iterable[Finding], through: int) -> list[Note]:
    """Of the findings that the data have only once the years after ``through`` are added."""
    places = []
    for found in (f for f in findings if f.year is None or f.year > through):
        fell = found.fault in (Fault.STEP, Fault.ODD_YEARS) and found.change < 0
        if fault := _FAULTS_OF_LATER_YEARS.get(Fault.DIP if fell else found.fault):
            places.append(f"{fault} for {found.note().places[0]}")
    text = (
        f"Excess deaths rest on years after {through} whose data look faulty (correct them, or "
        "leave their deaths blank). There are"
    )
    return noted(text, places)


def _before(values: Floats, grid: Grid) -> tuple[Floats, np.ndarray]:
    """The last known value before each, and how many years earlier it was."""
    last = previous(~np.isnan(values))
    return np.where(last < 0, np.nan, at(values, last)), grid.years - grid.years[last]


def _changes(people: Floats, earlier: Floats, years: Floats) -> Floats:
    """In logs and for each year, and 0 where unknown or within what chance can do."""
    beyond_chance: Mask = np.abs(np.sqrt(people) - np.sqrt(earlier)) > CHANCE_SDS / 2
    change = np.log((people + 1) / (earlier + 1)) / np.clip(years, 1, MOST_YEARS)
    return np.where(beyond_chance, change, 0)
