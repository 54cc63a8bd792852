"""What all models share: the way they are fitted, and the `Fit` they return."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from yourcast import settings
from yourcast.data.panel import Panel, notes_of
from yourcast.design.formula import DEFAULT_RESPONSE, Formula
from yourcast.design.response import Observing
from yourcast.errors import YourcastError
from yourcast.messages import merge, warn_of
from yourcast.models.blocks import Study
from yourcast.parallel import Workers
from yourcast.results.fit import Fit
from yourcast.results.surface import Surface


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A frozen description of a model.

    Attributes:
        year_weights: ``{year: weight}``, to trust some years less. 0 leaves a year out.
    """

    year_weights: Mapping[int, float] | None = None

    def __post_init__(self) -> None:
        if self.year_weights is not None:
            checked = settings.numbered("year_weights", self.year_weights, settings.non_negative)
            settings.assign(self, year_weights=checked)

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
        workers = Workers(jobs, seed, progress)
        model, study = self._study(panel, through, to)
        formula = model._formula()
        surfaces = model._surfaces(study, workers)
        notes = merge([*study.notes, *(note for surface in surfaces for note in surface.notes)])
        warn_of(notes)
        response = formula.response.text
        return Fit(
            model,
            study.through,
            study.to,
            time.perf_counter() - started,
            panel,
            surfaces,
            (*notes_of(panel), *notes),
            model._facts(surfaces),
            "Log mortality" if response == DEFAULT_RESPONSE else response,
            formula.is_logarithm,
        )

    def _study(self, panel: Panel, through: int | None, to: int | None) -> tuple[Self, Study]:
        if not isinstance(panel, Panel):
            raise YourcastError(
                f"A model needs a Panel, not a {type(panel).__name__}.\nUse yourcast.read."
            )
        model = self._resolved(panel)
        return model, Study.of(panel, model._formula(), through, to, model._observing())

    def _resolved(self, panel: Panel) -> Self:
        """The model with any defaults that depend on the panel filled in."""
        return self

    def _joined(self) -> tuple[str, ...]:
        """The labels, of area, sex and cause, across which populations inform each other."""
        return ("area",)

    def _observing(self) -> Observing:
        return Observing(year_weights=self.year_weights or {})

    @abstractmethod
    def _formula(self) -> Formula: ...

    @abstractmethod
    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]: ...

    @abstractmethod
    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        """The model's lines in the summary."""
