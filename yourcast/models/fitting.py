"""One fit from start to end: its parts, what becomes of each, and the results that they make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from yourcast.checks.findings import Finding, notes_of, unexplained
from yourcast.checks.results import rate_notes
from yourcast.data.labels import COUNTS, Place, Population, describe
from yourcast.design.formula import DEFAULT_RESPONSE, Formula
from yourcast.messages import Note, YourcastError, counted, listing, merge
from yourcast.models.blocks import Study
from yourcast.models.parts import Part
from yourcast.panel import Panel, data_of
from yourcast.parallel import Workers, WorkersLost
from yourcast.results.fit_results import FitResults, PartResults
from yourcast.results.intervals import TAILS, quantile_of
from yourcast.results.scenarios.paths import with_covariate_errors
from yourcast.results.surface import Surface

REASONS_IN_SUMMARY = 5
Result = TypeVar("Result")

ROUNDS_BEFORE_SWEEP = 3


@dataclass(frozen=True)
class Fitter:
    """A model, and what it contributes to a fit. See the methods of `Model`."""

    model: Any
    formula: Callable[[], Formula]
    parts: Callable[[Study], list[Part]]
    surfaces: Callable[[Study, Workers], list[Surface]]
    facts: Callable[[Sequence[Surface]], dict[str, str]]


def fit_part(fitter: Fitter, part: Part, skip_failures: bool, workers: Workers) -> PartResults:
    def fit(populations: Sequence[Population]) -> PartResults:
        study = part.among(populations)
        try:
            surfaces = fitter.surfaces(study, workers.keyed(part.labels))
        except np.linalg.LinAlgError as error:
            places = [describe(*labels) for labels in populations]
            raise YourcastError(
                f"The fit of {listing(places, '; ', most=3)} broke down ({error}).\n"
                "Look for values that are out by many orders of magnitude.",
                kind="not converged",
                places=places,
            ) from None
        surfaces = [with_covariate_errors(s, study.through) for s in surfaces]
        # Made here, so that they are kept with the part.
        found = [note for s in surfaces for note in cautions(s, fitter.formula(), study.through)]
        return PartResults(surfaces, [*study.notes, *found])

    if not skip_failures:
        return fit(part.populations)
    outcome, failures = fit_the_rest(fit, part.populations, partial(_has_data, part))
    return replace(outcome or PartResults(), failures=failures)


def cautions(surface: Surface, formula: Formula, through: int) -> list[Note]:
    if "log_rate" in surface.columns:  # A model of deaths alone has no rates.
        return []
    lower, upper = (quantile_of(surface, TAILS[end]) for end in ("lower_95", "upper_95"))
    grid, covered = surface.grid, surface.covered & surface.grid.present[..., None]
    log_rates = surface.log_rate, lower, upper
    return rate_notes(grid, covered, log_rates, through, formula.rate == COUNTS)


def assemble(
    fitter: Fitter,
    panel: Panel,
    study: Study,
    findings: Sequence[Finding],
    outcomes: Sequence[PartResults],
    seconds: float,
) -> FitResults:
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
    formula = fitter.formula()
    return FitResults(
        fitter.model,
        study.through,
        study.to,
        seconds,
        panel,
        surfaces,
        (
            *data_of(panel).notes,
            *merge([*notes_of(findings, notes), *unexplained(notes, findings)]),
        ),
        fitter.facts(surfaces),
        "Log mortality" if formula.response.text == DEFAULT_RESPONSE else formula.response.text,
        formula.is_logarithm,
        failures,
        data_of(panel).totals,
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


def fit_the_rest(
    fit: Callable[[Sequence[Population]], Result],
    populations: Sequence[Population],
    has_data: Callable[[Population], bool],
) -> tuple[Result | None, dict[Population, str]]:
    """The joint fit of as many as can be fitted, and the reason for each of the others.

    An error that names one population is that one's. If it names several, halving finds those that
    fail alone. If it names none, as with a bad setting or too large a problem, it is everyone's.
    """

    def attempt(chosen: Sequence[Population]) -> Result | YourcastError:
        try:
            return fit(chosen)
        except WorkersLost:
            raise
        except YourcastError as error:
            return error

    def failing_alone(chosen: Sequence[Population], error: YourcastError) -> dict[Population, str]:
        if len(chosen) == 1:
            return {chosen[0]: str(error)}
        found: dict[Population, str] = {}
        for half in (chosen[: len(chosen) // 2], chosen[len(chosen) // 2 :]):
            if isinstance(outcome := attempt(half), YourcastError):
                found |= failing_alone(half, outcome)
        return found

    def same_fault_in_all(error: YourcastError) -> dict[Population, str]:
        found = {}
        for population in left:
            outcome = attempt([population])
            if not isinstance(outcome, YourcastError) or outcome.kind != error.kind:
                return {}
            found[population] = str(outcome)
        return found

    left, rounds = list(populations), 0
    failures: dict[Population, str] = {}
    while left:
        if not isinstance(outcome := attempt(left), YourcastError):
            return outcome, failures
        places = {place.population for place in outcome.places if isinstance(place, Place)}
        named = [population for population in left if population in places]
        blamed = {}
        if len(named) == 1:
            # A fault that all share would otherwise take a round for each.
            rounds += 1
            shared = same_fault_in_all(outcome) if rounds == ROUNDS_BEFORE_SWEEP else {}
            blamed = shared or {named[0]: str(outcome)}
        elif named:
            alone = failing_alone(left, outcome)
            # One without data fails alone, but may yet be forecast from the others.
            blamed = {p: reason for p, reason in alone.items() if has_data(p)} or alone
        failures |= blamed or dict.fromkeys(left, str(outcome))
        left = [population for population in left if population not in failures]
    return None, failures
