"""The Girosi-King model, estimated at a maximum of its posterior."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.grid import find_population
from yourcast.design.time_terms import TimeBasis
from yourcast.inference.regressions.gaussian import LinearModel
from yourcast.inference.regressions.modes import maximise
from yourcast.messages import Note, YourcastError, noted
from yourcast.models.base import study_of
from yourcast.models.blocks import SECTIONS_PER_BLOCK, Study
from yourcast.models.girosi_king.failures import explained
from yourcast.models.girosi_king.likelihood import Likelihood
from yourcast.models.girosi_king.paths import NormalPaths, TermCoefficients
from yourcast.models.girosi_king.prior import Prior
from yourcast.models.girosi_king.problem import Problem, split
from yourcast.models.girosi_king.specification import Specification
from yourcast.panel import Panel
from yourcast.parallel import Workers
from yourcast.results.surface import CovariateEffects, Surface, Table

TYPICAL_ITERATIONS = 20


class GirosiKingFamily(Specification):
    """What can be asked of a Girosi-King model, whatever its estimator."""

    def prior(
        self,
        panel: Panel,
        *,
        through: int | None = None,
        to: int | None = None,
        area: str | None = None,
        sex: str | None = None,
        cause: str | None = None,
    ) -> Prior:
        """What the priors believe before any fit: their draws, summary measures and matrices.

        They are those of the first population that matches the labels given or, if a prior links
        areas, of its whole sex and cause.

        Returns:
            The prior of one population, with its ``matrices``, ``draws``, ``measures`` and
            ``plot``.

        Examples:
            >>> prior = yc.GirosiKing().prior(yc.denmark(age_width=10), sex="male")
            >>> len(prior.matrices)
            2
        """
        model, study = study_of(self, panel, through, to)
        if not model.priors:
            raise YourcastError("This model has no priors.\nGive it at least one Smooth.")
        problems = split(model, study, sections=1)
        index, row = find_population([p.block.grid for p in problems], area, sex, cause)
        return Prior(problems[index], row)

    def _hierarchical_problems(self, study: Study) -> list[Problem]:
        # Areas that share a σ for each age cannot be cut into batches.
        return split(self, study, sys.maxsize if self.sigma_by == "age" else SECTIONS_PER_BLOCK)


@dataclass(frozen=True, kw_only=True)
class GirosiKing(GirosiKingFamily):
    """A regression for each cross section, tied together by priors on expected log mortality.

    With ``μ_i = profile + Z_i β_i`` in cross section ``i``, the conditional MAP minimises

        Σ_i Σ_t b_it (y_it − μ_it)² / σ_i²  +  Σ_k θ_k β' D_k β

    (Girosi and King 2008, eq. 10.4), where ``y`` is ``log(max(deaths, 0.5) / exposure)`` and
    ``D_k`` is the matrix of prior ``k``. Each sex and cause is fitted apart. This is R YourCast's
    ``model = "map"``, and it also applies priors over areas.

    Attributes:
        formula: The terms, as in ``"year + log(gdp)"``, after any response of your own and ``~``.
        priors: `Smooth` priors. By default, age profiles, trends at nearby ages and, if there are
            neighbours, their trends are smoothed. An empty list gives least squares.
        mean_profile: The age profile on which priors are centred: ``"estimated"`` from the fitted
            years, ``"zero"``, or ``{age: log rate}``. R YourCast calls it ``zero.mean``.
        estimator: ``"conditional"`` fixes σ and θ. ``"joint"`` maximises over them too (section
            10.1), and ``"marginal"`` integrates them out (eq. 10.3).
        likelihood: ``"normal"`` for log rates, as above, or ``"poisson"`` or
            ``"negative-binomial"`` for the deaths themselves, by Laplace's approximation.
        variance: The rule for σ. The default is R YourCast's, and the manual lists the others.
        sigma: One σ for every cross section, in place of that rule.
        sigma_sd: Where σ is learned, the sd of its hyperprior, whose mean is the σ above. The
            default is half the mean, and 0 holds σ fixed.
        sigma_by: Where σ is learned, whether for each ``"cross-section"``, or as one multiplier
            for each ``"age"`` that all areas share (eq. 6.31).
        weights: A column of weights ``b``, with 1 for an ordinary observation.
        year_weights: ``{year: weight}``, to trust some years less. 0 leaves a year out.
        half_life: The number of years in which an observation's weight halves, counted back from
            its population's last, or ``{cause: years}``. By default, old years keep their weight.
        intervals: ``"model"``, or ``"empirical"`` for those of its errors at earlier origins.
        add_half: Add half a death to every count, instead of raising only those below a half.
        breaks: The years in which the data changed meaning, as with a new ICD revision: a list,
            or ``{area: list}``. The level may jump there (section 8.4).
        break_slopes: Let the slope change at breaks too.

    A fit has the extra tables ``coefficients``, ``mean_profile``, ``theta``, and ``sigma`` or,
    for counts, ``dispersion``.

    Examples:
        >>> model = yc.GirosiKing("year", [yc.Smooth(age=1, time=1, sd=0.2)])
        >>> table = model.fit(yc.denmark(age_width=10), to=2030).forecast()
        >>> len(table.query("year == 2030"))
        20
    """

    estimator: Literal["conditional", "joint", "marginal"] = "conditional"
    likelihood: Likelihood = "normal"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.likelihood == "normal":
            return
        for name in ("estimator", "variance", "sigma", "sigma_sd", "sigma_by", "add_half"):
            if getattr(self, name) != getattr(GirosiKing, name):
                raise YourcastError(
                    f"{name} = {getattr(self, name)!r} is for the normal likelihood, not the "
                    f"{self.likelihood}.\nLeave out {name} or likelihood."
                )
        if self._formula().rate is None:
            raise YourcastError(
                f"A {self.likelihood} likelihood needs counts, but the response is "
                f"{self._formula().response.text}.\nWrite it as log(count / exposure)."
            )

    def _likelihood(self) -> Likelihood:
        return self.likelihood

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        conditional = self.estimator == "conditional"
        problems = split(self, study) if conditional else self._hierarchical_problems(study)
        solves = 1 if conditional and self.likelihood == "normal" else TYPICAL_ITERATIONS
        seconds = sum(p.seconds for p in problems) * solves
        return workers.run([partial(self._maximise, problem) for problem in problems], seconds)

    def _maximise(self, problem: Problem) -> Surface:
        problem = problem.fresh()
        with explained(problem):
            model = problem.conditional
            if self.estimator != "conditional":
                model = maximise(problem.hierarchy, marginal=self.estimator == "marginal")
            posterior = model.posterior()
        return surface_of(problem, model, posterior.mean, posterior.covariance)

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        counts = "" if self.likelihood == "normal" else f", {self.likelihood} likelihood"
        return {"Model": f"Girosi-King, {self.estimator} MAP{counts}", **self._description()}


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
    coefficients = {"coefficient": problem.coefficients(mean)}
    return Surface(
        grid,
        design.covered,
        log_rate=model.regression.predict(mean) + problem.profile[:, None],
        log_rate_sd=model.regression.prediction_sd(covariance),
        extra_sd=extra_sd,
        observed=problem.block.observed(problem.formula),
        paths=paths,
        extras={
            "coefficients": Table({**ages, "term": design.names}, coefficients, design.active),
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
        # A total that stands alone has no one to be smoothed with, and needs no one.
        alone = problem.block.is_total and prior.prior.area
        yield from (replace(note, serious=not alone) for note in prior.notes(grid))
    unseen = grid.places(problem.conditional.regression.observations == 0)
    yield from noted("With no observations, forecast from the priors alone", unseen, serious=False)
    text = "Areas with no neighbour in the data are not smoothed over areas"
    yield from noted(text, graph.islands() if graph else (), serious=False)
