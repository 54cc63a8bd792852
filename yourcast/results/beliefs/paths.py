"""Draws that follow beliefs, made by moving the model's own (Matheron's rule)."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.errors import YourcastError
from yourcast.records import Record

PathMaker = Callable[[int, np.random.Generator], Floats]
MOST_STEPS, TOLERANCE, DIFFERENCE, LONGEST_STEP = 60, 1e-6, 1e-4, 2.0


@dataclass(frozen=True)
class Subject(Record, kind="belief-subject"):
    """The ``measure`` of an ``area`` and its ``ages`` in a source, and its point forecast."""

    measure: Callable[[Floats], Floats]
    source: int
    area: int
    ages: Integers
    point: Floats

    def cells(self, log_rates: Floats) -> Floats:
        """From (n, C, A, T) of its source. Where a model draws nothing, the point stands in."""
        own = log_rates[:, self.area, self.ages]
        return np.where(np.isnan(own), self.point, own)


@dataclass(frozen=True)
class Update(Record, kind="belief-update"):
    """Beliefs about B ``subjects``, whose ``sources`` vary together.

    A draw's measures go the matrix ``share`` of the way to ``means`` plus noise with ``sds``. To
    get there, the draw moves in B directions, which for each subject's cells are (B, A, T).
    ``scales`` are the measures' sds before the update.
    """

    sources: tuple[PathMaker, ...]
    subjects: tuple[Subject, ...]
    directions: tuple[Floats, ...]
    means: Floats
    sds: Floats
    share: Floats
    scales: Floats

    def steps(self, cells: list[Floats], noise: Floats) -> Floats:
        """How far each draw moves in each direction, (n, B), by Newton's method."""
        steps = np.zeros(noise.shape)
        start = self.measures(cells, steps)
        wanted = start + (self.means + self.sds * noise - start) @ self.share.T
        for _ in range(MOST_STEPS):
            gaps = (wanted - self.measures(cells, steps)) / self.scales
            if not (np.abs(gaps) > TOLERANCE).any():
                return steps
            step = np.linalg.pinv(self.jacobian(cells, steps), rcond=TOLERANCE) @ gaps[..., None]
            longest = np.abs(step).max(axis=1) / np.maximum(
                LONGEST_STEP, np.abs(steps).max(1, keepdims=True)
            )
            steps += step[..., 0] / longest.clip(1)
        raise YourcastError(
            "The forecast cannot be bent to meet these beliefs.\n"
            "Check their units and that they agree with each other, or give larger sds."
        )

    def measures(self, cells: list[Floats], steps: Floats) -> Floats:
        each = zip(self.subjects, cells, self.directions, strict=True)
        return np.column_stack([s.measure(x + np.tensordot(steps, d, 1)) for s, x, d in each])

    def jacobian(self, cells: list[Floats], steps: Floats) -> Floats:
        """Of the measures in their ``scales``, by the steps: (n, B, B)."""
        here, nudges = self.measures(cells, steps), DIFFERENCE * np.eye(len(self.subjects))
        changes = [self.measures(cells, steps + nudge) - here for nudge in nudges]
        return np.stack(changes, axis=-1) / DIFFERENCE / self.scales[:, None]


@dataclass(frozen=True)
class ConditionedPaths(Record, kind="belief-paths"):
    """``paths`` moved in ``directions``. ``source`` is their place among the update's, if any."""

    paths: PathMaker
    source: int | None
    directions: Floats
    update: Update

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        # Surfaces that vary together get the same random numbers, and so take the same steps.
        drawn = [paths(n, deepcopy(rng)) for paths in self.update.sources]
        noise = np.random.default_rng(deepcopy(rng).integers(2**63, size=2))
        cells = [subject.cells(drawn[subject.source]) for subject in self.update.subjects]
        steps = self.update.steps(cells, noise.standard_normal((n, len(cells))))
        own = self.paths(n, rng) if self.source is None else drawn[self.source]
        return own + np.tensordot(steps, self.directions, 1)
