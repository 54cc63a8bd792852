"""The data that every model is fitted to."""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from yourcast.data import cells, graph
from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.data.table import Table, look_alikes
from yourcast.errors import YourcastError
from yourcast.messages import Note, counted, suggestion, warn_of


class Panel:
    """Deaths, exposure and covariates by area, sex, cause, age and year.

    ``data`` is a long table with one row for each cell. ``age`` (a group's lower bound) and
    ``year`` are required. ``area``, ``sex`` and ``cause`` are text, and are ``"all"`` if absent.
    Any column besides ``deaths`` and ``exposure`` is a covariate. Rows with blank deaths carry
    the covariates and exposure of unobserved and future years.

    ``neighbours`` has the columns ``area``, ``neighbour`` and optionally ``weight``.

    The tables are copied, and a panel never changes.
    """

    def __init__(self, data: pd.DataFrame, neighbours: pd.DataFrame | None = None) -> None:
        table = data if isinstance(data, Table) else Table.of(data, "The data", cells.COLUMNS)
        self._frame, self._text_columns = cells.tidy(table)
        self._notes = list(table.notes)
        self._graph: Graph | None = None
        areas = list(self.areas)
        if neighbours is not None:
            if not isinstance(neighbours, Table):
                neighbours = Table.of(neighbours, "The neighbour list", graph.COLUMNS)
            listed, notes = Graph.from_table(neighbours)
            self._graph = listed.among(self.areas)
            self._notes += notes
            areas += listed.areas
            if absent := sorted(set(listed.areas) - set(self.areas)):
                self._notes.append(Note("Neighbours not in the data are ignored", tuple(absent)))
        for labels in (areas, self.sexes, self.causes):
            self._notes += look_alikes(labels)
        warn_of(self._notes)

    @property
    def areas(self) -> tuple[str, ...]:
        return tuple(self._frame["area"].cat.categories)

    @property
    def sexes(self) -> tuple[str, ...]:
        return tuple(self._frame["sex"].cat.categories)

    @property
    def causes(self) -> tuple[str, ...]:
        return tuple(self._frame["cause"].cat.categories)

    @cached_property
    def ages(self) -> tuple[int, ...]:
        return tuple(sorted(self._frame["age"].unique().tolist()))

    @cached_property
    def years(self) -> tuple[int, ...]:
        """The years that have any row, observed or not."""
        return tuple(sorted(self._frame["year"].unique().tolist()))

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self._frame if name not in cells.COLUMNS)

    @property
    def neighbours(self) -> pd.DataFrame | None:
        """The links between the panel's areas, each once."""
        return None if self._graph is None else self._graph.to_frame()

    def to_frame(self) -> pd.DataFrame:
        """A copy of the checked table, sorted by area, sex, cause, age and year."""
        ordered = self._frame.sort_values(list(cells.LABELS), kind="stable", ignore_index=True)
        return ordered.astype(dict.fromkeys(cells.LABELS, str))

    def __repr__(self) -> str:
        parts = [
            counted(len(self.areas), "area"),
            counted(len(self.sexes), "sex", "sexes"),
            counted(len(self.causes), "cause"),
            f"{counted(len(self.ages), 'age group')} ({self.ages[0]} to {self.ages[-1]})",
            f"years {self.years[0]} to {self.years[-1]}",
        ]
        parts += [f"covariates {', '.join(self.covariates)}"] if self.covariates else []
        parts += [counted(len(self._graph.edges), "link")] if self._graph else []
        return f"<Panel: {'; '.join(parts)}>"


# What models need of a panel is kept out of the class, whose every method is public for good.


def notes_of(panel: Panel) -> list[Note]:
    return list(panel._notes)


def graph_of(panel: Panel) -> Graph | None:
    return panel._graph


def year_step(panel: Panel) -> int:
    """1 for yearly data, and 5 if every row belongs to a five-year period."""
    return int(np.gcd.reduce(np.diff(panel.years), initial=0)) or 1


def has_column(panel: Panel, name: str) -> bool:
    return name in panel._frame


def require_numbers(panel: Panel, names: Collection[str], user: str) -> None:
    """Refuse variables that are not numeric columns. ``user`` says what asks for them."""
    for name in names:
        if name in panel._text_columns:
            raise YourcastError(
                f"{user} uses '{name}', which has text such as {panel._text_columns[name]}.\n"
                "Correct the value, or code categories as columns of 0 and 1."
            )
        if name not in panel._frame:
            available = [column for column in panel._frame if column not in cells.LABELS]
            raise YourcastError(
                f"{user} uses '{name}', which is not a column of the data.\n"
                f"{suggestion(name, available)}"
            )


def last_year_with(panel: Panel, names: Collection[str]) -> int | None:
    complete = panel._frame[list(names)].notna().all(axis=1)
    return int(panel._frame["year"][complete].max()) if complete.any() else None


def grids_of(panel: Panel, names: Collection[str], to: int) -> Iterator[Grid]:
    """Each sex and cause, from the panel's first year to ``to``, with the named columns."""
    frame, step = panel._frame, year_step(panel)
    years = np.arange(panel.years[0], to + 1, step)
    area, sex, cause = (frame[label].cat.codes.to_numpy() for label in cells.LABELS)
    changes = np.flatnonzero((np.diff(sex) != 0) | (np.diff(cause) != 0)) + 1
    all_areas = panel.areas
    for start, stop in pairwise([0, *changes.tolist(), len(frame)]):
        rows = frame.iloc[start:stop]
        area_index, areas = pd.factorize(area[start:stop], sort=True)
        age_index, ages = pd.factorize(rows["age"].to_numpy(), sort=True)
        year_index = (rows["year"].to_numpy() - years[0]) // step
        present = np.zeros((len(areas), len(ages)), dtype=bool)
        present[area_index, age_index] = True
        within = year_index < len(years)
        cell = ((area_index * len(ages) + age_index) * len(years) + year_index)[within]
        columns = {}
        for name in set(names) - set(cells.CELL):
            columns[name] = np.full((*present.shape, len(years)), np.nan)
            columns[name].ravel()[cell] = rows[name].to_numpy()[within]
        yield Grid(
            sex=panel.sexes[sex[start]],
            cause=panel.causes[cause[start]],
            areas=tuple(all_areas[code] for code in areas),
            ages=ages,
            years=years,
            step=step,
            columns=columns,
            present=present,
        )
