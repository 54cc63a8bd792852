"""A model's priors, for an expert to look at."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.models.girosi_king.failures import explained
from yourcast.models.girosi_king.problem import Problem
from yourcast.priors.joint import JointPrior
from yourcast.priors.matrices import PriorMatrices
from yourcast.priors.measures import Expectations, Measure, MeasureName
from yourcast.results.surface import Table, draws_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIMULATED_DRAWS = 500


class Prior:
    """All of a model's priors together, on one population or on the areas that they link.

    The priors are improper, so draws and measures leave out their common null space (Girosi and
    King 2008, appendix C). A plot of ``Smooth(age=2, ...)`` thus shows no shifts or tilts: the
    prior has no opinion on them.
    """

    def __init__(self, problem: Problem, area: int = 0) -> None:
        self._problem, self._area = problem, area

    @property
    def matrices(self) -> list[PriorMatrices]:
        """The matrices W, C and D, the null space and θ of each prior."""
        block = self._problem.block
        return [PriorMatrices(prior, block.grid, block.graph) for prior in self._problem.priors]

    def draws(self, n: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """Log mortality drawn from the prior: a row for each cell and a column for each draw.

        Returns:
            A table of log rates, indexed by area, sex, cause, age and year.

        Examples:
            >>> prior = yc.GirosiKing().prior(yc.denmark(age_width=10), sex="male")
            >>> prior.draws(5).shape[1]
            5
        """
        grid = self._problem.block.grid
        cells = Table({"age": grid.ages, "year": grid.years}, {}, self._problem.design.covered)
        return draws_frame([(grid, cells, self._paths(n, seed))])

    def measures(
        self,
        names: Sequence[MeasureName] | None = None,
        *,
        draws: int = SIMULATED_DRAWS,
        seed: int = 0,
    ) -> pd.Series:
        """The expected values of summary measures: by default, those of eq. 7.22 and of areas.

        Returns:
            A value for each measure, by its name.

        Examples:
            >>> prior = yc.GirosiKing().prior(yc.denmark(age_width=10), sex="male")
            >>> list(prior.measures(["age", "age_time"]).index)
            ['age', 'age_time']
        """
        block = self._problem.block
        if names is None:
            has_ages = len(block.grid.ages) > 1
            names = ["sd", "age", "time", "age_time"] if has_ages else ["sd", "time"]
            names += ["area", "area_time"] if block.graph and len(block.graph.edges) else []
        measures = [Measure.parse(name) for name in settings.listed(names)]
        values = self._expectations(measures, draws, seed)()
        return pd.Series(values, [measure.label for measure in measures])

    def plot(self, n: int = 20, *, seed: int = 0, figure: "Figure | None" = None) -> "Figure":
        """Plot draws as age profiles and as trends.

        Returns:
            The figure.

        Examples:
            >>> prior = yc.GirosiKing().prior(yc.denmark(age_width=10), sex="male")
            >>> prior.plot().savefig("prior.png")
        """
        from yourcast.plots.priors import draw_prior

        problem, first = self._problem, self._problem.design.first[0]
        grid, paths = problem.block.grid, self._paths(n, seed)[:, self._area, :, first:]
        title = grid.describe(self._area)
        return draw_prior(paths, problem.profile, grid.ages, grid.years[first:], title, figure)

    def __repr__(self) -> str:
        return f"<Prior of {self._problem.block.grid.describe(self._area)}>"

    @cached_property
    def _joint(self) -> JointPrior:
        return JointPrior(self._problem.priors)

    def _paths(self, n: int, seed: int) -> Floats:
        rng = np.random.default_rng(settings.whole("seed", seed, least=0))
        with explained(self._problem):
            deviations = self._joint.draws(settings.count("n", n, least=1), rng)
        return deviations + self._problem.profile[:, None]

    def _expectations(self, measures: Sequence[Measure], draws: int, seed: int) -> Expectations:
        problem = self._problem
        return Expectations(
            self._joint,
            measures,
            problem.profile,
            problem.block.grid.ages,
            int(problem.design.first[0]),
            settings.count("draws", draws, least=1),
            settings.whole("seed", seed, least=0),
        )
