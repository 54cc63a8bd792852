"""A fit under other futures of its covariates, and what its reader should be told."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.data.alignment import Alignment, GivenTable
from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS, MEASURES
from yourcast.design.response import evaluate
from yourcast.messages import Note, YourcastError, listing, merge, noted
from yourcast.results.beliefs.paths import unmet
from yourcast.results.context import Context
from yourcast.results.fit_results import FitResults
from yourcast.results.revision import Relatives
from yourcast.results.scenarios.paths import changed, term_values
from yourcast.results.surface import Surface

ASSOCIATION = Note(
    "A scenario shows association, not cause. It assumes that mortality goes with the covariate "
    "as it did in the fitted years, which a deliberate change need not bring about"
)
# How far beyond its fitted values a term may go, in multiples of their range.
FAR = 1.0
# Values that have been through a text file are not changed by its rounding.
ROUNDING = 1e-10


def under_scenario(fit: FitResults, covariates: Mapping[str, object] | GivenTable) -> FitResults:
    context, grids = Context.of(fit), [surface.grid for surface in fit.surfaces]
    start = int(grids[0].years[grids[0].years <= fit.through][-1])
    given = covariates.columns if isinstance(covariates, GivenTable) else list(covariates)
    names, lines = _used(fit.surfaces, given), [fit.facts.get("Scenario")]
    notes = [ASSOCIATION, *_unused_notes(given, names)]
    for name in names:
        if isinstance(covariates, GivenTable):
            table = Alignment(covariates, context.populations, fit.totals)
            grids, found = _stated(fit, grids, table, name, start)
            lines, notes = [*lines, f"{name} as given in a table"], notes + found
        else:
            knots = _knots(name, covariates[name], start)
            grids = [_multiplied(grid, name, {start: 1.0, **knots}) for grid in grids]
            steps = (f"{times:g} by {year}" for year, times in knots.items())
            lines.append(f"{name} times {', '.join(steps)}")
    surfaces = []
    for surface, grid in zip(fit.surfaces, grids, strict=True):
        notes += _cautions(surface, grid, names, fit.through)
        same = not grid.extended and not _differ(surface.grid, grid, names).any()
        surfaces.append(surface if same else changed(surface, grid, fit.through))
    new = replace(
        fit, surfaces=surfaces, facts={**fit.facts, "Scenario": "\n".join(filter(None, lines))}
    )
    reason = "the scenario has moved them (make the scenario first, and then give the beliefs)"
    notes += unmet(context.beliefs, Context.of(new).fitted, reason)
    return replace(new, notes=(*fit.notes, *(n for n in merge(notes) if n not in fit.notes)))


def _knots(name: str, given: object, start: int) -> Mapping[int, float]:
    knots = settings.numbered(f"The scenario for {name}", given, settings.non_negative)
    if min(knots, default=start) <= start:
        raise YourcastError(
            f"The scenario for {name} needs years after the last fitted one, {start}.\n"
            f"Write {{'{name}': {{{start + 20}: 0.5}}}} to halve it by {start + 20}."
        )
    return knots


def _multiplied(grid: Grid, name: str, knots: Mapping[int, float]) -> Grid:
    from scipy.interpolate import PchipInterpolator

    years, times = zip(*knots.items(), strict=True)
    # A level step at each end makes the path leave and arrive without a kink.
    curve = PchipInterpolator([years[0] - 1, *years, years[-1] + 1], np.pad(times, 1, "edge"))
    multiple = curve(grid.years.clip(years[0], years[-1]))
    in_logs = name in grid.extended and grid.extended[name].logs
    return _with(grid, name, grid.columns[name] * multiple, 1.0 if in_logs else multiple)


def _stated(
    fit: FitResults, grids: Sequence[Grid], table: Alignment, name: str, start: int
) -> tuple[list[Grid], list[Note]]:
    """With the table's values. A total or part that it leaves as it was follows the others."""
    if text := table.given.text_columns.get(name):
        raise YourcastError(f"The scenario's {name} has text such as {text}.\nGive numbers.")
    notes, values, stated = [*table.notes, *table.unused_years(grids[0])], [], []
    for surface, grid in zip(fit.surfaces, grids, strict=True):
        wanted, own = "year" in table.given.frame or grid.years > start, grid.columns[name]
        stated.append(new := np.where(wanted, table.on(grid, name), np.nan))
        values.append(np.where(np.isnan(new) | np.isclose(new, own, ROUNDING, 0), own, new))
        notes += _gap_notes(surface, name, new)
    # Changes pass on as shares if they can, which keeps the covariate positive.
    positive = not any((grid.columns[name] <= 0).any() for grid in grids)
    units = [grid.columns[name] if positive else 1 for grid in grids]
    own_changes = [
        ((x - g.columns[name]) / u)[None] for x, g, u in zip(values, grids, units, strict=True)
    ]
    changes, followers, _ = Relatives(fit.surfaces, fit.totals, LABELS[:2]).passed_on(own_changes)
    text = f"The scenario leaves these as they were, so their {name} follows their total or parts"
    notes += noted(text, followers, serious=False)
    text = (
        f"The scenario changes {name} for some causes only (so pass sum_causes=True, or leave out "
        "the column cause), and does not reach the total or the other causes of"
    )
    notes += noted(text, Relatives(fit.surfaces, fit.totals, LABELS[2:]).passed_on(changes)[1])
    moved = []
    for grid, new, given, unit, (had,), (change,) in zip(
        grids, values, stated, units, own_changes, changes, strict=True
    ):
        follows = (np.nan_to_num(had) == 0) & (np.nan_to_num(change) != 0)
        moved.append(
            _with(grid, name, np.where(follows, new + change * unit, new), np.isnan(given) * 1.0)
        )
    return moved, notes


def _with(grid: Grid, name: str, values: Floats, error_scale: Floats | float) -> Grid:
    extended = dict(grid.extended)
    if errors := extended.get(name):
        extended[name] = replace(errors, scale=errors.scale * error_scale)
    return replace(grid, columns={**grid.columns, name: values}, extended=extended)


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
    """Refuses a change to the fitted rates."""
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
        yield from noted(text, grid.places(far.any(axis=-1)))
    idle = _differ(surface.grid, grid, names).any(axis=-1) & grid.present & ~acts
    text = (
        "The scenario changes nothing where the fit has no effect of the covariate, or where a "
        "lag puts the change after the forecast"
    )
    whole_areas = idle & ~acts.any(axis=-1, keepdims=True)
    yield from noted(text, grid.places(idle), serious=bool(whole_areas.any()))
    text = "Some models of the average lack the covariate, and count as showing no effect of"
    yield from noted(text, sorted(effects.diluted & {*names}))


def _gap_notes(surface: Surface, name: str, stated: Floats) -> list[Note]:
    """Where a covariate would jump back to the fit's own path."""
    assert surface.effects is not None
    grid = surface.grid
    lag = min(term.lag for term in surface.effects.terms if name in term.variables)
    begun = np.logical_or.accumulate(~np.isnan(stated) & (stated != grid.columns[name]), axis=-1)
    gaps = begun & np.isnan(stated) & (grid.years <= grid.years[-1] - lag)
    text = f"The scenario leaves out some later years, in which {name} goes back to the fit's own"
    return noted(text, grid.places(gaps.any(axis=-1) & grid.present))
