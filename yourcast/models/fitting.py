"""One fit from start to end: its parts, what becomes of each, and the `Fit` that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from yourcast.data.cells import describe
from yourcast.data.panel import Panel, notes_of
from yourcast.design.formula import DEFAULT_RESPONSE
from yourcast.errors import YourcastError
from yourcast.messages import Note, counted, listing, merge
from yourcast.models.blocks import Study
from yourcast.models.isolation import fit_the_rest
from yourcast.models.parts import Part
from yourcast.parallel import Workers
from yourcast.results.fit import Fit
from yourcast.results.sums import Population
from yourcast.results.surface import Surface

if TYPE_CHECKING:
    from yourcast.models.base import Model

REASONS_IN_SUMMARY = 5


@dataclass(frozen=True)
class Outcome:
    """What came of a part. ``notes`` are those besides the surfaces' own."""

    surfaces: Sequence[Surface] = ()
    notes: Sequence[Note] = ()
    failures: Mapping[Population, str] = field(default_factory=dict)


def fit_part(model: "Model", part: Part, skip_failures: bool, workers: Workers) -> Outcome:
    def fit(populations: Sequence[Population]) -> Outcome:
        study = part.among(populations)
        try:
            return Outcome(model._surfaces(study, workers.keyed(part.labels)), study.notes)
        except np.linalg.LinAlgError as error:
            places = listing((describe(*labels) for labels in populations), "; ", most=3)
            raise YourcastError(
                f"The fit of {places} broke down ({error}).\n"
                "Look for values that are out by many orders of magnitude."
            ) from None

    if not skip_failures:
        return fit(part.populations)
    outcome, failures = fit_the_rest(fit, part.populations, partial(_has_data, part))
    return replace(outcome or Outcome(), failures=failures)


def assemble(
    model: "Model", panel: Panel, study: Study, outcomes: Sequence[Outcome], seconds: float
) -> Fit:
    surfaces = [surface for outcome in outcomes for surface in outcome.surfaces]
    reasons = study.failures | {p: why for o in outcomes for p, why in o.failures.items()}
    if not surfaces:
        raise YourcastError(next(iter(reasons.values())))
    failures = sorted((*labels, " ".join(why.splitlines())) for labels, why in reasons.items())
    notes = [
        *_failure_notes(failures),
        *study.notes,
        *(note for outcome in outcomes for note in outcome.notes),
        *(note for surface in surfaces for note in surface.notes),
    ]
    formula = model._formula()
    return Fit(
        model,
        study.through,
        study.to,
        seconds,
        panel,
        surfaces,
        (*notes_of(panel), *merge(notes)),
        model._facts(surfaces),
        "Log mortality" if formula.response.text == DEFAULT_RESPONSE else formula.response.text,
        formula.is_logarithm,
        failures,
    )


def _has_data(part: Part, population: Population) -> bool:
    return bool(part.among([population]).blocks[0].response.observed.any())


def _failure_notes(failures: Sequence[tuple[str, str, str, str]]) -> list[Note]:
    if not failures:
        return []
    text = f"{counted(len(failures), 'population')} could not be fitted (see the failures table)"
    places = tuple(describe(area, sex, cause) for area, sex, cause, _ in failures)
    reasons = list(dict.fromkeys(reason for *_, reason in failures))[:REASONS_IN_SUMMARY]
    return [Note(text, places, serious=True), *(Note(why.removesuffix(".")) for why in reasons)]
