"""The result of fitting any model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.cells import LABELS, describe
from yourcast.data.grid import find_population
from yourcast.data.panel import Panel
from yourcast.errors import YourcastError
from yourcast.messages import Note, counted, layout
from yourcast.parallel import single_thread
from yourcast.results.intervals import forecast_table
from yourcast.results.surface import Surface, Table, draws_frame, stack, stack_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


MOST_DRAWN_VALUES = 500_000_000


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

    def forecast(self) -> pd.DataFrame:
        """A row for each cell, in fitted and future years: the contents of forecast.csv."""
        return self._table(self._surfaces)

    def draws(self, n: int = 1000, *, seed: int = 0) -> pd.DataFrame:
        """Joint sample paths of expected log mortality: a column for each, and `forecast`'s rows.

        Within a column, ages, years and linked areas vary together as the posterior says.
        """
        n = settings.whole("n", n, least=1)
        cells = sum(surface.log_rate.size for surface in self._surfaces)
        if n * cells > MOST_DRAWN_VALUES:
            raise YourcastError(
                f"{n:,} draws of {cells:,} cells would not fit in memory.\n"
                "Ask for fewer at a time, with a new seed for each batch."
            )
        seed, parts = settings.whole("seed", seed, least=0), []
        leaders: dict[object, int] = {}
        with single_thread():
            for index, surface in enumerate(self._surfaces):
                leader = leaders.setdefault(surface.family or index, index)
                paths = surface.paths(n, np.random.default_rng([seed, leader]))
                parts.append((surface.grid, Table(surface.cells, {}, surface.covered), paths))
        return draws_frame(parts)

    def posterior(self) -> dict[str, Floats]:
        """A sampler's draws, in the form that ArviZ takes: arrays of (chain, draw, row).

        The rows of each are those of the fit's table with the same name.
        """
        if not self._surfaces[0].chains:
            raise YourcastError(
                "This model has no chains.\nUse draws() for sample paths, or fit a Gibbs model."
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
        kind: Literal["both", "time", "age"] = "both",
        *,
        area: str | None = None,
        sex: str | None = None,
        cause: str | None = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """Plot one population: log mortality over ``"time"``, ``"age"`` profiles, or both.

        Of the populations that match the labels given, the first is drawn, and the title names it.
        It is drawn on ``figure``, or on a new pyplot figure.
        """
        from yourcast.plots.forecast import draw_population

        settings.choice("kind", kind, ["both", "time", "age"])
        grids = [surface.grid for surface in self._surfaces]
        index, row = find_population(grids, area, sex, cause)
        grid = grids[index]
        table = self._table([self._surfaces[index]])
        return draw_population(
            table[table["area"] == grid.areas[row]],
            kind=kind,
            through=self.through,
            title=describe(grid.areas[row], grid.sex, grid.cause),
            response=self._response,
            figure=figure,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one file, which `yourcast.load` opens in any later version."""
        from yourcast.results.saving import save

        save(self, Path(path).expanduser())

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the forecast table as ``.csv``, ``.parquet`` or ``.xlsx``, by the path's suffix."""
        from yourcast.results.export import export

        export(self, Path(path).expanduser())

    def to_xarray(self) -> "Dataset":
        """The forecast table, with the dimensions area, sex, cause, age and year."""
        from yourcast.results.export import to_xarray

        return to_xarray(self)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in self._extra_names():
            raise AttributeError(f"This fit has no attribute {name!r}")
        return stack([(surface.grid, surface.extras[name]) for surface in self._surfaces])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._extra_names()]

    def __repr__(self) -> str:
        return self.summary()

    def _extra_names(self) -> list[str]:
        return list(self._surfaces[0].extras)

    def _table(self, surfaces: Sequence[Surface]) -> pd.DataFrame:
        return stack(
            [(s.grid, forecast_table(s, is_logarithm=self._is_logarithm)) for s in surfaces]
        )
