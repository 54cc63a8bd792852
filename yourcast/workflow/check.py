"""What a panel holds, and what in it looks wrong, before any fit."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import COUNTS, describe
from yourcast.messages import Note, Text, counted, layout, listing, merge
from yourcast.panel import Panel, data_of

# A jump is a change by more than this factor, and by more sds of counting than chance allows.
TOTAL_JUMP, CELL_JUMP, EXPOSURE_JUMP, CHANCE_SDS = 1.25, 3.0, 1.25, 5.0
LEAST_EXPOSURE = 1000
FEW_YEARS = 10
OLD_AGE = 95


def findings(panel: Panel) -> Text:
    counts = [name for name in COUNTS if name in data_of(panel).frame]
    last = data_of(panel).last_year_with(["deaths"]) if "deaths" in counts else None
    facts = {
        "Areas": f"{len(panel.areas):,}: {listing(panel.areas, '; ')}",
        "Sexes": listing(panel.sexes),
        "Causes": f"{len(panel.causes):,}: {listing(panel.causes, '; ')}",
        "Ages": _ages(panel.ages),
        "Years": _years(panel, last),
    }
    notes = list(data_of(panel).notes)
    if last is None:
        notes.append(Note("There are no deaths, so a model needs another response", serious=True))
    else:
        tally: Counter[str] = Counter()
        grids = list(data_of(panel).grids(counts, last))
        if gaps := _gaps(grids):
            notes.append(Note("Gaps, in which no age is observed", gaps))
        for grid in grids:
            tally.update(_tally(grid))
            notes += [note for note in _problems(grid) if note.places]
        facts |= _coverage(tally)
    if "exposure" not in counts:
        text = "There is no exposure: add it with --exposure FILE, or use the model apc"
        notes.append(Note(text, serious=True))
    facts["Covariates"] = "\n".join(_covariate(panel, name) for name in panel.covariates)
    if graph := data_of(panel).graph:
        facts["Neighbours"] = counted(len(graph.edges), "link")
        if islands := graph.islands():
            notes.append(Note("Islands, which have no neighbours", tuple(islands)))
    return layout(facts, sorted(merge(notes), key=lambda note: note.serious))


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


def _coverage(tally: Counter[str]) -> dict[str, str]:
    observed = tally["observed"]
    return {
        "Coverage": f"{counted(tally['populations'], 'population')}; {observed:,} of "
        f"{tally['cells']:,} cells observed ({observed / max(tally['cells'], 1):.1%}), "
        "from each population's first year",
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
    spans = _spans(grid, np.any(holes, axis=1))
    yield Note(
        "Years that lack some ages", tuple(f"{grid.describe(a)}, {s}" for a, s in spans.items())
    )
    if holes.any() and (deaths == 1).any() and not (deaths == 0).any():
        text = "Zeros seem to have been left out, which raises the rates, so add them for"
        yield Note(text, (describe("all", grid.sex, grid.cause),), serious=True)
    empty = observed.any(axis=2) & (np.nansum(deaths, axis=2) == 0)
    yield Note("Ages with zero deaths in every year", grid.places(empty))

    exposure = grid.columns.get("exposure")
    if exposure is not None:
        unexposed = ~np.isnan(deaths) & np.isnan(exposure)
        text = "Deaths without exposure, which stop a fit"
        spans = _spans(grid, np.any(unexposed, axis=1))
        yield Note(text, tuple(f"{grid.describe(a)}, {s}" for a, s in spans.items()), serious=True)
        lost = (deaths > 0) & (exposure == 0)
        yield Note("Deaths with zero exposure, which are not fitted", grid.places(lost), True)
        high = (deaths > exposure) & (exposure > 0) & (grid.ages < OLD_AGE)[:, None]
        yield Note(f"More deaths than exposure below age {OLD_AGE}", grid.places(high), True)
        yield Note("Suspicious jumps in population", _exposure_jumps(grid), serious=True)
        observed = observed & ~unexposed
    at_risk = np.where(observed, 1.0 if exposure is None else exposure, 0)
    counts = np.where(observed, deaths, 0)
    text = "Suspicious jumps in mortality over all ages (see year_weights and breaks)"
    yield Note(text, _total_jumps(grid, counts, at_risk), serious=True)
    text = "Cells far from both the years beside them"
    yield Note(text, _spikes(grid, counts, at_risk), serious=True)


def _spans(grid: Grid, marked: Mask) -> dict[int, str]:
    """For each area, the runs of years that a mask, (C, T), marks."""
    found = {}
    for area in np.flatnonzero(marked.any(axis=1)).tolist():
        pairs = zip(marked[area], grid.years, strict=True)
        runs = [[y for _, y in run] for on, run in groupby(pairs, lambda pair: pair[0]) if on]
        spans = (f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs)
        found[area] = listing(spans, most=4)
    return found


def _gaps(grids: list[Grid]) -> tuple[str, ...]:
    """An area is named once if all of its populations have the same gaps."""
    found: dict[str, dict[str, str]] = {}
    for grid in grids:
        years = np.any(_observed(grid), axis=1)
        spans = _spans(grid, np.logical_or.accumulate(years, axis=1) & ~years)
        for index, area in enumerate(grid.areas):
            found.setdefault(area, {})[grid.describe(index)] = spans.get(index, "")
    for area, populations in found.items():
        if len(alike := set(populations.values())) == 1:
            found[area] = {describe(area, "all", "all"): alike.pop()}
    return tuple(f"{name}, {s}" for spans in found.values() for name, s in spans.items() if s)


def _log_ratio(deaths: Floats, exposure: Floats, other: Floats, other_exposure: Floats) -> Floats:
    """The log of one rate over another, or 0 if counting alone could explain it."""
    with np.errstate(all="ignore"):
        change = np.log((deaths + 0.5) / exposure * other_exposure / (other + 0.5))
        # On the scale of square roots, a count's sd is a half however small it is.
        ratio = exposure / other_exposure
        sds = 2 * (np.sqrt(deaths + 0.375) - np.sqrt((other + 0.375) * ratio)) / np.sqrt(1 + ratio)
    return np.where(np.isfinite(change) & (np.abs(sds) > CHANCE_SDS), change, 0)


def _total_jumps(grid: Grid, deaths: Floats, exposure: Floats) -> tuple[str, ...]:
    """Deaths are set against those that each area's average rates would give."""
    rates = deaths.sum(axis=2, keepdims=True) / np.maximum(
        exposure.sum(axis=2, keepdims=True), 1e-9
    )
    total, expected = deaths.sum(axis=1), (rates * exposure).sum(axis=1)
    before = _previous(expected > 0)
    earlier = (np.take_along_axis(x, before, axis=1) for x in (total, expected))
    change = _log_ratio(total, expected, *earlier)
    # More change is allowed across a gap, or between periods of several years.
    apart = np.maximum(grid.years - grid.years[before], 1)
    return _largest(grid, change, np.log(TOTAL_JUMP) * np.sqrt(apart))


