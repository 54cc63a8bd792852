"""A solved problem as the tables and notes of a fit."""

from collections.abc import Iterator

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.time_terms import TimeBasis
from yourcast.inference.regressions.gaussian import LinearModel
from yourcast.messages import Note
from yourcast.models.girosi_king.paths import NormalPaths, TermCoefficients
from yourcast.models.girosi_king.problem import Problem
from yourcast.results.effects import CovariateEffects
from yourcast.results.surface import Surface, Table


def surface_of(problem: Problem, model: LinearModel, mean: Floats, covariance: Floats) -> Surface:
    """The results, given the coefficients' posterior and the σ and θ to report."""
    grid, design = problem.block.grid, problem.design
    ages, priors = {"age": grid.ages}, {"prior": np.arange(len(problem.priors))}
    thetas = np.reshape(model.thetas, (len(problem.priors), *grid.shape[:2])).transpose(1, 2, 0)
    if problem.laplace:
        extra_sd = np.sqrt(np.log1p(problem.laplace.dispersion))
        noise = {"dispersion": Table({}, {"dispersion": problem.laplace.dispersion.ravel()})}
    else:
        extra_sd = problem.noise.beyond_counting(model.sigma)[..., None]
        noise = {"sigma": Table(ages, {"sigma": model.sigma})}
    paths = NormalPaths.of(problem.basis, mean, model, problem.priors)
    return Surface(
        grid,
        design.covered,
        log_rate=model.regression.predict(mean) + problem.profile[:, None],
        log_rate_sd=model.regression.prediction_sd(covariance),
        extra_sd=extra_sd,
        observed=problem.block.observed(problem.formula),
        paths=paths,
        extras={
            "coefficients": Table(
                {**ages, "term": design.names},
                {"coefficient": problem.coefficients(mean)},
                design.active,
            ),
            "mean_profile": Table(ages, {"log_rate": problem.profile}),
            **noise,
            "theta": Table(ages | priors, {"theta": thetas}),
        },
        notes=tuple(_notes(problem)),
        effects=_effects(problem, paths),
    )


def _effects(problem: Problem, paths: NormalPaths) -> CovariateEffects | None:
    design, formula = problem.design, problem.formula
    if not (terms := [design.names.index(term.text) for term in formula.covariate_terms]):
        return None
    loadings = np.linalg.inv(design.triangle) * (design.active / design.scale)[..., None]
    # Beside a free value for each year, the coefficient of a covariate means nothing.
    loadings = loadings[:, :, terms] * (formula.time_basis != TimeBasis())
    mean = loadings @ paths.mean[..., None]
    return CovariateEffects((problem.model.formula,), mean, TermCoefficients(paths, loadings))


def _notes(problem: Problem) -> Iterator[Note]:
    grid, graph = problem.block.grid, problem.block.graph
    yield from problem.design.notes
    yield from (problem.laplace or problem.noise).notes
    for prior in problem.priors:
        yield from prior.notes(grid)
    if (unseen := problem.conditional.regression.observations == 0).any():
        yield Note("With no observations, forecast from the priors alone", grid.places(unseen))
    if graph and (islands := graph.islands()):
        yield Note(
            "Areas with no neighbour in the data are not smoothed over areas", tuple(islands)
        )
