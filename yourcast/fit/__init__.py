"""The result of fitting any model. Its derived tables have a module for each topic."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.labels import LABELS
from yourcast.errors import YourcastError
from yourcast.fit.core import results_of
from yourcast.fit.deaths import DeathMethods
from yourcast.fit.health import HealthMethods
from yourcast.fit.life import LifeMethods
from yourcast.fit.scenarios import ScenarioMethods
from yourcast.messages import merge, warn_of
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.beliefs.belief import Belief
from yourcast.results.beliefs.conditioning import conditioned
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

__all__ = [
    "AgeRange",
    "Fit",
    "FitResults",
    "JointForecast",
    "Law",
    "LifeTables",
    "Panel",
    "Source",
    "Standard",
    "TotalDeaths",
    "merge",
    "results_of",
    "standardised_rates",
]
PopulationPlot = Literal["both", "time", "age", "lexis", "residuals", "effects"]


class Fit(LifeMethods, DeathMethods, HealthMethods, ScenarioMethods):
    """A fitted model and its forecasts, made by a model's ``fit``.

    Attributes:
        model: The model, with its defaults filled in.
        through: The last year whose observations were used.
        to: The last year forecast.
        seconds: How long the fit took.

    A model's own results, such as ``theta``, are further attributes. `summary` lists them.

    Examples:
        >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10), to=2030)
        >>> fit.through, fit.to
        (2012, 2030)
    """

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
            coherent: Scales parts so that their expected deaths add up to their total's, in each
                cell of each draw. Give ``"cause"`` (or True), ``"area"``, ``"sex"``, or a list of
                these. Areas and sexes need their total in the fit, so read the data with
                ``totals="keep"``. If some causes are parts of others, list those that make up the
                whole.
            draws: How many joint draws the intervals of scaled causes come from. By default 1,000,
                or as many as a sampler kept if that is fewer. With 0, the intervals are blank.
            seed: Seeds the draws.

        Returns:
            A row for each area, sex, cause, age and year. It has the observed ``deaths`` and
            ``exposure``, the ``log_rate`` and ``log_rate_sd``, the ``rate`` and the
            ``expected_deaths``, and intervals such as ``rate_lower_80`` and ``deaths_upper_95``.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> print(fit.forecast().year.max())
            2030
        """
        if coherent is False:
            return self._results.forecast()
        with self._joint(draws, seed, coherent) as joint:
            return coherent_forecast(joint)

    def draws(self, n: int = 1000, *, seed: int = 0, coherent: Causes = False) -> pd.DataFrame:
        """Joint sample paths of expected log mortality: a column for each, and `forecast`'s rows.

        Within a column, ages, years and linked areas vary together as the posterior says.
        ``coherent`` is as for `forecast`.

        Returns:
            A row for each cell, indexed by area, sex, cause, age and year, and a column for each
            draw.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> fit.draws(5).shape == (len(fit.forecast()), 5)
            True
        """
        with self._joint(settings.count("n", n, least=1), seed, coherent) as joint:
            return all_draws(joint)

    def given(self, *beliefs: Belief) -> "Fit":
        """Condition the forecast on what you believe about the future.

        The forecast bends smoothly towards each `Belief`, as far as its sd and the model's own
        uncertainty say. Populations that vary together follow, and the fitted years stay as they
        are. A belief that conflicts with the data gives a warning.

        Returns:
            A new fit, whose tables, draws and plots all follow the beliefs.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2060)
            >>> belief = yc.Belief("life_expectancy", sex="female", year=2060, mean=90, sd=0.01)
            >>> table = fit.given(belief).life_expectancy(sex="female", draws=0)
            >>> print(table.life_expectancy.iloc[-1].round(1))
            90.0
        """
        results = conditioned(self._results, beliefs)
        warn_of(results.notes[len(self._results.notes) :])
        return Fit(results)

    def posterior(self) -> dict[str, Floats]:
        """A sampler's draws, in the form that ArviZ takes: arrays of (chain, draw, row).

        The rows of each are those of the fit's table with the same name.

        Returns:
            An array for each of the sampled tables, by its name.

        Examples:
            >>> panel = yc.denmark(age_width=10).select(sexes="male", years=(2000, None))
            >>> fit = yc.BayesAPC(cohort="none", chains=1, draws=100).fit(panel)
            >>> fit.posterior()["hyperparameters"].shape
            (1, 100, 3)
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
        """The model, the data it saw, the time it took, and every note.

        Returns:
            Text in two columns, which is also what printing a fit shows.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> print(fit.summary().splitlines()[0])
            Model   Random walk with drift
        """
        return self._results.summary()

    def plot(
        self,
        kind: PopulationPlot | Literal["life_expectancy", "areas", "causes", "map"] = "both",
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
                standardised rates in a panel for each of the ``"areas"`` or ``"causes"``. If the
                neighbours came from a GeoJSON file, a ``"map"`` of the last fitted year, the last
                forecast year and the change between them.
            area: The area or areas to draw. Where there is room for only one population, it is the
                first that matches, and the title names it.
            sex: The sex or sexes to draw.
            cause: The cause or causes to draw.
            options: For the last four kinds, arguments of `life_expectancy` or of
                `standardised_rates`. A map is of standardised rates, unless it is given
                ``measure="life_expectancy"``.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> from matplotlib.figure import Figure
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> figure = fit.plot("time", sex="male", figure=Figure())
        """
        from yourcast.results.figures import checked_options, plot

        drawing = checked_options(kind, options)
        with self._joint(**drawing) as joint:
            return plot(joint, kind, (area, sex, cause), figure, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one file, which `yourcast.load` opens in any later version.

        Returns:
            Nothing.

        Examples:
            >>> import tempfile
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     fit.save(f"{folder}/denmark.yourcast")
            ...     yc.load(f"{folder}/denmark.yourcast").to
            2030
        """
        save(self._results, Path(path).expanduser())

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the forecast table as ``.csv``, ``.parquet`` or ``.xlsx``, by the path's suffix.

        Returns:
            Nothing. The file has the rows and columns of `forecast`.

        Examples:
            >>> import tempfile
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     fit.export(f"{folder}/forecast.csv")
        """
        export(self._results, Path(path).expanduser())

    def to_xarray(self) -> "Dataset":
        """The forecast table, with the dimensions area, sex, cause, age and year.

        Returns:
            A dataset with a variable for each of the other columns of `forecast`.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> fit.to_xarray().rate.dims
            ('area', 'sex', 'cause', 'age', 'year')
        """
        return to_xarray(self._results)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in self._results.extra_names:
            raise AttributeError(f"This fit has no attribute {name!r}")
        return self._results.extra(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._results.extra_names]

    def __repr__(self) -> str:
        return self.summary()
