"""A fit under other futures of its covariates, and what its reader should be told."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import MEASURES
from yourcast.design.response import evaluate
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing, merge
from yourcast.results.fit_results import FitResults
from yourcast.results.scenarios.futures import Multiples, StatedValues
from yourcast.results.scenarios.paths import changed, term_values
from yourcast.results.surface import Surface

ASSOCIATION = Note(
    "A scenario shows association, not cause. It assumes that mortality goes with the covariate "
    "as it did in the fitted years, which a deliberate change need not bring about"
)
# How far beyond its fitted values a term may go, in multiples of their range.
FAR = 1.0


def under_scenario(fit: FitResults, covariates: object) -> FitResults:
    grids = [surface.grid for surface in fit.surfaces]
    start = int(grids[0].years[grids[0].years <= fit.through][-1])
    future = (
        Multiples(covariates, start)
        if isinstance(covariates, Mapping)
        else StatedValues(covariates, grids, start)
    )
    names = _used(fit.surfaces, future.names)
    notes, surfaces = [ASSOCIATION, *future.notes, *_unused_notes(future.names, names)], []
    for surface in fit.surfaces:
        grid = surface.grid
        for name in names:
            grid = future.applied(grid, name)
        notes += _cautions(surface, grid, names, fit.through)
        if isinstance(future, StatedValues):
            notes += (_gap_note(surface, name, future.on(grid, name)) for name in names)
        same = not grid.extended and not _differ(surface.grid, grid, names).any()
        surfaces.append(surface if same else changed(surface, grid, fit.through))
    lines = filter(None, [fit.facts.get("Scenario"), *map(future.describe, names)])
    found = merge(note for note in notes if note.places or note in (ASSOCIATION, *future.notes))
    return replace(
        fit,
        surfaces=surfaces,
        facts={**fit.facts, "Scenario": "\n".join(lines)},
        notes=(*fit.notes, *(note for note in found if note not in fit.notes)),
    )


def _used(surfaces: Sequence[Surface], names: Sequence[str]) -> list[str]:
    effects, columns = surfaces[0].effects, surfaces[0].grid.columns
    if effects is None and any(name in columns and name not in MEASURES for name in names):
        raise YourcastError(
            "This fit does not hold the effects of its covariates, since an earlier version saved "
            "it.\nFit the model again to make a scenario."
        )
    known = effects.covariates if effects else set()
    if not (used := [name for name in names if name in known]):
        remedy = f"Its covariates are {listing(sorted(known))}." if known else ""
        raise YourcastError(
            f"The fit does not use {listing(names) or 'anything that the scenario names'}, so "
            "nothing would change.\n"
            + (remedy or 'Fit a model with a covariate, as in Auto("log(tobacco)").')
        )
    return used


def _unused_notes(names: Sequence[str], used: Collection[str]) -> list[Note]:
    text = "The fit does not use these as covariates, so the scenario leaves them out"
    return [Note(text, (name,), name not in MEASURES) for name in names if name not in used]


def _differ(before: Grid, after: Grid, names: Collection[str]) -> Mask:
    pairs = ((before.columns[name], after.columns[name]) for name in names)
    return np.any([(old != new) & ~np.isnan(new) for old, new in pairs], axis=0)


def _cautions(surface: Surface, grid: Grid, names: Collection[str], through: int) -> Iterator[Note]:
    """Refuses a change to the fitted rates. The notes may have no places."""
    effects = surface.effects
    assert effects is not None
    covered = surface.covered & grid.present[..., None] & np.ones(grid.shape, dtype=bool)
    fitted, acts = covered & (grid.years <= through), np.zeros(grid.shape[:2], dtype=bool)
    for k, term in enumerate(effects.terms):
        old, new = term_values(term, surface.grid), evaluate(term, grid, covered)
        known = covered & ~np.isnan(old)
        moves = known & (old != new)
        if (moves & fitted).any():
            place = grid.describe(*np.argwhere(moves & fitted)[0])
            raise YourcastError(
                f"The scenario changes {term.text} in a fitted year, first for {place}.\n"
                f"Change only the years after {through - term.lag}, or correct the data and fit "
                "again."
            )
        acts |= (moves & (effects.mean[:, :, k] != 0)).any(axis=-1)
        low = old.min(axis=-1, where=known & fitted, initial=np.inf, keepdims=True)
        high = old.max(axis=-1, where=known & fitted, initial=-np.inf, keepdims=True)
        far = moves & (np.maximum(low - new, new - high) > FAR * (high - low))
        text = (
            f"The scenario takes {term.text} far outside its range in the fitted years, so its "
            "effect rests on the form of the formula more than on the data"
        )
        yield Note(text, grid.places(far.any(axis=-1)), serious=True)
    idle = _differ(surface.grid, grid, names).any(axis=-1) & grid.present & ~acts
    text = (
        "The scenario changes nothing where the fit has no effect of the covariate, or where a "
        "lag puts the change after the forecast"
    )
    whole_areas = idle & ~acts.any(axis=-1, keepdims=True)
    yield Note(text, grid.places(idle), serious=bool(whole_areas.any()))
    text = "Some models of the average lack the covariate, and count as showing no effect of"
    yield Note(text, tuple(sorted(effects.diluted & {*names})), serious=True)


def _gap_note(surface: Surface, name: str, stated: Floats) -> Note:
    """Where a covariate would jump back to the fit's own path."""
    assert surface.effects is not None
    grid = surface.grid
    lag = min(term.lag for term in surface.effects.terms if name in term.variables)
    begun = np.logical_or.accumulate(~np.isnan(stated) & (stated != grid.columns[name]), axis=-1)
    gaps = begun & np.isnan(stated) & (grid.years <= grid.years[-1] - lag)
    text = f"The scenario leaves out some later years, in which {name} goes back to the fit's own"
    return Note(text, grid.places(gaps.any(axis=-1) & grid.present), serious=True)
