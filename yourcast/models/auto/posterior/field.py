"""A cause's prior at given variances, as plain numbers that owe nothing to the defaults."""

from dataclasses import dataclass

from yourcast.arrays import Floats, Integers
from yourcast.inference.processes.pooling import Layout
from yourcast.inference.processes.populations import PopulationBatch
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.local import Local
from yourcast.models.auto.posterior.covariance import Covariance
from yourcast.models.auto.posterior.kernels import CohortKernel, Kernel, KernelSum, SeparableKernel
from yourcast.models.auto.posterior.shapes import CohortProcess, Process, Product, root_of
from yourcast.records import Record


@dataclass(frozen=True)
class ProcessCopies(Record, kind="auto-part"):
    """Independent copies of a process.

    ``variances`` are (copies, 1), or have a column for each of the process's innovations in time.
    """

    process: Process
    variances: Floats

    @classmethod
    def of(cls, kernel: Kernel) -> "ProcessCopies":
        if isinstance(kernel, CohortKernel):
            return cls(kernel.process, kernel.variances[:, None])
        return cls(Product(root_of(kernel.by_age), kernel.time_root), kernel.variances)

    def kernel(self, bins: Bins) -> Kernel:
        if isinstance(process := self.process, CohortProcess):
            return CohortKernel.of(process, bins, self.variances[:, 0])
        by_age = process.age_root @ process.age_root.T
        return SeparableKernel(by_age, process.time_root, self.variances, bins)


@dataclass(frozen=True)
class Field(Record, kind="auto-field"):
    """A `Covariance` in the form that is saved, and from which draws are made."""

    bins: Bins
    sex: Integers
    area: Integers
    batches: tuple[PopulationBatch, ...]
    own: tuple[ProcessCopies, ...]
    each_sex: tuple[ProcessCopies, ...]
    all_sexes: tuple[ProcessCopies, ...]
    local: Local
    local_variances: Floats
    nugget: float

    @classmethod
    def of(cls, covariance: Covariance) -> "Field":
        own, each_sex, all_sexes = (
            (*map(ProcessCopies.of, kernels.separable), *map(ProcessCopies.of, kernels.cohorts))
            for kernels in (covariance.own, covariance.each_sex, covariance.all_sexes)
        )
        layout = covariance.layout
        return cls(
            covariance.bins,
            layout.sex,
            layout.area,
            layout.batches,
            own,
            each_sex,
            all_sexes,
            covariance.local,
            covariance.local_variances,
            covariance.nugget,
        )

    def covariance(self) -> Covariance:
        bins, local = self.bins, self.local
        own, each_sex, all_sexes = (
            KernelSum([part.kernel(bins) for part in parts], bins)
            for parts in (self.own, self.each_sex, self.all_sexes)
        )
        layout = Layout(self.sex, self.area, local.features(bins), local.modes, self.batches)
        return Covariance(
            bins, layout, own, each_sex, all_sexes, local, self.local_variances, self.nugget
        )
