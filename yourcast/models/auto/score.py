"""The gradient and the information of a cause's hyperparameters."""

from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.processes.gradient import Gradients, Information, average_information
from yourcast.inference.processes.populations import Exact, PopulationBatch
from yourcast.models.auto.hyperparameters import MULTIPLIED, Hyperparameters, multiplier_sds
from yourcast.models.auto.posterior.kernels import Contractions, KernelSum, SeparableKernel
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.terms import Derivatives, SeparableTerm
from yourcast.models.auto.working import Solution


class Evidence(NamedTuple):
    """About each year's innovation, (copies, years).

    ``squares`` is the size of its estimate, in its prior variances, and ``dimensions`` is the
    number of directions in which the data determine it. Half their difference is the gradient by
    its log variance.
    """

    squares: Floats
    dimensions: Floats


class Score:
    """``common``, (p,), and ``own``, (C, g), are gradients of the log posterior."""

    def __init__(self, prior: CausePrior, at: Hyperparameters, solution: Solution) -> None:
        self._prior, self._at, self._solution = prior, at, solution
        solved, covariance, layout = solution.solved, solution.covariance, prior.layout
        self.common = (prior.hyperprior.means - at.common) / prior.hyperprior.sds**2
        self.own = -at.own / multiplier_sds() ** 2
        self.evidence: dict[tuple[str, str], Evidence] = {}
        # The change in Cov(y) by each hyperparameter, times `solved`.
        self._common_changes = np.zeros((len(solved), len(at.common), solved.shape[1]))
        self._own_changes = np.zeros((*at.own.shape, solved.shape[1]))

        gradients, by_sex = Gradients(solution.system, solved), layout.by_sex(solved)
        diagonal = np.empty_like(solved)

        def contract(batch: PopulationBatch, inverses: Exact) -> Contractions:
            blocks = gradients.own(batch, inverses)
            diagonal[batch.rows] = np.einsum("bii->bi", blocks)
            return covariance.own.contract(blocks, batch.rows)

        # Other threads begin on the populations while this one does the rest.
        batches = solution.system.each_batch(contract)
        for scope, kernels, block, weights in (
            ("shared", covariance.all_sexes, gradients.all_sexes(), by_sex.sum(0, keepdims=True)),
            ("sex", covariance.each_sex, gradients.each_sex(), by_sex),
        ):
            derivatives = self._add_changes(scope, kernels, weights)
            self._add_gradient(scope, kernels, weights, derivatives, kernels.contract(block[None]))
        self._add_local(gradients.local())
        derivatives = self._add_changes("own", covariance.own, solved)
        by_age, by_time, by_cohort = zip(*batches, strict=True)
        by_age, by_cohort = np.sum(by_age, axis=0), np.sum(by_cohort, axis=0)
        own = Contractions(by_age, layout.in_order(by_time), by_cohort)
        self._add_gradient("own", covariance.own, solved, derivatives, own)
        self._add_noise(diagonal)

    def information(self) -> Information:
        """With that of the hyperpriors."""
        found = average_information(self._solution.system, self._common_changes, self._own_changes)
        common, own = np.diag(self._prior.hyperprior.sds**-2), np.diag(multiplier_sds() ** -2)
        return Information(found.common + common, found.cross, found.own + own)

    def _add_changes(self, scope: str, kernels: KernelSum, solved: Floats) -> list[Derivatives]:
        prior, by_bin = self._prior, solved.reshape(-1, *self._prior.bins.shape)
        rows, found = prior.layout.sex if scope == "sex" else slice(None), []
        for term, kernel in zip(prior.separable[scope], kernels.separable, strict=False):
            found.append(derivatives := term.derivatives(self._at, kernel))
            over_time = by_bin @ kernel.time_blocks
            changes = derivatives.by_age.reshape(-1, over_time.shape[1]) @ over_time
            changes = changes.reshape(len(solved), -1, prior.bins.size)
            self._common_changes[:, derivatives.places] += changes[rows]
            if scope == "own":
                whole = (kernel.age_block @ over_time).reshape(solved.shape)
                self._own_changes[:, MULTIPLIED.index(term.kind)] = whole
        for cohort, unit in zip(prior.cohorts[scope], kernels.cohorts, strict=True):
            change = unit.variances[0] * solved @ unit.block
            self._common_changes[:, cohort.sizes[0]] = change[rows]
        return found

    def _add_gradient(
        self,
        scope: str,
        kernels: KernelSum,
        solved: Floats,
        derivatives: list[Derivatives],
        gradient: Contractions,
    ) -> None:
        prior, by_bin = self._prior, solved.reshape(-1, *self._prior.bins.shape)
        for index, term in enumerate(prior.separable[scope]):
            kernel, by_time = kernels.separable[index], gradient.by_time[:, index]
            places, by_age = derivatives[index]
            self.common[places] += np.tensordot(by_age, gradient.by_age[index], 2) / 2
            if scope == "own":
                by_multiplier = (by_time * kernel.time_blocks).sum(axis=(1, 2)) / 2
                self.own[:, MULTIPLIED.index(term.kind)] += by_multiplier
            if term.is_yearly:
                self._add_evidence(term, kernel, by_time, by_bin.mT @ kernel.age_block @ by_bin)
        for cohort, slope in zip(prior.cohorts[scope], gradient.by_cohort, strict=True):
            self.common[cohort.sizes] += np.exp(self._at.common[cohort.sizes]) * slope / 2

    def _add_evidence(
        self, term: SeparableTerm, kernel: SeparableKernel, by_time: Floats, products: Floats
    ) -> None:
        if term.scope != "own":
            products = products.sum(axis=0, keepdims=True)
        squares, gradients = (
            ((blocks @ kernel.binned_root) * kernel.binned_root).sum(axis=1) * kernel.variances
            for blocks in (products, by_time)
        )
        self.evidence[term.name] = Evidence(squares, (squares - gradients).clip(0))

    def _add_local(self, gradient: Floats) -> None:
        prior, layout = self._prior, self._prior.layout
        patterns = np.exp(self._at.common[prior.local_sizes, None, None]) * prior.local.patterns
        self.common[prior.local_sizes] += np.tensordot(patterns, gradient, 2) / 2
        coefficients = layout.modes @ (patterns * layout.on_local(self._solution.solved))
        changes = coefficients.swapaxes(0, 1)[layout.area] @ layout.features.mT
        self._common_changes[:, prior.local_sizes] = changes

    def _add_noise(self, gradient: Floats) -> None:
        working, solved = self._solution.working, self._solution.solved
        counting = working.counting * working.dispersed
        for name, noise in {"scatter": working.overdispersion, "counting": counting}.items():
            (place,), column = self._prior.noise_sizes[name], MULTIPLIED.index(name)
            gradients = np.vecdot(gradient, noise) / 2
            self.common[place] += gradients.sum()
            self.own[:, column] += gradients
            self._common_changes[:, place] = self._own_changes[:, column] = noise * solved
