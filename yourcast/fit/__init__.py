"""The result of fitting any model."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.labels import LABELS
from yourcast.fit.tables import TableMethods
from yourcast.messages import YourcastError, warn_of
from yourcast.readers.later_inputs import read_scenario
from yourcast.readers.reading import Source
from yourcast.results.beliefs.belief import Belief
from yourcast.results.beliefs.conditioning import conditioned
from yourcast.results.fit_results import FitResults
from yourcast.results.scenarios.scenario import under_scenario
from yourcast.results.schedules import Labels
from yourcast.results.surface import stack_draws
from yourcast.storage.export import export, to_xarray
from yourcast.storage.saving import save

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

PopulationPlot = Literal["both", "time", "age", "lexis", "residuals", "effects"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(TableMethods):
    """A fitted model and its forecasts, made by a model's ``fit``.

    Attributes:
        model: The model, with its defaults filled in.
        through: The last year whose observations were used.
        to: The last year forecast.
        seconds: How long the fit took.

    A model's own results, such as ``theta``, are further attributes. `summary` lists them.

    Every method that gives a table says what it assumed in the table's ``attrs["notes"]``, and
    takes these options:

    - ``area``, ``sex`` and, where it applies, ``cause``: one label or a list. By default, all.
    - ``ages``, where it applies: the first and last age, as in ``(30, 69)`` or ``(65, None)``.
    - ``coherent``: scales parts so that their expected deaths add up to their total's, in each cell
      of each draw. Give ``"cause"`` (or True), ``"area"``, ``"sex"``, or a list of these. Areas and
      sexes need their total in the fit, so read the data with ``totals="keep"``. If some causes
      are parts of others, list those that make up the whole.
    - ``sum_causes``: declares that the causes, or those listed, hold every death once. Otherwise
      all deaths are those of the all-cause forecast, and it is a warning if there is none.
    - ``exposure``: the future population. ``"projected"`` carries the last one in the data forward
      by cohort, under each draw of all-cause mortality. A table or file with the columns ``area,
      sex, age, year, exposure`` takes the place of the data's.
    - ``births``: those of a projection, by default as in recent years. Give a number a year for the
      sexes together, or a table or file with ``births`` and any of ``area, sex, year``.
    - ``migration``: likewise the net migrants a year, whose table may also have ``age``.
    - ``draws``: how many joint draws the intervals come from. By default 1,000, or as many as a
      sampler kept if that is fewer. With 0, the intervals are blank.
    - ``seed``: seeds the draws.

    Examples:
        >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10), to=2030)
        >>> fit.through, fit.to
        (2012, 2030)
    """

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

    def scenario(self, covariates: Source | Mapping[str, Mapping[int, float]]) -> Self:
        """Forecast under another future of some covariates, without fitting again.

        A scenario shows association, not cause: it assumes that mortality goes with a covariate as
        it did in the fitted years. One that goes far outside those years' values gives a warning.

        Args:
            covariates: ``{"tobacco": {2040: 0.5}}`` multiplies the fit's own path by a factor that
                goes smoothly from 1 in the last fitted year to 0.5 in 2040, and then stays. Or
                give the values, in a table or file with any of the columns area, sex, cause, age
                and year. A fitted year may change only if it acts through a lag on the forecast.

        Returns:
            A new fit, whose tables, draws and plots all follow the scenario. See `difference`.

        Examples:
            >>> panel = yc.simulate(2, causes=1, sexes="male", ages=[50, 60], to=2015, missing=0)
            >>> fit = yc.Pooled("year + log(tobacco)").fit(panel)
            >>> lower = fit.scenario({"tobacco": {2015: 0.9}})
            >>> "tobacco times 0.9 by 2015" in lower.summary()
            True
        """
        given = covariates if isinstance(covariates, Mapping) else read_scenario(covariates)
        results = under_scenario(self._results, given)
        warn_of(results.notes[len(self._results.notes) :])
        return type(self)(results)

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
            options: Arguments of the table that is drawn: `forecast` for one population, and
                otherwise `life_expectancy` or `standardised_rates`. A map is of standardised rates,
                unless it is given ``measure="life_expectancy"``.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> from matplotlib.figure import Figure
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
            >>> figure = fit.plot("time", sex="male", figure=Figure())
        """
        from yourcast.fit.plotting import plot, worded

        labels = {"area": area, "sex": sex, "cause": cause}
        figure, notes = plot(self._results, kind, labels, figure, options)
        warn_of(notes)
        return worded(figure, self._results)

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


def results_of(fit: Fit) -> FitResults:
    """It is kept out of the class, whose every method is public for good."""
    return fit._results
