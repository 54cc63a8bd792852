"""The joint prior covariance of all the populations of a cause."""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.processes.pooling import Layout, Mapper, PooledProcess
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.local import Local
from yourcast.models.auto.posterior.kernels import CellKernels, KernelSum

CELLS_AT_ONCE, FEWEST_TASKS = 600, 4


@dataclass(frozen=True)
class Covariance:
    """``own`` has a copy for each population. The others have one, used by each or by all sexes.

    ``local_variances`` are (m, q). ``nugget`` is a variance added to each sex's bins.
    """

    bins: Bins
    layout: Layout
    own: KernelSum
    each_sex: KernelSum
    all_sexes: KernelSum
    local: Local
    local_variances: Floats
    nugget: float

    def observed(self, precision: Floats, mapper: Mapper = map) -> PooledProcess:
        """The system of the bins, were they observed with these precisions, (C, n)."""
        return PooledProcess(
            self.layout,
            self.own.covariances,
            precision,
            self.all_sexes.covariances()[0],
            self.each_sex.covariances()[0] + self.nugget * np.eye(self.bins.size),
            self.local_variances,
            mapper,
        )

    def smooth(self, solved: Floats) -> Floats:
        """``Cov(surface, bins) solved``: from (C, n) to (C, A, T)."""
        layout, by_sex = self.layout, self.layout.by_sex(solved)
        shared = self.each_sex.smooth(by_sex) + self.all_sexes.smooth(by_sex.sum(0, keepdims=True))
        surface = self.own.smooth(layout.heeded(solved))
        surface += shared[layout.sex]
        surface += self.local.surface(self.local_coefficients(solved))
        return surface

    def local_coefficients(self, solved: Floats) -> Floats:
        """Their posterior mean for each population, (C, q + 2K)."""
        layout = self.layout
        return (layout.modes @ (layout.on_local(solved) * self.local_variances))[layout.area]

    def posterior_sd(self, system: PooledProcess) -> Floats:
        """Of every cell, (C, A, T), given the `observed` system."""
        ages, years = self.bins.ages.shape[1], self.bins.years.shape[1]
        tasks = min(max(ages * years // CELLS_AT_ONCE, FEWEST_TASKS), ages)
        edges = np.linspace(0, ages, tasks + 1).astype(int)
        sd = np.empty((len(self.layout.sex), ages, years))
        system.covariances  # noqa: B018  Worked out once, before the threads need it.

        def fill(some: slice) -> None:
            sd[:, some] = np.sqrt(self._variances(system, some).clip(0)).reshape(len(sd), -1, years)

        list(system.mapper(fill, map(slice, edges[:-1], edges[1:])))
        return sd

    def _variances(self, system: PooledProcess, ages: slice) -> Floats:
        """The variance given the top, plus that of the mean given the top: (C, cells)."""
        layout, top, own = self.layout, system.covariances, CellKernels(self.own, ages)
        variances, shared = own.variances(), self._shared(system, ages)
        for batch, inverses in system.batches:
            sex = layout.sex[batch.rows[0]]
            shared_variance, with_bins, with_modes = shared[sex]
            for index, c in enumerate(batch.rows):
                area, cross = layout.area[c], batch.seen(own.with_bins(c))
                gain = inverses.solve_rows(cross, index)
                on_local = self.local.at_ages(c, ages) - cross @ system.on_features[c]
                with_local = np.tensordot(layout.modes[area], with_modes, 1)
                with_local += top.local[area] @ on_local.T / 2 - (gain @ top.cross[area, sex]).T
                variances[c] += shared_variance + 2 * np.vecdot(on_local, with_local.T)
                variances[c] -= np.vecdot(gain, cross) + 2 * np.vecdot(gain, with_bins)
                # Single precision is twice as fast, and moves an sd by under a thousandth.
                rooted = gain.astype(np.float32) @ top.shared_roots[sex, :, 1:]
                variances[c] += np.vecdot(rooted, rooted) + (gain @ top.levels[sex]) ** 2
        return variances

    def _shared(self, system: PooledProcess, ages: slice) -> list[tuple[Floats, Floats, Floats]]:
        """The posterior of each sex's shared cells.

        It has their variances, their covariances with the sex's bins, (cells, n), and those with
        the independent local coefficients, (m, q, cells).
        """
        both, each = CellKernels(self.all_sexes, ages), CellKernels(self.each_sex, ages)
        modes, split, own = self.layout.sex_modes, system.split, each.with_bins(0)
        crosses = np.array([own + len(modes) * both.with_bins(0), *[own] * (len(modes) - 1)])
        gains, posteriors = crosses @ system.shared_precisions, []
        by_mode = gains @ system.top_covariance[:split].reshape(len(modes), self.bins.size, -1)
        prior, explained = (both.variances() + each.variances())[0], np.vecdot(gains, crosses)
        for row in modes:
            gain = np.hstack(list(row[:, None, None] * gains))
            with_top = np.tensordot(row, by_mode, 1)
            variances = prior - row**2 @ explained + np.vecdot(gain, with_top[:, :split])
            with_bins = row @ with_top[:, :split].reshape(len(gain), len(row), -1)
            with_modes = with_top[:, split:].T.reshape(*self.local_variances.shape, -1).copy()
            posteriors.append((variances, with_bins, with_modes))
        return posteriors
