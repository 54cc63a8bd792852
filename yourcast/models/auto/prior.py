"""The joint prior of all the populations of a cause, as a function of its variances."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.inference.processes.pooling import Layout, PooledProcess, Slopes
from yourcast.inference.processes.populations import plan_batches
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.field import Field, Part
from yourcast.models.auto.local import LocalEffects
from yourcast.models.auto.processes import Processes
from yourcast.models.auto.profile import mean_profiles
from yourcast.models.auto.shapes import Process, Shocks
from yourcast.models.auto.variances import CELLS, COUNTING, GROUPS, SHOCKS, TRENDS, Variances

NUGGET = 1e-6  # Keeps the shared covariance invertible.


class CausePrior:
    """A mean profile, and own, shared and local processes about it.

    Among the own and the shared kernels, those of shocks come last, one for each bin of years.
    """

    def __init__(self, cause: Cause) -> None:
        self.cause, self.profile = cause, mean_profiles(cause)
        expected = cause.bins.totals(cause.exposure * np.exp(self.profile))
        ratio = (cause.deaths.sum(axis=(1, 2)) + 1) / (expected.sum(axis=1) + 1)
        self._expected = expected * ratio[:, None]
        # A bin that expects no deaths nearly always has none, which says nothing of dispersion.
        self._dispersed = self._expected / (1 + self._expected)
        self.crises = np.zeros(len(cause.bins.years), dtype=bool)
        self._processes = processes = Processes(cause.ages, cause.years, cause.through)
        self._group = np.array([GROUPS.get(time, TRENDS) for time, _ in defaults.OWN])
        self._local = LocalEffects(cause, processes)

        # One-year shocks: a population's own, and shared ones that are flat or smooth over age.
        flat, smooth = processes.over_age["common"], processes.over_age["smooth"]
        roots = [np.hstack([flat, smooth]) / np.sqrt(2), flat, smooth]
        self._shocks = [Shocks(root, len(cause.years)) for root in roots]
        own = self._kernels(list(defaults.OWN), self._shocks[:1])
        self._shared_kernels = self._kernels(list(defaults.SHARED), self._shocks[1:])
        local = self._local.surfaces
        layout = Layout(cause.sex, cause.area, local.features(cause.bins), local.modes, own, ())
        self.layout = self._batched(layout, self.typical())

    def adapted(self, at: Variances, crises: Mask) -> "CausePrior":
        """The prior in which these bins of years may be at any height, so say nothing of trends.

        Its batches are planned for variances of about this size.
        """
        changed = copy(self)
        changed.crises = crises
        changed.layout = changed._batched(self.layout, at)
        return changed

    def typical(self) -> Variances:
        count, bins = len(self.cause.sex), len(self.cause.bins.years)
        return Variances(
            own=np.zeros(len(defaults.OWN)),
            shared=np.zeros((len(defaults.SHARED), 2)),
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

    def dispersion(self, at: Variances) -> Floats:
        """The multiple of Poisson noise in each bin, (C, n)."""
        return self.noise_variances(at)[:, 2:] ** self._dispersed

    def process(self, at: Variances, precision: Floats) -> PooledProcess:
        shocks = self._shock_variances(at)[1][1:].ravel()
        weights = np.vstack([self._shared_variances(at), shocks[:, None] * [1, 0]])
        both, each = np.tensordot(weights.T, self._shared_kernels, 1)
        each += NUGGET * np.eye(len(each))
        local = self._local.variances(at.local)
        return PooledProcess(self.layout, self._own_weights(at), precision, both, each, local)

    def gradient(self, at: Variances, slopes: Slopes, noises: Floats) -> Variances:
        """Of the log marginal likelihood. ``noises``, (C, n, 2), are scatter's and counting's."""
        own, own_shocks = np.hsplit(slopes.own, [len(at.own)])
        by_sexes = np.array([slopes.all_sexes, slopes.each_sex])
        by_kernel = np.tensordot(self._shared_kernels, by_sexes, ((1, 2), (1, 2)))
        shared, shared_shocks = np.vsplit(by_kernel, [len(at.shared)])

        own_variances, years = self._shock_variances(at)
        years -= defaults.CRISIS**2 * self.crises
        years *= [own_shocks.sum(axis=0), *shared_shocks[:, 0].reshape(2, -1)]
        own, own_shocks = own * self.own_variances(at), own_shocks * own_variances
        populations = np.empty_like(at.populations)
        populations[:, :SHOCKS] = own @ (self._group[:, None] == np.arange(SHOCKS))
        populations[:, SHOCKS] = own_shocks.sum(axis=1)
        populations[:, CELLS] = np.vecdot(slopes.noise, noises[..., 0])
        populations[:, COUNTING] = np.vecdot(slopes.noise, noises[..., 1] * self._dispersed)
        return Variances(
            own=own.sum(axis=0),
            shared=shared * self._shared_variances(at),
            local=self._local.gradient(at.local, slopes.local),
            noises=populations[:, SHOCKS:].sum(axis=0),
            populations=populations,
            shocks=own_shocks,
            shared_shocks=years.sum(axis=1),
            years=years,
        )

    def field(self, at: Variances) -> Field:
        """With the processes that have one shape in time summed, which makes for quick draws."""
        cause, summed = self.cause, self._processes.summed
        sizes = np.square(list(defaults.OWN.values())) * np.exp(at.own)
        own = [
            Part(process, np.exp(at.populations[:, [GROUPS.get(time, TRENDS)]]))
            for time, process in summed(list(defaults.OWN), sizes).items()
        ]
        both, each = (
            [Part(p, np.ones((1, 1))) for p in summed(list(defaults.SHARED), variances).values()]
            for variances in self._shared_variances(at).T
        )
        own_shocks, *shared_shocks = self._shock_parts(at)
        surprise = Part(self._processes.surprise, np.full((1, 1), defaults.SURPRISE**2))
        return Field(
            cause.bins,
            cause.sex,
            cause.area,
            self.layout.batches,
            own=(*own, own_shocks),
            each_sex=tuple(each),
            all_sexes=(*both, *shared_shocks, surprise),
            local=self._local.surfaces,
            local_variances=self._local.variances(at.local),
            nugget=NUGGET,
        )

    def smooth(self, at: Variances, solved: Floats) -> Floats:
        return self.field(at).smooth(self.layout, solved)

    def _kernels(self, names: Sequence[tuple[str, str]], shocks: Sequence[Shocks]) -> Floats:
        processes: list[Process] = [*(self._processes[name] for name in names), *shocks]
        return np.concatenate([process.kernels(self.cause.bins) for process in processes])

    def _batched(self, layout: Layout, at: Variances) -> Layout:
        precision = self._expected / (1 + self._expected * defaults.CELL_NOISE**2)
        # Variances may yet grow, so none is taken as smaller than is typical.
        weights = np.maximum(self._own_weights(at), self._own_weights(self.typical())).mean(axis=0)
        covariance = np.tensordot(weights, layout.kernels, 1)
        return replace(layout, batches=plan_batches(layout.sex, precision, covariance))

    def _own_weights(self, at: Variances) -> Floats:
        own, years = self._shock_variances(at)
        return np.hstack([self.own_variances(at), own + years[0]])

    def _shared_variances(self, at: Variances) -> Floats:
        return np.square(list(defaults.SHARED.values())) * np.exp(at.shared)

    def _shock_variances(self, at: Variances) -> tuple[Floats, Floats]:
        """Of each bin of years: each population's, (C, bins), and those of all, (3, bins)."""
        years = self._usual_shocks(at) * np.exp(at.years) + defaults.CRISIS**2 * self.crises
        return self.noise_variances(at)[:, :1] * np.exp(at.shocks), years

    def _usual_shocks(self, at: Variances) -> Floats:
        return (np.square(defaults.SHARED_SHOCKS) * np.exp(at.shared_shocks))[:, None]

    def _shock_parts(self, at: Variances) -> list[Part]:
        """Observed years have the variances of their bins, and the others the usual ones."""
        bins, usual = self.cause.bins.years, self._usual_shocks(at)
        own, years = self._shock_variances(at)
        past = [own + years[0], years[1:2], years[2:]]
        future = [self.noise_variances(at)[:, :1] + usual[0], usual[1:2], usual[2:]]
        return [
            Part(shocks, np.where(bins.any(axis=0), seen @ bins, unseen))
            for shocks, seen, unseen in zip(self._shocks, past, future, strict=True)
        ]
