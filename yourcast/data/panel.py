"""The data that every model is fitted to."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from yourcast.data import cells, columns, graph, layouts, reshaping
from yourcast.data.ages import END, age_labels
from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.data.table import Table, look_alikes
from yourcast.data.wide import long_form
from yourcast.errors import YourcastError
from yourcast.messages import Note, counted, listing, merge, suggestion, warn_of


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
        table = data if isinstance(data, Table) else long_form(Table.of(data, "The data"))
        if neighbours is not None and not isinstance(neighbours, Table):
            neighbours = columns.named(Table.of(neighbours, "The neighbour list"), graph.COLUMNS)
        self._fill(table, neighbours)
        warn_of(self._notes)

    def _fill(self, table: Table, neighbours: Table | None) -> None:
        table, self._text_columns = cells.tidy(table)
        self._frame, self._age_notes = layouts.with_common_ages(table.frame)
        # Kept if ages were merged, since a selection may have finer groups in common.
        self._unmerged = table.frame if len(self._frame) < len(table.frame) else None
        notes = [*table.notes, *self._age_notes]
        self._graph: Graph | None = None
        areas = list(self.areas)
        if neighbours is not None:
            listed, found = Graph.from_table(neighbours)
            self._graph = listed.among(self.areas)
            notes += found
            areas += listed.areas
            if absent := sorted(set(listed.areas) - set(self.areas)):
                notes.append(Note("Neighbours not in the data are ignored", tuple(absent)))
        for labels in (areas, self.sexes, self.causes):
            notes += look_alikes(labels)
        self._notes = list(merge(notes))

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

    @property
    def notes(self) -> tuple[str, ...]:
        """What was understood, left out or merged on the way to this panel."""
        return tuple(map(str, self._notes))

    def select(
        self,
        *,
        areas: str | Sequence[str] | None = None,
        sexes: str | Sequence[str] | None = None,
        causes: str | Sequence[str] | None = None,
        ages: Sequence[int | None] | None = None,
        years: Sequence[int | None] | None = None,
    ) -> "Panel":
        """A panel of these labels, and of ``ages`` and ``years`` from a first to a last.

        If ages were merged because layouts differ, leaving out the areas or years with the wider
        groups brings the finer ones back.
        """
        frame = self._frame if self._unmerged is None else self._unmerged
        kept = np.ones(len(frame), dtype=bool)
        for name, wanted in zip(cells.LABELS, (areas, sexes, causes), strict=True):
            kept &= True if wanted is None else reshaping.among(frame, name, wanted)
        kept &= True if years is None else reshaping.within(frame, "year", years)
        panel, rows = self, frame[kept]
        if END in rows and len(rows):
            labelled = age_labels(rows["age"].to_numpy(), rows[END].to_numpy())
            panel = self._with(
                rows.assign(age=labelled).drop(columns=END), outdated=self._age_notes
            )
            rows = panel._frame
        if ages is not None:
            rows = rows[reshaping.within(rows, "age", ages)]
        if rows.empty:
            raise YourcastError(f"The selection leaves no rows.\nThe data are {self!r}.")
        return panel if rows is panel._frame else panel._with(rows)

    def regroup(self, ages: int | Sequence[int]) -> "Panel":
        """A panel with wider age groups, given their width or their lower bounds.

        The last group takes all older ages. Covariates are averaged, weighted by exposure.
        """
        return self._with(*reshaping.regrouped(self._frame, ages))

    def merge(
        self,
        *,
        areas: Mapping[str, Sequence[str]] | None = None,
        sexes: Mapping[str, Sequence[str]] | None = None,
        causes: Mapping[str, Sequence[str]] | None = None,
    ) -> "Panel":
        """A panel in which each ``{name: labels}`` replaces its labels by their sum.

        A sum is unknown unless all of its parts are known. Causes share their exposure.
        """
        frame, links, notes = self._frame, self.neighbours, []
        for name, groups in zip(cells.LABELS, (areas, sexes, causes), strict=True):
            if groups is not None:
                pairs = reshaping.members(frame, name, groups)
                frame, found = reshaping.merged(frame, name, pairs)
                notes += found
                if name == "area" and links is not None:
                    links = reshaping.merged_links(links, pairs)
        return self._with(frame, notes, links)

    def _with(
        self,
        frame: pd.DataFrame,
        notes: Sequence[Note] = (),
        links: pd.DataFrame | None = None,
        outdated: Sequence[Note] = (),
    ) -> "Panel":
        links = self.neighbours if links is None else links
        if links is not None:
            links = links[links[list(graph.ENDS)].isin(set(frame["area"].unique())).all(axis=1)]
        gone = {note.text for note in outdated}
        kept = (*(note for note in self._notes if note.text not in gone), *notes)
        panel = object.__new__(Panel)
        panel._fill(
            Table(frame, "The data", None, notes=kept),
            None if links is None else Table(links, "The neighbour list"),
        )
        warn_of([note for note in panel._notes if note not in self._notes], stacklevel=4)
        return panel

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


def text_in(panel: Panel, name: str) -> str | None:
    """The first value of a column that is no number, and where it is."""
    return panel._text_columns.get(name)


def require_numbers(panel: Panel, names: Collection[str], user: str) -> None:
    """Refuse variables that are not numeric columns. ``user`` says what asks for them."""
    for name in names:
        if name in panel._text_columns:
            raise YourcastError(
                f"{user} uses '{name}', which has text such as {panel._text_columns[name]}.\n"
                "Correct the value, or code categories as columns of 0 and 1."
            )
        if name in cells.COUNTS and name not in panel._frame:
            raise YourcastError(
                f"{user} uses '{name}', which is not a column of the data.\n{_remedy(panel, name)}"
            )
        if name not in panel._frame:
            available = [column for column in panel._frame if column not in cells.LABELS]
            raise YourcastError(
                f"{user} uses '{name}', which is not a column of the data.\n"
                f"{suggestion(name, available)}"
            )


def _remedy(panel: Panel, count: str) -> str:
    others = listing(panel.covariates)
    rename = f" If it is one of {others}, say so with --column {count}=HEADER." if others else ""
    if "rate" in panel._frame and "deaths" not in panel._frame:
        return (
            "Rates do not say how many deaths they rest on. Add the population with --exposure "
            'FILE, or fit the rates alone: --model least-squares --formula "log(rate) ~ year".'
        )
    if count == "exposure":
        return f"Add the population with --exposure FILE, or exposure= in yourcast.read.{rename}"
    return f"Add a column of deaths, or of rates.{rename}"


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
        arrays = {}
        for name in set(names) - set(cells.CELL):
            arrays[name] = np.full((*present.shape, len(years)), np.nan)
            arrays[name].ravel()[cell] = rows[name].to_numpy()[within]
        yield Grid(
            sex=panel.sexes[sex[start]],
            cause=panel.causes[cause[start]],
            areas=tuple(all_areas[code] for code in areas),
            ages=ages,
            years=years,
            step=step,
            columns=arrays,
            present=present,
        )
