"""Draws that follow beliefs, made by moving the model's own (Matheron's rule).

A belief's measure is a function of some years of one population's log rates, (n, A, years).
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from yourcast.arrays import LARGEST_LOG, Floats, Integers
from yourcast.data.labels import Population, describe
from yourcast.messages import Note, YourcastError, noted
from yourcast.records import Record
from yourcast.results.life.life_table import life_expectancy
from yourcast.results.life.old_ages import Closure, limit_open_group
from yourcast.results.sampling import of_stream
from yourcast.results.schedules import Schedule
from yourcast.results.surface import Sampler, Surface

MOST_STEPS, TOLERANCE, DIFFERENCE, LONGEST_STEP = 60, 1e-6, 1e-4, 2.0
# A firm belief keeps this share of the sd, so that its interval is not taken for a missing one.
FIRMEST = 1e-3
# It no longer holds if it is missed by both these shares: of the model's sd, and of its own value.
MISSED, VISIBLE = 0.01, 1e-4
UNMET = "Some firm beliefs do not hold, since"


@dataclass(frozen=True)
class WeightedCells(Record, kind="belief-weighted-cells"):
    """A sum of the rates, or of their logarithms, with ``weights``, (A, T)."""

    weights: Floats
    of_logs: bool

    @property
    def years(self) -> list[int]:
        return np.flatnonzero(self.weights.any(axis=0)).tolist()

    def __call__(self, log_rates: Floats) -> Floats:
        weights = self.weights[:, self.years]
        cells = log_rates[:, weights != 0]
        return (cells if self.of_logs else _rates(cells)) @ weights[weights != 0]


@dataclass(frozen=True)
class YearsLeft(Record, kind="belief-life-expectancy"):
    """As in `Survival`. ``year`` and ``jump_off`` are indices."""

    ages: Integers
    sex: str
    age: int
    year: int
    jump_off: int
    close: str | None

    @property
    def years(self) -> list[int]:
        return [self.jump_off, self.year]

    def __call__(self, log_rates: Floats) -> Floats:
        rates, ages = _rates(log_rates[:, None]), self.ages
        if self.close:
            closure = Closure(self.close, ages)
            rates, ages = closure(rates), closure.ages
        else:
            rates[:, :, -1] = limit_open_group(rates, ages, np.zeros(1, dtype=int))
        return life_expectancy(rates[:, 0, :, 1], ages, self.sex)[:, ages.tolist().index(self.age)]


@dataclass(frozen=True)
class Subject(Record, kind="belief-subject"):
    """The ``measure`` of an ``area`` and its ``ages`` in a source, and its point forecast."""

    measure: WeightedCells | YearsLeft
    source: int
    area: int
    ages: Integers
    point: Floats

    def cells(self, log_rates: Floats) -> Floats:
        """From (n, C, A, T) of its source. Where a model draws nothing, the point stands in."""
        own = log_rates[:, self.area][..., self.measure.years][:, self.ages]
        return np.where(np.isnan(own), self.point[:, self.measure.years], own)


@dataclass(frozen=True)
class Update(Record, kind="belief-update"):
    """Beliefs about B ``subjects``, whose ``sources`` vary together.

    A draw's measures go the matrix ``share`` of the way to ``means`` plus noise with ``sds``. To
    get there, the draw moves in B directions, which for each subject's cells are (B, A, T). If it
    cannot, it moves instead in B further ones, which change the level of a measure's
    ages. ``scales`` are the measures' sds before the update. The sources have the ``streams`` of
    random numbers given, or else that of every surface that follows them.
    """

    sources: tuple[Sampler, ...]
    subjects: tuple[Subject, ...]
    directions: tuple[Floats, ...]
    means: Floats
    sds: Floats
    share: Floats
    scales: Floats
    streams: tuple[int, ...] = ()

    def steps(self, cells: Sequence[Floats], noise: Floats) -> Floats:
        """How far each draw moves in each direction."""
        count, steps = len(self.subjects), np.zeros((len(noise), len(self.directions[0])))
        start = self.measures(cells, steps)
        wanted = start + (self.means + self.sds * noise - start) @ self.share.T
        missed = self._solve(cells, wanted, steps, slice(count))
        if steps.shape[1] > count:
            rest = np.zeros(steps.shape)[missed]
            some = [x[missed] for x in cells], wanted[missed]
            steps[missed], missed = rest, self._solve(*some, rest, slice(count, None))
        if missed.any():
            raise YourcastError(
                "The forecast cannot be bent to meet these beliefs.\n"
                "Check their units and that they agree with each other, or give larger sds."
            )
        return steps

    def point_steps(self) -> Floats:
        return self.steps(self.points(), np.zeros((1, len(self.subjects))))

    def points(self) -> list[Floats]:
        return [subject.point[None][..., subject.measure.years] for subject in self.subjects]

    def measures(self, cells: Sequence[Floats], steps: Floats) -> Floats:
        each = zip(self.subjects, cells, self.directions, strict=True)
        return np.column_stack(
            [s.measure(x + np.tensordot(steps, d[..., s.measure.years], 1)) for s, x, d in each]
        )

    def _solve(self, cells: Sequence[Floats], wanted: Floats, steps: Floats, free: slice) -> Any:
        """Change some ``steps`` in place by Newton's method, and mark the draws that fall short."""
        left, nudges = np.arange(len(steps)), DIFFERENCE * np.eye(steps.shape[1])[free]
        for _ in range(MOST_STEPS):
            here = self.measures([x[left] for x in cells], steps[left])
            gaps = (wanted[left] - here) / self.scales
            if not (short := (np.abs(gaps) > TOLERANCE).any(axis=1)).any():
                return np.zeros(len(steps), dtype=bool)
            left, own = left[short], [x[left[short]] for x in cells]
            changes = [self.measures(own, steps[left] + nudge) - here[short] for nudge in nudges]
            jacobian = np.stack(changes, axis=-1) / DIFFERENCE / self.scales[:, None]
            step = (np.linalg.pinv(jacobian, rcond=TOLERANCE) @ gaps[short, :, None])[..., 0]
            longest = np.maximum(LONGEST_STEP, np.abs(steps[left, free]).max(axis=1, keepdims=True))
            steps[left, free] += step / (np.abs(step).max(axis=1, keepdims=True) / longest).clip(1)
        return np.isin(np.arange(len(steps)), left)


