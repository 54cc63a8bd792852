"""The population to which a table applies the rates: the data's, one given, or a projection."""

import numpy as np

from yourcast.arrays import Floats
from yourcast.errors import YourcastError
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.coherence import own_exposure
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Schedule
from yourcast.results.future_exposure import FutureExposure
from yourcast.results.population.flows import Flow
from yourcast.results.population.projection import ProjectedPopulation, causes_of_all_deaths

PROJECTED = "projected"


class Exposures:
    """The arguments are those of `Fit.total_deaths`."""

    def __init__(
        self,
        joint: JointForecast,
        exposure: Source | Panel | None = None,
        births: Flow = None,
        migration: Flow = None,
    ) -> None:
        self._joint, self._given, self._projected = joint, None, None
        if isinstance(exposure, str) and exposure == PROJECTED:
            self._projected = ProjectedPopulation(joint, births, migration)
        elif births is not None or migration is not None:
            raise YourcastError(
                "births and migration are for a projected population.\n"
                f'Pass exposure="{PROJECTED}" with them.'
            )
        elif exposure is not None:
            joint.require_rates("Applying a future population")
            self._given = FutureExposure(exposure, joint.sampling.grids)
        if exposure is not None:
            joint.exposure = self.of

    def of(self, part: Schedule, batch: Batch | None = None) -> Floats:
        """(n, C, A, T), where n is 1 unless draws differ. NaN where there is none."""
        grid = part.grid
        if grid.present.all():
            return self._of_one_layout(part, batch)
        exposure = np.full((batch.size if batch else 1, *grid.shape), np.nan)
        for view in part.by_layout():
            rows = np.flatnonzero(np.isin(grid.areas, view.grid.areas))[:, None]
            ages = np.searchsorted(grid.ages, view.grid.ages)
            exposure[:, rows, ages] = self._of_one_layout(view, batch)
        return exposure

    def _of_one_layout(self, part: Schedule, batch: Batch | None) -> Floats:
        if self._projected:
            return self._projected.exposure(part, batch)
        own = own_exposure(part, batch)
        if self._given is None:
            return own
        given = self._given.on(part.grid)
        return np.where(np.isnan(given), own, given)

    @property
    def remedy(self) -> str:
        """What to do about a year that has no population."""
        can_project = causes_of_all_deaths(self._joint) and not self._projected
        project = f'project it with exposure="{PROJECTED}", ' if can_project else ""
        return f"{project}pass it as exposure (--exposure FILE), or add its rows to the data"
