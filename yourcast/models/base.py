"""What all models share: the way they are fitted, and the `Fit` they return."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from yourcast import settings
from yourcast.data.panel import Panel, notes_of
from yourcast.design.formula import DEFAULT_RESPONSE, Formula
from yourcast.messages import merge, warn_of
from yourcast.models.blocks import Study
from yourcast.parallel import run_tasks
from yourcast.results.fit import Fit
from yourcast.results.surface import Surface

SECONDS_WORTH_WORKERS = 4.0


@dataclass(frozen=True)
class Task:
    """An independent part of a fit, and a rough guess of its time on one core."""

    run: Callable[[np.random.Generator], Surface]
    seconds: float


class Model(ABC):
    """A frozen description of a model."""

    def fit(
        self,
        panel: Panel,
        *,
        through: int | None = None,
        to: int | None = None,
        jobs: int | None = None,
        seed: int = 0,
        progress: bool = True,
    ) -> Fit:
        """Fit the model and forecast. Neither the model nor the panel changes.

        Args:
            panel: The data.
            through: The last year whose observations are used. By default, the last observed.
            to: The last year to forecast. By default, the panel's last year if that is after
                ``through``, and otherwise 20 years on.
            jobs: The number of processes; -1 is one for each core. By default, large fits use
                every core. Results do not depend on it.
            seed: Seeds any random numbers that the model draws.
            progress: Whether to show a progress bar on a terminal, if the fit takes a while.
        """
        started = time.perf_counter()
        model = self._resolved(panel) if isinstance(panel, Panel) else self
        formula = model._formula()
        study = Study.of(panel, formula, through, to)
        tasks = model._tasks(study)
        seeds = np.random.SeedSequence(settings.whole("seed", seed, least=0)).spawn(len(tasks))
        surfaces = run_tasks(
            _run,
            list(zip(tasks, seeds, strict=True)),
            jobs=jobs,
            heavy=sum(task.seconds for task in tasks) > SECONDS_WORTH_WORKERS,
            progress=progress,
        )
        notes = merge([*study.notes, *(note for surface in surfaces for note in surface.notes)])
        warn_of(notes)
        response = formula.response.text
        return Fit(
            model,
            study.through,
            study.to,
            time.perf_counter() - started,
            surfaces,
            (*notes_of(panel), *notes),
            model._facts(surfaces),
            "Log mortality" if response == DEFAULT_RESPONSE else response,
            formula.is_logarithm,
        )

    def _resolved(self, panel: Panel) -> Self:
        """The model with any defaults that depend on the panel filled in."""
        return self

    @abstractmethod
    def _formula(self) -> Formula: ...

    @abstractmethod
    def _tasks(self, study: Study) -> list[Task]: ...

    @abstractmethod
    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        """The model's lines in the summary."""


def _run(seeded: tuple[Task, np.random.SeedSequence]) -> Surface:
    task, seed = seeded
    return task.run(np.random.default_rng(seed))
