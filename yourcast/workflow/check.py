"""What a panel holds, and what in it looks wrong, before any fit."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from yourcast.arrays import Mask
from yourcast.checks.counts import spans
from yourcast.checks.findings import notes_of
from yourcast.data.grid import Grid
from yourcast.data.labels import LEAST, describe, describe_row
from yourcast.data.succession import succession_notes
from yourcast.design.hidden import with_hidden_estimated
from yourcast.design.nominal import with_nominal_counts
from yourcast.design.response import unexposed_notes
from yourcast.messages import DOUBT, Note, Text, counted, layout, listing, merge, noted
from yourcast.models.base import Model, declared_by
from yourcast.models.screening import Declared
from yourcast.panel import Panel, data_of

FEW_YEARS = 10


def findings(panel: Panel, model: Model | None = None, through: int | None = None) -> Text:
    """With the ``model``'s weights and breaks, on the years ``through`` one, as its fit would."""
    data = data_of(panel)
    outcome = "rate" if data.has_only_rates else "deaths"
    columns = [name for name in (outcome, "exposure") if name in data.frame]
    last = data.last_year_with([outcome]) if outcome in columns else None
    facts = {
        "Areas": f"{len(panel.areas):,}: {listing(panel.areas, '; ')}",
        "Sexes": listing(panel.sexes),
        "Causes": f"{len(panel.causes):,}: {listing(panel.causes, '; ')}",
        "Ages": _ages(panel.ages),
        "Years": _years(panel, last),
        "Some rows": "\n".join(_rows(data.frame, columns)),
    }
    notes = [*data.notes, *succession_notes(data.successions)]
    if last is None:
        text = "There are no deaths: name them with --column deaths=HEADER, or fit another response"
        notes.append(Note(text, serious=True))
    else:
        tally: Counter[str] = Counter()
        grids = list(data.grids(columns, last))
        if hidden := data.frame.filter([LEAST]).count().sum():
            facts["Hidden"] = f"{counted(hidden, 'cell')}, each known to lie in a range"
        if data.has_only_rates:
            grids = [with_nominal_counts(grid, last) for grid in grids]
        estimated = [with_hidden_estimated(grid, np.ones(grid.shape, bool)) for grid in grids]
        notes += noted("Gaps, in which no age is observed", _gaps(estimated), serious=False)
        for grid in estimated:
            tally.update(_tally(grid))
            notes += [note for note in _problems(grid) if note.places]
        declared = declared_by([model]) if model else Declared()
        verdicts = declared.verdicts(grids, last if through is None else through)
        notes += notes_of(found for verdict in verdicts for found in verdict.findings)
        facts |= _coverage(tally, bool(hidden))
    if not data.has_exposure:
        text = "There is no exposure: add it with --exposure FILE, or use the model apc"
        notes.append(Note(text, serious=True))
    facts["Covariates"] = "\n".join(_covariate(panel, name) for name in panel.covariates)
    if graph := data.graph:
        facts["Neighbours"] = counted(len(graph.edges), "link")
        notes += noted("Islands, which have no neighbours", graph.islands(), serious=False)
    return layout(facts, sorted(merge(notes), key=lambda note: note.serious))


def doubts(panel: Panel) -> list[tuple[str, ...]]:
    """For each guess that was made in reading, the flags that would settle it."""
    return [note.places for note in data_of(panel).notes if note.kind == DOUBT]


