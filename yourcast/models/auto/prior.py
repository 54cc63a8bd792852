"""The joint prior of all the populations of a cause."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.inference.pooling import PooledProcess
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.local import LocalEffects
from yourcast.models.auto.processes import Process, Processes, Product
from yourcast.models.auto.variances import CELLS, GROUPS, SHOCKS, TRENDS, Variances

NUGGET = 1e-6  # Keeps the shared covariance invertible.


class CausePrior:
    """Own, shared and local processes, as covariances of bins and as surfaces on the whole grid."""

    def __init__(self, cause: Cause) -> None:
        self.cause = cause
        self.crises = np.zeros(len(cause.year_bins), dtype=bool)
        processes = Processes(cause.ages, cause.years, cause.through)
        self._own = [processes[name] for name in defaults.OWN]
        self._shared = [processes[name] for name in defaults.SHARED]
        self._own_bins, self._shared_bins = (
            np.array([process.covariance(*cause.averages).ravel() for process in group])
            for group in (self._own, self._shared)
        )
        self._group = np.array([GROUPS.get(time, TRENDS) for time, _ in defaults.OWN])
        self._local = LocalEffects(cause, processes)

        # One-year shocks: a population's own, and shared ones that are flat or smooth over age.
        flat, smooth = processes.over_age["common"], processes.over_age["smooth"]
        roots = [np.hstack([flat, smooth]) / np.sqrt(2), flat, smooth]
        self._shocks = [Product(root, np.eye(len(cause.years))) for root in roots]
        binned = [cause.averages[0] @ root for root in roots]
        self._shock_bins = np.array([b @ b.T for b in binned])[..., None] / cause.year_bins.sum(
            axis=1
        )

    def with_crises(self, crises: Mask) -> "CausePrior":
        """The prior in which these bins of years may be at any height, so say nothing of trends."""
        changed = copy(self)
        changed.crises = crises
        return changed

    def typical(self) -> Variances:
        count, bins = len(self.cause.sex), len(self.cause.year_bins)
        return Variances(
            own=np.zeros(len(self._own)),
            shared=np.zeros((len(self._shared), 2)),
            local=np.zeros(self._local.sizes.shape),
            noises=np.zeros(3),
            populations=np.zeros((count, 6)),
            shocks=np.zeros((count, bins)),
            shared_shocks=np.zeros(3),
            years=np.zeros((3, bins)),
        )

    def own_variances(self, at: Variances) -> Floats:
        """(C, processes)."""
        return np.square(list(defaults.OWN.values())) * np.exp(
            at.own + at.populations[:, self._group]
        )

    def noise_variances(self, at: Variances) -> Floats:
        """(C, 3): of shocks, of the cells' scatter, and the multiple of Poisson noise."""
        sizes = np.array([defaults.SHOCK, defaults.CELL_NOISE, 1])
        return sizes**2 * np.exp(at.noises + at.populations[:, SHOCKS:])

    def process(self, at: Variances, precision: Floats) -> PooledProcess:
        size, own = self.cause.size, self.own_variances(at)
        own_shocks, years = self._shock_variances(at)
        shared_shocks = (self._shock_bins[1:] * years[1:, None, None]).sum(axis=0)

        def covariance(variances: Floats, bins: Floats, shocks: Floats | float) -> Floats:
            matrix = (variances @ bins).reshape(size, size)
            self._same_year(matrix)[...] += shocks
            return matrix

        both, each = self._shared_variances(at).T
        return PooledProcess(
            self._local.layout,
            lambda c: covariance(
                own[c], self._own_bins, self._shock_bins[0] * (own_shocks[c] + years[0])
            ),
            precision,
            covariance(both, self._shared_bins, shared_shocks),
            covariance(each, self._shared_bins, 0) + NUGGET * np.eye(size),
            self._local.variances(at.local) + NUGGET**3,
        )

    def gradient(
        self, at: Variances, process: PooledProcess, solved: Floats, noises: Floats
    ) -> Variances:
        """Of the log marginal likelihood. ``noises``, (C, n, 2), are scatter's and counting's."""
        own, populations = self.own_variances(at), np.zeros_like(at.populations)
        own_shocks = np.empty_like(at.shocks)

        def by_year(slope: Floats, kind: int = 0) -> Floats:
            return np.einsum("abt,abt->t", self._same_year(slope), self._shock_bins[kind])

        def chain(c: int, slope: Floats) -> None:
            own[c] *= self._own_bins @ slope.ravel()
            own_shocks[c] = by_year(slope)
            populations[c, CELLS:] = slope.diagonal() @ noises[c]

        top = process.slopes(solved, chain)
        own_variances, years = self._shock_variances(at)
        years -= defaults.CRISIS**2 * self.crises
        years *= [own_shocks.sum(axis=0), by_year(top.all_sexes, 1), by_year(top.all_sexes, 2)]
        own_shocks *= own_variances
        populations[:, :SHOCKS] = own @ (self._group[:, None] == np.arange(SHOCKS))
        populations[:, SHOCKS] = own_shocks.sum(axis=1)
        shared = self._shared_bins @ np.column_stack([top.all_sexes.ravel(), top.each_sex.ravel()])
        return Variances(
            own=own.sum(axis=0),
            shared=shared * self._shared_variances(at),
            local=self._local.gradient(at.local, top.local),
            noises=populations[:, SHOCKS:].sum(axis=0),
            populations=populations,
            shocks=own_shocks,
            shared_shocks=years.sum(axis=1),
            years=years,
        )

    def smooth(self, at: Variances, solved: Floats) -> Floats:
        """``Cov(surface, bins) solved``: from (n, C, bins) to (n, C, A, T)."""
        pulls = self.cause.shared_out(solved)
        total = self._local.surface(self._local.pull(solved) * self._local.variances(at.local))
        for process, members, variance in self._terms(at):
            gathered = pulls if members is None else _mix(members.T, pulls)
            part = process.surface(process.pull(gathered))
            part *= variance
            total += part if members is None else _mix(members, part)
        return total

    def draw(self, at: Variances, n: int, rng: np.random.Generator) -> Floats:
        """Surfaces, (n, C, A, T). Each has its own variances, since those learned are uncertain."""
        variance = self._local.variances(at.local)
        total = self._local.surface(rng.normal(size=(n, *variance.shape)) * np.sqrt(variance))
        for process, members, variance in self._terms(at, rng, n):
            count = len(self.cause.sex) if members is None else members.shape[1]
            stray = np.exp(rng.normal(0, defaults.DOUBT, (n, count, 1, 1)))
            part = process.surface(rng.normal(size=(n, count, *process.shape)))
            part *= np.sqrt(variance * stray)
            total += part if members is None else _mix(members, part)
        ahead = (self.cause.years - self.cause.through).clip(0)
        return total + rng.normal(0, defaults.SURPRISE, (n, 1, 1, 1)) * ahead

    def _terms(
        self, at: Variances, rng: np.random.Generator | None = None, n: int = 1
    ) -> Iterator[tuple[Process, Floats | None, Floats]]:
        """Each process, which populations share a copy of it (None if none do), and its variance.

        With ``rng``, the shocks of unobserved years get Student's tails, in each of ``n`` draws.
        """
        sex, bins = self.cause.sex, self.cause.year_bins
        everyone, sexes = np.ones((len(sex), 1)), np.eye(sex.max() + 1)[sex]
        for process, variance in zip(self._own, self.own_variances(at).T, strict=True):
            yield process, None, variance[:, None, None]
        for process, (both, each) in zip(self._shared, self._shared_variances(at), strict=True):
            yield process, everyone, both
            if each:
                yield process, sexes, each

        own, years = self._shock_variances(at)
        usual = np.square(defaults.SHARED_SHOCKS)[:, None] * np.exp(at.shared_shocks[:, None])
        past = [own + years[0], years[1:2], years[2:]]
        future = [self.noise_variances(at)[:, :1] + usual[0], usual[1:2], usual[2:]]
        for shock, members, seen, unseen in zip(
            self._shocks, [None, everyone, everyone], past, future, strict=True
        ):
            if rng:
                freedom = defaults.SHOCK_DEGREES_OF_FREEDOM
                unseen = unseen * freedom / rng.chisquare(freedom, (n, len(seen), bins.shape[1]))
            yield shock, members, np.where(bins.any(axis=0), seen @ bins, unseen)[..., None, :]

    def _shared_variances(self, at: Variances) -> Floats:
        return np.square(list(defaults.SHARED.values())) * np.exp(at.shared)

    def _shock_variances(self, at: Variances) -> tuple[Floats, Floats]:
        """Of each bin of years: each population's, (C, bins), and those of all, (3, bins)."""
        sizes = np.square(defaults.SHARED_SHOCKS) * np.exp(at.shared_shocks)
        return self.noise_variances(at)[:, :1] * np.exp(at.shocks), sizes[:, None] * np.exp(
            at.years
        ) + defaults.CRISIS**2 * self.crises

    def _same_year(self, matrix: Floats) -> Floats:
        ages, years = len(self.cause.age_bins), len(self.cause.year_bins)
        return np.einsum("atbt->abt", matrix.reshape(ages, years, ages, years))


def _mix(weights: Floats, surfaces: Floats) -> Floats:
    """Combine surfaces, (..., m, A, T), by a matrix (k, m)."""
    mixed = weights @ surfaces.reshape(*surfaces.shape[:-2], -1)
    return mixed.reshape(*mixed.shape[:-1], *surfaces.shape[-2:])
