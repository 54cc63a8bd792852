"""One regression for each age, pooled over areas (Girosi and King 2008, section 3.2)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.design.formula import parse_formula
from yourcast.design.matrix import CONSTANT, build_design
from yourcast.design.response import evaluate, without_future_outcome
from yourcast.inference.regressions.regression import COLLINEAR, Regression
from yourcast.messages import YourcastError, counted, noted
from yourcast.models.base import Model
from yourcast.models.baselines.cautions import with_blanks, zero_notes
from yourcast.models.baselines.overdispersion import beyond_counting
from yourcast.models.blocks import Block, Study
from yourcast.parallel import Workers
from yourcast.records import Record
from yourcast.results.surface import CovariateEffects, Surface, Table

SECONDS_PER_CELL = 1e-6


@dataclass(frozen=True)
class Pooled(Model):
    """Murray and Lopez's model: least squares for each age, with coefficients that areas share.

    A cross section that lacks a covariate takes the pooled regression without it.

    Attributes:
        formula: The terms, as in `GirosiKing`, but with no basis in time.
        intercept_correction: Shift each cross section to pass through its last observation.

    A fit has the extra tables ``coefficients``, with any correction in the constant, and ``sigma``.

    Examples:
        >>> fit = yc.Pooled("year").fit(yc.denmark(age_width=10), to=2030)
        >>> list(fit.coefficients)[3:]
        ['age', 'term', 'coefficient']
    """

    formula: str = "year"
    _: KW_ONLY
    intercept_correction: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if parse_formula(settings.text("formula", self.formula)).time_basis:
            raise YourcastError(
                f"The pooled model has no priors to extend the basis in time in '{self.formula}'.\n"
                "Use terms such as year and log(year - 1900)."
            )

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        cells = sum(block.response.values.size for block in study.blocks)
        tasks = [partial(self._pool, block) for block in study.blocks]
        study.notes.extend(note for block in study.blocks for note in zero_notes(block))
        return [*map(with_blanks, workers.run(tasks, SECONDS_PER_CELL * cells))]

    def _pool(self, block: Block) -> Surface:
        formula, response = self._formula(), block.response
        grid = without_future_outcome(formula, block.grid, block.through)
        design = build_design(formula, grid, block.first, linked=False)
        covered = design.covered & grid.present[..., None]
        columns = [evaluate(term, grid, covered) for term in formula.terms]
        terms = np.stack([np.ones(grid.shape), *columns], axis=2)
        has = (~np.isnan(terms) & covered[:, :, None]).sum(axis=-1) > 0
        terms = np.where(has[..., None] & covered[:, :, None], terms, 0)
        weights = response.weights * covered
        values = np.where(weights > 0, response.values, 0)

        fits = _fit_pools(block, Regression(terms, has, values, weights), covered)
        coefficients, loadings, variance = fits.coefficients, fits.loadings, fits.variance
        log_rate = (coefficients[..., None, :] @ terms)[..., 0, :]
        own = np.zeros((*grid.shape[:2], 1, 1))
        notes = [note for note in design.notes if note.serious]
        for k, name in enumerate(design.names):
            lacking = grid.places(grid.present & ~has[..., k])
            notes += noted(f"{name} is left out where it has no values", lacking, serious=False)
        if self.intercept_correction:
            seen, residuals = weights > 0, values - log_rate
            last = seen & (seen.cumsum(axis=-1) == seen.sum(axis=-1, keepdims=True))
            shift = (residuals * last).sum(axis=-1)
            coefficients[..., 0] += shift
            log_rate += shift[..., None]
            loadings = loadings - (loadings * last[:, :, None]).sum(axis=-1, keepdims=True)
            own, variance = _departures(residuals, seen, last, variance)
            text = "With no observations, the intercept is not corrected"
            notes += noted(text, grid.places(grid.present & ~seen.any(axis=-1)), serious=False)
        ages = {"age": grid.ages}
        by_term = Table({**ages, "term": design.names}, {"coefficient": coefficients}, has)
        sigma = Table(ages, {"sigma": np.sqrt(variance[..., 0])}, grid.present)
        return Surface(
            block.grid,
            covered,
            log_rate=log_rate,
            log_rate_sd=np.sqrt((loadings**2).sum(axis=2) + (own**2).sum(axis=2)),
            extra_sd=beyond_counting(variance, response),
            observed=block.observed(formula),
            paths=PooledPaths(log_rate, loadings, own),
            extras={"coefficients": by_term, "sigma": sigma},
            notes=tuple(notes),
            effects=self._effects(fits, design.names),
        )

    def _effects(self, fits: "_Pools", names: Sequence[str]) -> CovariateEffects | None:
        if not (terms := [names.index(term.text) for term in self._formula().covariate_terms]):
            return None
        mean, own = fits.coefficients[..., terms], np.zeros((*fits.variance.shape, 1))
        draws = PooledPaths(mean, fits.errors[..., terms], own)
        return CovariateEffects((self.formula,), mean[..., None], draws)

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        correction = "with" if self.intercept_correction else "without"
        return {
            "Model": f"Pooled over areas, {correction} intercept correction",
            "Formula": self.formula,
        }


@dataclass(frozen=True)
class _Pools:
    """Each cross section's ``coefficients``, (C, A, K), and residual ``variance``, (C, A, 1).

    ``loadings``, (C, A, K, T), turn K standard normals for an age into errors of its fitted values,
    and ``errors``, (C, A, K, K), turn the same into errors of its slopes.
    """

    coefficients: Floats
    loadings: Floats
    variance: Floats
    errors: Floats


def _fit_pools(block: Block, data: Regression, covered: Mask) -> _Pools:
    """A regression for each age and set of terms, over all the areas that have those terms."""
    has, grid = data.active, block.grid
    shapes = has.shape, data.basis.shape, (*has.shape[:2], 1), (*has.shape, has.shape[-1])
    found = _Pools(*map(np.zeros, shapes))
    for age in range(len(grid.ages)):
        for used in np.unique(has[grid.present[:, age], age], axis=0):
            terms = data.basis[:, age].mT * used
            pool = (has[:, age] >= used).all(axis=-1, keepdims=True) & covered[:, age]
            served = (has[:, age] == used).all(axis=-1)
            centre, scale = terms[pool].mean(axis=0), terms[pool].std(axis=0)
            scale[scale <= CONSTANT * np.abs(centre)] = np.inf
            centre[0], scale[0] = 0, 1
            terms = (terms - centre) / scale

            root, values = np.sqrt(data.weights[:, age][pool]), data.response[:, age][pool]
            left, singular, right = np.linalg.svd(terms[pool] * root[:, None], full_matrices=False)
            rank = np.count_nonzero(singular > COLLINEAR * singular[0])
            count = int(np.count_nonzero(root))
            if count <= rank or rank < np.linalg.matrix_rank(terms[pool], rtol=COLLINEAR):
                raise YourcastError(
                    f"The pooled regression for {grid.describe(int(np.argmax(served)), age)} has "
                    f"{counted(count, 'observation')}, which cannot determine its terms and its "
                    "noise.\nUse more years, or drop a term that does not vary over those "
                    "observed.",
                    kind="improper",
                    places=[grid.describe(int(np.argmax(served)), age)],
                )
            inverse_root = right[:rank].T / singular[:rank]
            beta = inverse_root @ (left[:, :rank].T @ (root * values))
            variance = ((root * (values - terms[pool] @ beta)) ** 2).sum() / (count - rank)
            slopes = beta / scale
            slopes[0] -= slopes @ centre
            found.coefficients[served, age], found.variance[served, age] = slopes, variance
            # The symmetric root, so that an age's regressions respond alike to the same normals.
            errors = np.sqrt(variance) * inverse_root @ right[:rank]
            found.loadings[served, age] = (terms[served] @ errors).mT
            found.errors[served, age] = errors.T / scale
    return found


def _departures(
    residuals: Floats, seen: Mask, last: Mask, pooled_variance: Floats
) -> tuple[Floats, Floats]:
    """How a corrected cross section errs: by the noise of its last year, and by its own trend.

    Both are measured from a line through its residuals, and trends are pooled over areas. Returns
    their loadings on two standard normals, (C, A, 2, T), and the noise's variance, (C, A, 1).
    """
    elapsed = np.arange(seen.shape[-1]) - np.argmax(last, axis=-1)[..., None]
    line = np.stack([np.ones(elapsed.shape), elapsed], axis=2)
    active = np.ones(line.shape[:3], dtype=bool)
    lines = Regression(line, active, residuals * seen, seen.astype(float))
    coefficients, _ = lines.least_squares()
    freedom = lines.observations - 2
    measured = freedom > 0
    own_variance = lines.squared_errors(coefficients) / np.maximum(freedom, 1)
    variance = np.where(measured, own_variance, pooled_variance[..., 0])[..., None]
    trend = (measured * coefficients[..., 1] ** 2).sum(axis=0) / np.maximum(measured.sum(axis=0), 1)
    trend_sd = np.sqrt(trend)[:, None] * elapsed * seen.any(axis=-1, keepdims=True)
    return np.stack(np.broadcast_arrays(np.sqrt(variance), trend_sd), axis=2), variance


@dataclass(frozen=True)
class PooledPaths(Record, kind="pooled"):
    """``mean``, plus loadings, (C, A, K, T), on standard normals.

    Those of ``shared`` are drawn once for each age, and those of ``own`` for each cross section.
    """

    mean: Floats
    shared: Floats
    own: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        by_age = rng.normal(size=(n, 1, self.shared.shape[1], 1, self.shared.shape[2]))
        by_section = rng.normal(size=(n, *self.own.shape[:2], 1, self.own.shape[2]))
        return self.mean + (by_age @ self.shared + by_section @ self.own)[..., 0, :]
