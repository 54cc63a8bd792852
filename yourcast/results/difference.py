"""The difference between two fits in any table, from draws that are paired."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from yourcast.messages import Note, YourcastError
from yourcast.results.context import Context
from yourcast.results.evaluator import Columns, DerivedTable, Rows, Statistic
from yourcast.results.fit_results import FitResults
from yourcast.results.population.people import PROJECTED
from yourcast.results.revision import paired
from yourcast.results.scenarios.scenario import ASSOCIATION

OWN_POPULATIONS = Note(
    "Each fit has the population that its own mortality leaves, so those who are saved die later. "
    "To give both the same, pass exposure=baseline.population(draws=0)"
)


@dataclass(frozen=True, kw_only=True)
class Difference(DerivedTable):
    """A ``table`` less the same of a ``baseline``, whose draws have the same random numbers."""

    table: DerivedTable
    baseline: Context

    @property
    def uses_people(self) -> bool:
        return self.table.uses_people

    def rows(self, context: Context) -> Iterator[Rows]:
        if getattr(self.table, "quantile", None) is not None:
            raise YourcastError("A difference has quantiles of its own.\nLeave out quantile.")
        notes = _comparison_notes(context.fit, self.baseline.fit)
        notes += [OWN_POPULATIONS] * (context.exposure == PROJECTED and self.table.NEEDS_PEOPLE)
        for new, old in zip(self.table.rows(context), self.table.rows(self.baseline), strict=True):
            if not new.statistics:
                context.require_rates("A difference")
            # Whole numbers and words say what a row is of.
            columns = {n: x for n, x in new.columns.items() if np.asarray(x).dtype.kind in "iuU"}
            names = [name for name in self.table.COMPARED if name in new.columns]
            for name in names:
                prefix = "" if name == names[0] else f"{name}_"
                columns |= _compared(name, prefix, new.columns[name], old.columns[name])
            kept = None if new.kept is None or old.kept is None else new.kept & old.kept
            if names:
                yield Rows(new.grid, new.axes, columns, [*notes, *new.notes, *old.notes], kept)

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.table.labelled(frame)


def _compared(name: str, prefix: str, new: Statistic, old: Statistic) -> Columns:
    difference = Statistic(lambda batch: new.draws(batch) - old.draws(batch), signed=True)
    changed, baseline = new.draws(None)[0], old.draws(None)[0]
    return {name: changed, f"{prefix}baseline": baseline, f"{prefix}difference": difference}


def _comparison_notes(changed: FitResults, baseline: FitResults) -> list[Note]:
    """Refuses fits of different cells. The notes are those of scenarios, and any that one lacks."""
    if _cells(changed) != _cells(baseline):
        raise YourcastError(
            "The two fits differ in their populations, ages or years, or in how they group them.\n"
            "Compare a fit with one that scenario or given made from it."
        )
    both = set(changed.notes) & set(baseline.notes) - {ASSOCIATION}
    # Each fit has given its own warnings already.
    notes = [replace(n, serious=False) for n in (*changed.notes, *baseline.notes) if n not in both]
    # Fits that come from one have the same past, and the same random numbers mean the same.
    for one, other in zip(changed.surfaces, baseline.surfaces, strict=True):
        past = one.grid.years <= max(changed.through, baseline.through)
        same = np.array_equal(one.log_rate[..., past], other.log_rate[..., past], equal_nan=True)
        if not same or one.family != other.family:
            text = (
                "The two fits were made separately, so their draws are not truly paired and the "
                "interval of the difference should not be used"
            )
            return [*notes, Note(text, serious=True)]
    return notes


def _cells(fit: FitResults) -> list[object]:
    grids = (surface.grid for surface in fit.surfaces)
    return [(g.areas, g.sex, g.cause, g.ages.tolist(), g.years.tolist()) for g in grids]


def for_pairing(fit: FitResults) -> FitResults:
    if "Beliefs" not in fit.facts:
        return fit
    return replace(fit, surfaces=[replace(s, paths=paired(s.paths)) for s in fit.surfaces])
