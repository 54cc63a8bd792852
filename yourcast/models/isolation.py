"""Finding the populations that stop a part from being fitted, and fitting the others."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from yourcast.data.labels import Place, Population
from yourcast.errors import YourcastError
from yourcast.parallel import WorkersLost

Result = TypeVar("Result")

ROUNDS_BEFORE_SWEEP = 3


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
