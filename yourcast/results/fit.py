"""The result of fitting any model."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.cells import LABELS
from yourcast.data.panel import Panel
from yourcast.data.reading import Source
from yourcast.errors import YourcastError
from yourcast.messages import Note, counted, layout, merge, warn_of
from yourcast.results.cell_tables import all_draws, coherent_forecast
from yourcast.results.intervals import forecast_table
from yourcast.results.life.longevity import Longevity
from yourcast.results.life.old_ages import Law
from yourcast.results.request import Causes, Request
from yourcast.results.selection import AgeRange, Labels
from yourcast.results.standards import Standard, standardised_rates
from yourcast.results.surface import Surface, stack, stack_draws
from yourcast.results.totals import Totals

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

    model: Any
    through: int
    to: int
    seconds: float
    _panel: Panel
    _surfaces: Sequence[Surface]
    _notes: Sequence[Note]
    _facts: Mapping[str, str] = field(default_factory=dict)
    _response: str = "log mortality"
    _is_logarithm: bool = True
    _failures: Sequence[tuple[str, str, str, str]] = ()

    @property
    def failures(self) -> pd.DataFrame:
        """The populations that could not be fitted, and why."""
        return pd.DataFrame(self._failures, columns=[*LABELS, "reason"], dtype=str)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, ignored or assumed."""
        return tuple(str(note) for note in self._notes)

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
            return self._table(self._surfaces)
        with self._request(draws, seed, coherent) as request:
            return coherent_forecast(request)

    def draws(self, n: int = 1000, *, seed: int = 0, coherent: Causes = False) -> pd.DataFrame:
        """Joint sample paths of expected log mortality: a column for each, and `forecast`'s rows.

        Within a column, ages, years and linked areas vary together as the posterior says.
        ``coherent`` is as for `forecast`.
        """
        with self._request(settings.whole("n", n, least=1), seed, coherent) as request:
            return all_draws(request)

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
        with self._request(draws, seed) as request:
            longevity = Longevity(request, cohort, close, sum_causes)
            return longevity.life_table(request.select(area, sex))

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
        with self._request(draws, seed) as request:
            longevity = Longevity(request, cohort, close, sum_causes)
            return longevity.life_expectancy(request.select(area, sex), age)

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
        with self._request(draws, seed, coherent) as request:
            return standardised_rates(request, request.select(area, sex, cause, ages), standard)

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
        with self._request(draws, seed, coherent) as request:
            return Totals(request, over, exposure).table(request.select(area, sex, cause, ages))

    def posterior(self) -> dict[str, Floats]:
        """A sampler's draws, in the form that ArviZ takes: arrays of (chain, draw, row).

        The rows of each are those of the fit's table with the same name.
        """
        if not self._surfaces[0].chains:
            raise YourcastError(
                "This model has no chains.\nUse draws() for sample paths, or fit a model by MCMC."
            )
        return {
            name: stack_draws([(s.grid, s.extras[name], s.chains[name]) for s in self._surfaces])[1]
            for name in self._surfaces[0].chains
        }

    def summary(self) -> str:
        """The model, the data it saw, the time it took, and every note."""
        areas = sum(len(surface.grid.areas) for surface in self._surfaces)
        sections = sum(np.prod(surface.grid.shape[:2]) for surface in self._surfaces)
        facts = {
            **self._facts,
            "Data": f"{counted(areas, 'population')}, {counted(sections, 'cross section')}",
            "Years": f"fitted through {self.through}, forecast to {self.to}",
            "Time": f"{self.seconds:.2f} s",
            "Tables": ", ".join(self._extra_names()),
        }
        return layout(facts, self._notes)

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
        from yourcast.results.figures import plot

        return plot(self, kind, (area, sex, cause), figure, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one file, which `yourcast.load` opens in any later version."""
        from yourcast.results.files.saving import save

        save(self, Path(path).expanduser())

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the forecast table as ``.csv``, ``.parquet`` or ``.xlsx``, by the path's suffix."""
        from yourcast.results.files.export import export

        export(self, Path(path).expanduser())

    def to_xarray(self) -> "Dataset":
        """The forecast table, with the dimensions area, sex, cause, age and year."""
        from yourcast.results.files.export import to_xarray

        return to_xarray(self)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in self._extra_names():
            raise AttributeError(f"This fit has no attribute {name!r}")
        return stack([(surface.grid, surface.extras[name]) for surface in self._surfaces])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._extra_names()]

    def __repr__(self) -> str:
        return self.summary()

    @contextmanager
    def _request(self, draws: int | None, seed: int, coherent: Causes = False) -> Iterator[Request]:
        request = Request(self, draws, seed, coherent)
        yield request
        warn_of(merge(request.notes), stacklevel=5)

    def _extra_names(self) -> list[str]:
        return list(self._surfaces[0].extras)

    def _table(self, surfaces: Sequence[Surface]) -> pd.DataFrame:
        return stack(
            [(s.grid, forecast_table(s, is_logarithm=self._is_logarithm)) for s in surfaces]
        )
