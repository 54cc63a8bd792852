"""The result of fitting any model."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.labels import LABELS
from yourcast.errors import YourcastError
from yourcast.messages import merge, warn_of
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.draws.selection import AgeRange, Labels
from yourcast.results.fit_results import FitResults
from yourcast.results.life.old_ages import Law
from yourcast.results.surface import stack_draws
from yourcast.results.tables.cells import all_draws, coherent_forecast
from yourcast.results.tables.life_tables import LifeTables
from yourcast.results.tables.standardised_rates import Standard, standardised_rates
from yourcast.results.tables.total_deaths import TotalDeaths
from yourcast.storage.export import export, to_xarray
from yourcast.storage.saving import save

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

PopulationPlot = Literal["both", "time", "age", "lexis", "residuals", "effects"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model and its forecasts, made by a model's ``fit``.

    Attributes:
        model: The model, with its defaults filled in.
        through: The last year whose observations were used.
        to: The last year forecast.
        seconds: How long the fit took.

    A model's own results, such as ``theta``, are further attributes. `summary` lists them.
    """

    _results: FitResults
    model: Any = field(init=False)
    through: int = field(init=False)
    to: int = field(init=False)
    seconds: float = field(init=False)

    def __post_init__(self) -> None:
        names = ("model", "through", "to", "seconds")
        settings.assign(self, **{name: getattr(self._results, name) for name in names})

    @property
    def failures(self) -> pd.DataFrame:
        """The populations that could not be fitted, and why."""
        return pd.DataFrame(self._results.failures, columns=[*LABELS, "reason"], dtype=str)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, ignored or assumed."""
        return tuple(str(note) for note in self._results.notes)

    def forecast(
        self, *, coherent: Causes = False, draws: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """A row for each cell, in fitted and future years: the contents of forecast.csv.

        Args:
            coherent: Scales the causes so that they add up to the all-cause forecast, in each cell
                of each draw. If some causes are parts of others, list those that make up the whole.
            draws: How many joint draws the intervals of scaled causes come from. By default 1,000,
                or as many as a sampler kept if that is fewer. With 0, the intervals are blank.
            seed: Seeds the draws.
        """
        if coherent is False:
            return self._results.forecast()
        with self._joint(draws, seed, coherent) as joint:
            return coherent_forecast(joint)

    def draws(self, n: int = 1000, *, seed: int = 0, coherent: Causes = False) -> pd.DataFrame:
        """Joint sample paths of expected log mortality: a column for each, and `forecast`'s rows.

        Within a column, ages, years and linked areas vary together as the posterior says.
        ``coherent`` is as for `forecast`.
        """
        with self._joint(settings.count("n", n, least=1), seed, coherent) as joint:
            return all_draws(joint)

    def life_table(
        self,
        *,
        cohort: bool = False,
        close: Law | None = None,
        sum_causes: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Life tables of all deaths: ``mx, qx, ax, lx, dx, Lx, Tx, ex``, and intervals for ``ex``.

        Args:
            cohort: Follows people born in one year, in place of taking the rates of one year.
                ``ex`` is blank where over 1% of those alive would outlive the forecast.
            close: Replaces the last age group, and any from 95, by this law in single ages to 110.
                Otherwise the last group is taken to be open, and is closed by ``1/mx``. In forecast
                years its ``mx`` is kept within what the mortality of the oldest ages allows, and
                the table's ``attrs["notes"]`` say where.
            sum_causes: Declares that the causes, or those listed, together make up all deaths. By
                default the all-cause forecast is used, and it is a warning if there is none.
            area: One area or a list. By default, every one.
            sex: One sex or a list. By default, every one.
            draws: How many joint draws the intervals come from. By default 1,000, or as many as a
                sampler kept if that is fewer. With 0, the intervals are blank.
            seed: Seeds the draws.
        """
        with self._joint(draws, seed) as joint:
            tables = LifeTables(joint, cohort, close, sum_causes)
            return tables.life_table(joint.select(area, sex))

    def life_expectancy(
        self,
        age: int | Sequence[int] | None = None,
        *,
        cohort: bool = False,
        close: Law | None = None,
        sum_causes: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The years left to live at some ages, by default the youngest, with intervals.

        The other arguments are those of `life_table`.
        """
        with self._joint(draws, seed) as joint:
            tables = LifeTables(joint, cohort, close, sum_causes)
            return tables.life_expectancy(joint.select(area, sex), age)

    def standardised_rates(
        self,
        standard: Standard = "who",
        *,
        ages: AgeRange = None,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Age-standardised deaths per 100,000 for each population and year, with intervals.

        Args:
            standard: ``"who"``, ``"segi"``, ``"european"`` (2013), or ``{age: people}`` by the
                lower bounds of age groups.
            ages: The first and last age to count, as in ``(30, 69)`` or ``(65, None)``.

        The other arguments are as for `forecast` and `life_table`.
        """
        with self._joint(draws, seed, coherent) as joint:
            return standardised_rates(joint, joint.select(area, sex, cause, ages), standard)

    def total_deaths(
        self,
        over: str | Sequence[str] = "age",
        *,
        exposure: Source | Panel | None = None,
        ages: AgeRange = None,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Observed and expected deaths in each year, summed, with predictive intervals.

        Args:
            over: What to sum over: any of ``"age"``, ``"area"``, ``"sex"`` and ``"cause"``. A label
                such as ``all`` or ``total`` is taken as the sum, and never added to its parts.
            exposure: Future population, if the data have none or in place of theirs: a table or
                file with the columns ``area, sex, age, year, exposure``.

        The other arguments are as for `standardised_rates`.
        """
        with self._joint(draws, seed, coherent) as joint:
            return TotalDeaths(joint, over, exposure).table(joint.select(area, sex, cause, ages))

    def posterior(self) -> dict[str, Floats]:
        """A sampler's draws, in the form that ArviZ takes: arrays of (chain, draw, row).

        The rows of each are those of the fit's table with the same name.
        """
        if not (surfaces := self._results.surfaces)[0].chains:
            raise YourcastError(
                "This model has no chains.\nUse draws() for sample paths, or fit a model by MCMC."
            )
        return {
            name: stack_draws([(s.grid, s.extras[name], s.chains[name]) for s in surfaces])[1]
            for name in surfaces[0].chains
        }

    def summary(self) -> str:
        """The model, the data it saw, the time it took, and every note."""
        return self._results.summary()

    def plot(
        self,
        kind: PopulationPlot | Literal["life_expectancy", "areas", "causes"] = "both",
        *,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        figure: "Figure | None" = None,
        **options: Any,
    ) -> "Figure":
        """Draw on ``figure``, or on a new pyplot figure.

        Args:
            kind: For one population, log mortality over ``"time"``, its ``"age"`` profiles or
                ``"both"``, a ``"lexis"`` heat map, ``"residuals"`` by age, year and cohort, or a
                model's ``"effects"`` of those. For the sexes together, ``"life_expectancy"``, or
                standardised rates in a panel for each of the ``"areas"`` or ``"causes"``.
            area, sex, cause: What to draw. Where there is room for only one, it is the first that
                matches, and the title names it.
            options: For the last three kinds, arguments of `life_expectancy` or of
                `standardised_rates`.
        """
        from yourcast.results.figures import checked_options, plot

        drawing = checked_options(kind, options)
        with self._joint(**drawing) as joint:
            return plot(joint, kind, (area, sex, cause), figure, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one file, which `yourcast.load` opens in any later version."""
        save(self._results, Path(path).expanduser())

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the forecast table as ``.csv``, ``.parquet`` or ``.xlsx``, by the path's suffix."""
        export(self._results, Path(path).expanduser())

    def to_xarray(self) -> "Dataset":
        """The forecast table, with the dimensions area, sex, cause, age and year."""
        return to_xarray(self._results)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in self._results.extra_names:
            raise AttributeError(f"This fit has no attribute {name!r}")
        return self._results.extra(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._results.extra_names]

    def __repr__(self) -> str:
        return self.summary()

    @contextmanager
    def _joint(
        self, draws: int | None = None, seed: int = 0, coherent: Causes = False
    ) -> Iterator[JointForecast]:
        joint = JointForecast(self._results, draws, seed, coherent)
        yield joint
        warn_of(merge(joint.notes), stacklevel=5)


def results_of(fit: Fit) -> FitResults:
    """It is kept out of the class, whose every method is public for good."""
    return fit._results
