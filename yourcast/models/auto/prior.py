"""The joint prior of all the populations of a cause, as a function of its hyperparameters."""

from functools import cache

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.processes.pooling import Layout
from yourcast.inference.processes.populations import exact_batches
from yourcast.models.auto import correlations, defaults
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.history.events import Events
from yourcast.models.auto.history.jumps import Jumps
from yourcast.models.auto.hyperparameters import MULTIPLIED, Hyperparameters, Hyperprior
from yourcast.models.auto.local import LocalEffects
from yourcast.models.auto.posterior.covariance import Covariance
from yourcast.models.auto.posterior.kernels import CohortKernel, Kernel, KernelSum, SeparableKernel
from yourcast.models.auto.processes import AGE_SHAPES, OF_COHORTS, PROCESSES, by_shape
from yourcast.models.auto.terms import CohortTerm, SeparableTerm

NUGGET = 1e-6  # Keeps the shared covariance invertible.
SCOPES = ("own", "sex", "shared")


class CausePrior:
    """Own, shared and local processes about a mean profile, as seen in some bins.

    In each `KernelSum`, the kernels of the terms come first and in order, and then the fixed ones.
    """

    def __init__(self, cause: Cause, bins: Bins, local: LocalEffects) -> None:
        self.cause, self.bins, self.local = cause, bins, local
        self.hyperprior = hyperprior = Hyperprior()
        self._surfaces = surfaces = local.surfaces(cause)
        batches, features = exact_batches(cause.sex, bins.size), surfaces.features(bins)
        self.layout = Layout(cause.sex, cause.area, features, surfaces.modes, batches)

        @cache
        def unit(kind: str, shape: str) -> CohortKernel:
            process = correlations.cohort_process(cause, kind, shape)
            return CohortKernel.of(process, bins, np.ones(1))

        self.separable: dict[str, list[SeparableTerm]] = {scope: [] for scope in SCOPES}
        self.cohorts: dict[str, list[CohortTerm]] = {scope: [] for scope in SCOPES}
        for name, shapes in PROCESSES.items():
            scope, kind = name
            if scope == "sex" and not cause.sex.any():
                continue
            if kind not in OF_COHORTS:
                self.separable[scope].append(SeparableTerm(name, cause, bins, hyperprior))
                continue
            copies = len(cause.sex) if scope == "own" else 1
            for index, shape in enumerate(AGE_SHAPES[:shapes]):
                term = CohortTerm(name, index, unit(kind, shape), copies, hyperprior)
                self.cohorts[scope].append(term)
        self.local_sizes = hyperprior.log_variances("local", local.sds)
        self.noise_sizes = {
            "scatter": hyperprior.log_variances("scatter", defaults.STEP),
            "counting": hyperprior.log_variances("counting", 1.0, defaults.COUNTING_SPREAD),
        }

        def fixed(kind: str, by_age: Floats) -> SeparableKernel:
            root = correlations.time_root(cause, kind)[:, :1]
            return SeparableKernel(by_age, root, np.ones((1, 1)), bins)

        level = correlations.age_covariance(cause.ages, by_shape(defaults.SEX_LEVEL)[:2])
        taper = np.outer(*[correlations.old_age_taper(cause.ages)] * 2)
        trend = correlations.age_covariance(cause.ages, (0, defaults.TREND, defaults.TREND)) * taper
        # A short series cannot show how far its slope is from the usual, nor that it is near.
        # What covariates leave need not tend to the usual, or they would be credited with the bend.
        first = fixed(
            "trend" if cause.covariates.any() else "slope", defaults.FIRST_SLOPE**2 * taper
        )
        self._fixed = {"sex": [fixed("level", level)], "shared": [fixed("trend", trend), first]}

    def typical(self) -> Hyperparameters:
        years = np.count_nonzero(self.cause.years <= self.cause.through)
        terms = [term for scope in SCOPES for term in self.separable[scope]]
        return Hyperparameters(
            self.hyperprior.means,
            np.zeros((len(self.cause.sex), len(MULTIPLIED))),
            {term.name: np.ones((term.copies, years)) for term in terms if term.is_yearly},
        )

    def noise(self, at: Hyperparameters, name: str) -> Floats:
        """The variance of overdispersion, or the multiple of that of counting: (C, 1)."""
        return np.exp(at.common[self.noise_sizes[name]]) * at.multipliers(name)

    def covariance(self, at: Hyperparameters, *history: Jumps | Events | None) -> Covariance:
        sums = []
        for scope in SCOPES:
            separable = {term: term.kernel(at) for term in self.separable[scope]}
            kernels: list[Kernel] = [*separable.values()]
            kernels += [term.kernel(at) for term in self.cohorts[scope]]
            for term, kernel in separable.items():
                kernels += term.unforeseen(at, kernel)
            kernels += self._fixed.get(scope, [])
            for each in filter(None, history):
                kernels += each.kernels(scope, self.cause, self.bins)
            sums.append(KernelSum(kernels, self.bins))
        own, each_sex, all_sexes = sums
        local = self.local.variances(at.common[self.local_sizes])
        return Covariance(
            self.bins, self.layout, own, each_sex, all_sexes, self._surfaces, local, NUGGET
        )

    def own_sds(self, at: Hyperparameters) -> dict[str, Floats]:
        """The size of each population's own parts, (C,), at a typical age."""
        variances: dict[str, Floats] = {}
        terms: list[SeparableTerm | CohortTerm] = [*self.separable["own"], *self.cohorts["own"]]
        for term in terms:
            own = np.ones((term.copies, 1))
            own = at.multipliers(term.kind) if term.kind in MULTIPLIED else own
            for shape, variance in zip(term.shapes, np.exp(at.common[term.sizes]), strict=True):
                name = term.kind if term.kind == "shock" else f"{term.kind} {shape}"
                variances[name] = variances.get(name, 0) + variance * own
        variances |= {name: self.noise(at, name) for name in self.noise_sizes}
        return {name: np.sqrt(variance)[:, 0] for name, variance in variances.items()}