def _exposure_jumps(grid: Grid) -> tuple[str, ...]:
    exposure = grid.columns["exposure"]
    both = ~np.isnan(exposure[..., 1:] + exposure[..., :-1])
    now, before = (
        np.where(both, x, 0).sum(axis=1) for x in (exposure[..., 1:], exposure[..., :-1])
    )
    sizeable = (np.maximum(now, before) > LEAST_EXPOSURE) & (np.minimum(now, before) > 0)
    change = np.log(np.divide(now, before, out=np.ones_like(now), where=sizeable))
    return _largest(grid, np.pad(change, [(0, 0), (1, 0)]), np.log(EXPOSURE_JUMP) * grid.step**0.5)


def _spikes(grid: Grid, deaths: Floats, exposure: Floats) -> tuple[str, ...]:
    inner = deaths[..., 1:-1], exposure[..., 1:-1]
    back = _log_ratio(*inner, deaths[..., :-2], exposure[..., :-2])
    ahead = _log_ratio(*inner, deaths[..., 2:], exposure[..., 2:])
    change = np.zeros(deaths.shape)
    change[..., 1:-1] = np.where(
        back * ahead > 0, np.sign(back) * np.minimum(abs(back), abs(ahead)), 0
    )
    return _largest(grid, change, np.log(CELL_JUMP))


def _previous(marked: Mask) -> Integers:
    """The index of the last marked year before each, or of the first year if there is none."""
    latest = np.maximum.accumulate(np.where(marked, np.arange(marked.shape[1]), 0), axis=1)
    return np.pad(latest[:, :-1], [(0, 0), (1, 0)])


def _largest(grid: Grid, change: Floats, limit: Floats | float) -> tuple[str, ...]:
    """Name the log changes beyond a limit, (C, T) or (C, A, T), the largest first."""
    found = sorted(np.argwhere(np.abs(change) > limit).tolist(), key=lambda i: -abs(change[*i]))
    return tuple(
        f"{grid.describe(i[0], i[1] if len(i) > 2 else None, i[-1])} (×{np.exp(change[*i]):.3g})"
        for i in found
    )