def _rows(frame: pd.DataFrame, columns: list[str]) -> Iterator[str]:
    """The first, a middle and the last row that have numbers, to compare with the source."""
    known = np.flatnonzero(frame[columns[:1]].notna().all(axis=1))
    for row in np.unique(known[[0, len(known) // 2, -1]] if len(known) else []).tolist():
        values = (
            f"{name} {frame[name].iloc[row]:,.7g}".replace("nan", "unknown") for name in columns
        )
        yield f"{describe_row(frame, row)}: {listing(values)}"


def _ages(ages: tuple[int, ...]) -> str:
    shown = listing(ages, most=24) if len(ages) <= 24 else f"{listing(ages[:4])} … {ages[-1]}"
    return f"{counted(len(ages), 'group')}, starting at {shown}"


def _years(panel: Panel, last: int | None) -> str:
    step = data_of(panel).year_step
    text = f"{panel.years[0]} to {panel.years[-1]}" + f", every {step} years" * (step > 1)
    return text + (f"; deaths through {last}" if last and last < panel.years[-1] else "")


def _covariate(panel: Panel, name: str) -> str:
    if example := data_of(panel).text_columns.get(name):
        return f"{name}: text, such as {example}"
    last = data_of(panel).last_year_with([name])
    return f"{name}: " + ("blank" if last is None else f"through {last}")


def _tally(grid: Grid) -> dict[str, float]:
    deaths, observed = grid.columns["deaths"], _observed(grid)
    started = np.logical_or.accumulate(observed.any(axis=1), axis=1)
    return {
        "populations": len(grid.areas),
        "cells": (grid.present[:, :, None] & started[:, None]).sum(),
        "observed": observed.sum(),
        "zeros": (observed & (deaths == 0)).sum(),
    }


def _coverage(tally: Counter[str], hides: bool) -> dict[str, str]:
    observed = tally["observed"]
    return {
        "Coverage": f"{counted(tally['populations'], 'population')}; {observed:,} of "
        f"{tally['cells']:,} cells observed{' or hidden' * hides} "
        f"({observed / max(tally['cells'], 1):.1%}), from each population's first year",
        "Zeros": f"{counted(tally['zeros'], 'cell')} ({tally['zeros'] / max(observed, 1):.1%})",
    }


def _observed(grid: Grid) -> Mask:
    return ~np.isnan(grid.columns["deaths"]) & (grid.columns.get("exposure", 1) != 0)


def _problems(grid: Grid) -> Iterator[Note]:
    deaths, observed = grid.columns["deaths"], _observed(grid)
    years = np.any(observed, axis=1)
    if observed.any() and not np.nansum(deaths):
        text = "Every count is zero, so a fit skips"
        yield Note(text, (describe("all", grid.sex, grid.cause),), serious=True)
        return
    yield Note("No deaths are recorded for", grid.places(~years.any(axis=1)), serious=True)
    few = years.any(axis=1) & (years.sum(axis=1) < FEW_YEARS)
    yield Note(f"Fewer than {FEW_YEARS} years are observed for", grid.places(few))
    never = ~observed.any(axis=2) & years.any(axis=1)[:, None]
    yield Note("Ages that are never observed", grid.places(never))
    holes = years[:, None] & np.isnan(deaths) & np.any(observed, axis=2)[..., None]
    yield Note("Years that lack some ages", _with_years(grid, holes))
    empty = observed.any(axis=2) & (np.nansum(deaths, axis=2) == 0)
    yield Note("Ages with zero deaths in every year", grid.places(empty))

    exposure = grid.columns.get("exposure")
    if exposure is not None:
        unexposed = ~np.isnan(deaths) & np.isnan(exposure)
        yield Note("Deaths without exposure, which stop a fit", _with_years(grid, unexposed), True)
        text = "Deaths with zero exposure, which are not fitted"
        yield from unexposed_notes(text, grid, deaths, exposure)


def _with_years(grid: Grid, cells: Mask) -> tuple[str, ...]:
    """Name each area with marked cells, (C, A, T), and the runs of their years."""
    marked = np.any(cells, axis=1)
    areas = np.flatnonzero(marked.any(axis=1)).tolist()
    return tuple(f"{grid.describe(area)}, {spans(grid.years, marked[area])}" for area in areas)


def _gaps(grids: list[Grid]) -> tuple[str, ...]:
    """An area is named once if all of its populations have the same gaps."""
    found: dict[str, dict[str, str]] = {}
    for grid in grids:
        years = np.any(_observed(grid), axis=1)
        gaps = np.logical_or.accumulate(years, axis=1) & ~years
        for index, area in enumerate(grid.areas):
            runs = spans(grid.years, gaps[index]) if gaps[index].any() else ""
            found.setdefault(area, {})[grid.describe(index)] = runs
    for area, populations in found.items():
        if len(alike := set(populations.values())) == 1:
            found[area] = {describe(area, "all", "all"): alike.pop()}
    return tuple(f"{name}, {s}" for runs in found.values() for name, s in runs.items() if s)
