"""The errors of candidate models' forecasts, from origins inside the fitted years."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, product

import numpy as np
from scipy.special import xlogy

from yourcast.arrays import LARGEST_LOG, Floats, Integers
from yourcast.calibration.candidates import sds_in, with_sds
from yourcast.design.response import Response
from yourcast.inference.matrices.cholesky import factorise
from yourcast.messages import YourcastError
from yourcast.models.base import screen_of
from yourcast.models.blocks import Study
from yourcast.models.girosi_king.failures import explained
from yourcast.models.girosi_king.model import GirosiKingFamily
from yourcast.models.girosi_king.problem import SECONDS_PER_COEFFICIENT, Problem, split
from yourcast.models.origins import earlier_origins, held_out, rewound
from yourcast.parallel import Workers

HORIZON = 10  # In years.
# Errors in cells with fewer deaths than about this count for less, being mostly noise.
FEW_DEATHS = 10.0
TINY = 1e-12


class RollingErrors:
    """Scores models by their conditional MAP, and remembers each one's ``errors``.

    Those are by population, each with its cause in ``causes``, and are infinite where a fit failed
    for one of the ``failures``. A cross section's error is the root mean square over origins and
    years, and a population's is the mean over its ages.
    """

    def __init__(self, study: Study, workers: Workers) -> None:
        self._study, self._workers = study, workers
        self.origins = earlier_origins(study.blocks, "Tuning needs")
        self.horizon = max(HORIZON, study.blocks[0].grid.step)
        self.causes = np.array([b.grid.cause for b in study.blocks for _ in b.grid.areas])
        self.errors: dict[GirosiKingFamily, Floats] = {}
        self.failures: list[str] = []

    def best(self, models: Sequence[GirosiKingFamily]) -> GirosiKingFamily:
        """The first of those with the least score."""
        self.try_all(models)
        return min(models, key=self.score)

    def score(self, model: GirosiKingFamily, cause: str | None = None) -> float:
        """The geometric mean of the errors, in which each population's gain counts alike."""
        errors = self.errors[model] if cause is None else self.errors[model][self.causes == cause]
        scored = errors[~np.isnan(errors)]
        return float(np.exp(np.log(scored + TINY).mean())) if scored.size else np.inf

    def try_all(self, models: Sequence[GirosiKingFamily]) -> None:
        new = [model for model in dict.fromkeys(models) if model not in self.errors]
        # Models that differ only in their sds share the design, the priors' matrices and σ.
        groups = [[*g] for _, g in groupby(new, lambda m: with_sds(m, [1] * len(sds_in(m))))]
        studies = [replace(self._study, blocks=[block]) for block in self._study.blocks]
        tasks = [
            partial(_errors, *task, self.origins, self.horizon) for task in product(groups, studies)
        ]
        sections = sum(block.grid.present.size for block in self._study.blocks)
        seconds = SECONDS_PER_COEFFICIENT * sections * len(groups) * len(self.origins)
        outcomes = iter(self._workers.run(tasks, seconds, "Tuning"))
        for group in groups:
            errors, failures = zip(*(next(outcomes) for _ in studies), strict=True)
            self.errors |= zip(group, np.hstack(errors), strict=True)
            self.failures += filter(None, failures)


def _errors(
    models: Sequence[GirosiKingFamily], study: Study, origins: Sequence[int], horizon: int
) -> tuple[Floats, str]:
    """Of each model and area of one block, with NaN if none is scored, and why any fit failed."""
    (whole,), screen = study.blocks, screen_of(models[0])
    squares, cells = np.zeros((len(models), *whole.grid.shape[:2])), np.zeros(whole.grid.shape[:2])
    try:
        for origin in origins:
            scored = held_out(whole, screen, origin) & (whole.grid.years <= origin + horizon)
            # As far ahead as the forecast to come, since the meaning of an sd depends on that.
            to = origin + max(study.to - study.through, horizon)
            for problem in split(models[0], rewound(study, screen, origin, to)):
                problem, grid = replace(problem, rough=True), problem.block.grid
                rows, columns = whole.grid.cells_of(grid)
                own = scored[rows, columns, : len(grid.years)] & problem.design.covered
                area, age, year = np.nonzero(own)
                cell = rows[area, 0], columns[age], year
                np.add.at(cells, cell[:2], 1)
                for total, forecast in zip(squares, _forecasts(problem, models), strict=True):
                    np.add.at(total, cell[:2], _squares(whole.response, cell, forecast[own]))
    except YourcastError as error:
        return np.full(squares.shape[:2], np.inf), f"At the origin {origin}: {error}"
    ages = np.count_nonzero(cells, axis=1)
    return np.sqrt(squares / cells.clip(1)).sum(axis=-1) / np.where(ages, ages, np.nan), ""


def _forecasts(problem: Problem, models: Sequence[GirosiKingFamily]) -> Iterator[Floats]:
    with explained(problem):
        for model in models:
            changes = zip(problem.priors, sds_in(model), strict=True)
            thetas = [bound.theta * (bound.prior.sd / sd) ** 2 for bound, sd in changes]
            linear = replace(problem.conditional, thetas=thetas)
            try:
                mean = linear.mean(factorise(linear.precision()), refine=False)
            except np.linalg.LinAlgError:
                mean = linear.posterior().mean  # It is slower, but says what is wrong.
            yield linear.regression.predict(mean) + problem.profile[:, None]


def _squares(response: Response, cells: tuple[Integers, ...], forecast: Floats) -> Floats:
    """For counts, a negative binomial deviance that is near the squared error of a log rate.

    Unlike that error, it has no trouble with zeros, and is least at the true mean.
    """
    if response.counts is None or response.exposure is None:
        return (response.values[cells] - forecast) ** 2
    deaths = response.counts[cells]
    expected = np.exp(forecast.clip(-LARGEST_LOG, LARGEST_LOG)) * response.exposure[cells]
    size = deaths + FEW_DEATHS
    half = xlogy(deaths, deaths / expected) - size * np.log(size / (expected + FEW_DEATHS))
    return 2 * half.clip(0) / FEW_DEATHS