@dataclass(frozen=True)
class ConditionedPaths(Record, kind="belief-paths"):
    """``paths`` moved in ``directions``. ``source`` is their place among the update's, if any."""

    paths: Sampler
    source: int | None
    directions: Floats
    update: Update

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.both(n, rng)[1]

    def both(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The same draws before the update and after it."""
        update = self.update
        # Every surface draws the sources' numbers again, and so takes the same steps.
        rngs = [of_stream(rng, stream) for stream in update.streams] or [rng] * len(update.sources)
        drawn = [paths(n, deepcopy(own)) for paths, own in zip(update.sources, rngs, strict=True)]
        noise = np.random.default_rng(deepcopy(rngs[0]).integers(2**63, size=2))
        cells = [subject.cells(drawn[subject.source]) for subject in update.subjects]
        steps = update.steps(cells, noise.standard_normal((n, len(cells))))
        own = self.paths(n, rng) if self.source is None else drawn[self.source]
        return own, own + np.tensordot(steps, self.directions, 1)


class FirmBelief(NamedTuple):
    """The ``measure`` of a population's ``ages`` is to be ``mean``. Its sd was ``scale``."""

    population: Population
    measure: WeightedCells | YearsLeft
    ages: Integers
    mean: float
    scale: float

    def missed(self, found: float, years: Integers) -> list[str]:
        """Its place, if this value of its measure is too far out."""
        if abs(found - self.mean) < max(MISSED * self.scale, VISIBLE * abs(self.mean)):
            return []
        place = describe(*self.population, year=years[self.measure.years[-1]])
        return [f"{place} ({found:.4g} for {self.mean:.4g})"]


def firm_beliefs(surface: Surface) -> Iterator[FirmBelief]:
    paths: Any = surface.paths
    while paths is not None:
        if isinstance(paths, ConditionedPaths):
            update, grid = paths.update, surface.grid
            for s, mean, sd, scale in zip(
                update.subjects, update.means, update.sds, update.scales, strict=True
            ):
                if s.source == paths.source and sd <= FIRMEST * scale:
                    yield FirmBelief(
                        grid.populations[s.area], s.measure, grid.ages[s.ages], mean, scale
                    )
        paths = getattr(paths, "paths", None)


def unmet(beliefs: Sequence[FirmBelief], schedules: Iterable[Schedule], reason: str) -> list[Note]:
    """A warning of those that the schedules miss."""
    places = []
    for schedule in schedules if beliefs else ():
        grid = schedule.grid
        for belief in (belief for belief in beliefs if belief.population in grid.populations):
            area, ages = grid.areas.index(belief.population[0]), grid.ages.searchsorted(belief.ages)
            rates = schedule.estimate[area, ages][None][..., belief.measure.years]
            places += belief.missed(belief.measure(np.log(rates))[0], grid.years)
    return noted(f"{UNMET} {reason}", places)


def _rates(log_rates: Floats) -> Floats:
    return np.exp(log_rates.clip(-LARGEST_LOG, LARGEST_LOG))
