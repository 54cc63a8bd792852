"""The tables that were asked for by name, which the methods of `Fit` work out."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import pandas as pd

from yourcast.data.labels import LABELS, Population
from yourcast.errors import YourcastError
from yourcast.fit import Fit
from yourcast.messages import Note
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.report.catalogue import OFFERS
from yourcast.report.charts import trend_charts
from yourcast.report.requests import Request, parameters
from yourcast.results.draws.causes import SUM_OF_CAUSES
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.population.exposures import Exposures

MOST_AGES_CHARTED = 4


class Answer:
    """A request, with any of the report's ``shared`` arguments that it does not give itself."""

    def __init__(self, request: Request, joint: JointForecast, shared: Mapping[str, Any]) -> None:
        self.request, self._joint, self._offer = request, joint, OFFERS[request.name]
        own = request.values({label for labels in joint.populations for label in labels})
        used = {name: shared[name] for name in _sharing(request) if shared.get(name) is not None}
        takes_its_own = "exposure" in parameters(request.name)
        self._weights = (
            shared["exposure"] if shared["coherent_over"] and not takes_its_own else None
        )
        self._arguments = {**used, **self._offer.defaults(joint), **own}

    @property
    def meaning(self) -> str:
        detail = self.request.detail
        return f"{self._offer.meaning}.{f' Asked for with {detail}.' if detail else ''}"

    def table(self, draws: int) -> tuple[pd.DataFrame, list[Note]]:
        fit = _NotingFit(self._joint.fit, self._weights)
        table = getattr(fit, self.request.name)(**self._arguments | {"draws": draws})
        return table.reset_index() if any(table.index.names) else table, fit.noted

    def charts(self, table: pd.DataFrame) -> list[tuple[Population, str]]:
        """A sum over areas or sexes has none, since it has no row on the page."""
        shown, joint = self._offer.chart, self._joint
        ages = table["age"].nunique() if "age" in table else 1
        if not shown or ages > MOST_AGES_CHARTED or not {"area", "sex"} <= set(table):
            return []
        if "cause" not in table:
            whole = joint.all_causes if "cause" not in self._arguments else None
            table = table.assign(cause=whole or SUM_OF_CAUSES)
        known = table.groupby(list(LABELS))[shown.indicator.expected].transform("count") > 0
        shown = shown._replace(detail=self.request.detail)
        return trend_charts(table[known], shown, joint.fit.through)


def answers(
    asked: Collection[Request],
    joint: JointForecast,
    shared: Mapping[str, Any],
    taken: Collection[str],
) -> dict[str, Answer]:
    """By the names of their files. Each is tried on one draw, so that a refusal comes early."""
    found: dict[str, Answer] = {}
    for request in asked:
        if request.name in taken and not request.arguments:
            continue
        try:
            answer = Answer(request, joint, shared)
            answer.table(min(joint.sampling.draws, 1))
        except YourcastError as error:
            if not request.optional:
                raise YourcastError(f"--table {request.name}: {error}") from None
            reason = " ".join(str(error).splitlines()).removesuffix(".")
            joint.notes.append(Note(f"There is no {request.name}.csv. {reason}"))
            continue
        names = (request.name + f"_{number}" * (number > 1) for number in count(1))
        found[next(name for name in names if name not in (*taken, *found))] = answer
    return found


def _sharing(request: Request) -> set[str]:
    """The arguments that a table takes from the report's flags."""
    names = set(parameters(request.name))
    if request.name == "years_of_life_lost":
        # Its standard is a life table, and with that or a limit it needs no other.
        weighted = {"limit", "standard"} & set(request.arguments)
        return names - {"standard", *(["close", "sum_causes"] if weighted else [])}
    return names


@dataclass(frozen=True, eq=False, repr=False)
class _NotingFit(Fit):
    """Keeps every note of its tables, where a `Fit` only warns of the serious ones.

    ``weights`` is the future population by which areas and sexes are added up.
    """

    weights: Source | Panel | None = None
    noted: list[Note] = field(default_factory=list)

    @contextmanager
    def _joint(
        self, draws: int | None = None, seed: int = 0, coherent: Causes = False
    ) -> Iterator[JointForecast]:
        joint = JointForecast(self._results, draws, seed, coherent)
        Exposures(joint, self.weights)
        yield joint
        self.noted.extend(joint.notes)
