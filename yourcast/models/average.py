"""Averages of models (Girosi and King 2008, section 12.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.labels import LABELS
from yourcast.design.formula import Formula
from yourcast.messages import YourcastError, counted, listing
from yourcast.models.base import Model, fitter_of
from yourcast.models.blocks import Study
from yourcast.models.fitting import fit_part
from yourcast.models.mixture import Mixture
from yourcast.models.published import Takes
from yourcast.panel import Panel
from yourcast.parallel import Workers
from yourcast.results.surface import Surface


@dataclass(frozen=True)
class Average(Model):
    """The weighted mean of several models' log rates, in the cells that all of them cover.

    Its uncertainty is that of their mixture, so it grows where they disagree. Each joint draw
    comes from one model, picked by weight, and keeps its dependence between populations.

    Attributes:
        models: Two or more models of the same response.
        weights: One for each model, scaled to sum to 1. By default they are equal.
        year_weights: Passed to each model, for the years to which it gives no weight itself.

    Examples:
        >>> model = yc.Average([yc.LeeCarter(), yc.RandomWalk()])
        >>> model.fit(yc.denmark(age_width=10), to=2030).to
        2030
    """

    models: Sequence[Model]
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        models = tuple(settings.listed(self.models))
        if len(models) < 2 or not all(isinstance(model, Model) for model in models):
            raise YourcastError(
                f"An average needs two or more models, not {self.models!r}.\n"
                "Give a list, as in Average([GirosiKing(), LeeCarter()])."
            )
        if len(responses := {model._formula().response.text for model in models}) > 1:
            raise YourcastError(
                f"The models have different responses: {listing(sorted(responses))}.\n"
                "Average only models of the same one."
            )
        given = [1.0] * len(models) if self.weights is None else self.weights
        weights = tuple(settings.positive("Each weight", w) for w in settings.listed(given))
        if len(weights) != len(models):
            raise YourcastError(
                f"The average has {counted(len(weights), 'weight')} for {len(models)} models.\n"
                "Give one for each."
            )
        settings.assign(self, models=models, weights=weights)

    @property
    def _shares(self) -> Floats:
        weights = np.array(self.weights)
        return weights / weights.sum()

    def _formula(self) -> Formula:
        return replace(self.models[0]._formula(), terms=(), time_basis=None)

    def _resolved(self, panel: Panel) -> Self:
        weighted = (
            replace(model, year_weights={**self.year_weights, **(model.year_weights or {})})
            if self.year_weights
            else model
            for model in self.models
        )
        return replace(self, models=[model._resolved(panel) for model in weighted])

    def _columns(self, panel: Panel) -> list[str]:
        return [name for model in self.models for name in model._columns(panel)]

    def _joined(self) -> tuple[str, ...]:
        # Areas always, since a draw takes all of them from one model.
        joined = {"area"}.union(*(model._joined() for model in self.models))
        return tuple(label for label in LABELS if label in joined)

    def _takes(self) -> Takes:
        return "ranges"  # Each member sees to them.

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        # The errors of extended covariates are added once, to the average.
        certain = [replace(block, grid=replace(block.grid, extended={})) for block in study.blocks]
        fitted = []
        for model in self.models:
            # Cut as it would be alone, so that each model draws the same random numbers too.
            fitter = fitter_of(model, is_member=True)
            own = replace(study, blocks=certain).observing(fitter.formula(), model._observing())
            tasks = [partial(fit_part, fitter, part, False) for part in fitter.parts(own)]
            outcomes = workers.run_jobs(tasks)
            fitted.append([surface for outcome in outcomes for surface in outcome.surfaces])
            study.notes.extend([*own.notes, *(note for o in outcomes for note in o.notes)])
            study.notes.extend(note for surface in fitted[-1] for note in surface.notes)
        return [Mixture(block.grid, fitted, self._shares).surface() for block in study.blocks]

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        lines = (
            f"{share:.3g} × {type(model).__name__}"
            + (f" on {model.formula}" if hasattr(model, "formula") else "")
            for share, model in zip(self._shares, self.models, strict=True)
        )
        return {"Model": "Average of log rates", "Models": "\n".join(lines)}
