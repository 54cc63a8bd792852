"""The data that every model is fitted to."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from yourcast.data import graph, layouts, reshaping
from yourcast.data.ages import END, age_labels
from yourcast.data.extending import extended
from yourcast.data.labels import LABELS
from yourcast.data.meaning import Meaning
from yourcast.data.panel_data import PanelData
from yourcast.data.shapes import Shapes
from yourcast.data.totals import find_totals, total_notes
from yourcast.messages import Note, YourcastError, counted, merge, warn_of
from yourcast.tidying import cells, columns
from yourcast.tidying.links import graph_in
from yourcast.tidying.structure.long_form import long_form
from yourcast.tidying.table import RawTable, look_alikes


class Panel:
    """Deaths, exposure and covariates by area, sex, cause, age and year.

    ``data`` is a long table with one row for each cell. ``age`` (a group's lower bound) and
    ``year`` are required. ``area``, ``sex`` and ``cause`` are text, and are ``"all"`` if absent.
    Any column besides ``deaths`` and ``exposure`` is a covariate. Rows with blank deaths carry
    the covariates and exposure of unobserved and future years.

    ``neighbours`` has the columns ``area``, ``neighbour`` and optionally ``weight``.

    The tables are copied, and a panel never changes.

    Examples:
        >>> import pandas as pd
        >>> rows = {"age": 60, "year": [2000, 2001], "deaths": [12, 9], "exposure": 1000}
        >>> yc.Panel(pd.DataFrame(rows)).years
        (2000, 2001)
    """

    def __init__(self, data: pd.DataFrame, neighbours: pd.DataFrame | None = None) -> None:
        table = data if isinstance(data, RawTable) else long_form(RawTable.of(data, "The data"))
        if neighbours is not None and not isinstance(neighbours, RawTable):
            neighbours = columns.named(RawTable.of(neighbours, "The neighbour list"), graph.COLUMNS)
        self._fill(table, neighbours)
        warn_of(self._data.notes)

    def _fill(self, table: RawTable, neighbours: RawTable | None) -> None:
        table, text_columns = cells.tidy(table)
        meaning = table.meaning.with_ends_of(table.frame)
        frame, self._age_notes = layouts.with_common_ages(table.frame)
        # Kept if ages were merged, since a selection may have finer groups in common.
        self._unmerged = table.frame if len(frame) < len(table.frame) else None
        areas, sexes, causes = (frame[name].cat.categories.tolist() for name in LABELS)
        totals = find_totals(frame)
        notes, links = [*table.notes, *self._age_notes], None
        self._shapes = neighbours.shapes.among(areas) if neighbours and neighbours.shapes else None
        if neighbours is not None:
            listed, found = graph_in(neighbours)
            links, notes = listed.among(areas), [*notes, *found]
            if absent := sorted(set(listed.areas) - set(areas)):
                text = "Neighbours not in the data are ignored"
                if unlinked := len(areas) > 1 and not len(links.edges):
                    text += ", which leaves no links, so name them as the data do"
                notes.append(Note(text, tuple(absent), serious=unlinked))
            areas += listed.areas
        notes += [note for labels in (areas, sexes, causes) for note in look_alikes(labels)]
        notes += total_notes(totals)
        self._data = PanelData(frame, links, merge(notes), text_columns, meaning, totals)

    @property
    def areas(self) -> tuple[str, ...]:
        return self._data.labels("area")

    @property
    def sexes(self) -> tuple[str, ...]:
        return self._data.labels("sex")

    @property
    def causes(self) -> tuple[str, ...]:
        return self._data.labels("cause")

    @cached_property
    def ages(self) -> tuple[int, ...]:
        return tuple(sorted(self._data.frame["age"].unique().tolist()))

    @property
    def years(self) -> tuple[int, ...]:
        """The years that have any row, observed or not."""
        return self._data.years

    @property
    def covariates(self) -> tuple[str, ...]:
        return self._data.covariates

    @property
    def neighbours(self) -> pd.DataFrame | None:
        """The links between the panel's areas, each once."""
        return None if self._data.graph is None else self._data.graph.to_frame()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was understood, left out or merged on the way to this panel."""
        return tuple(map(str, self._data.notes))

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

        Returns:
            A new panel with only those rows.

        Examples:
            >>> panel = yc.denmark(age_width=10)
            >>> panel.select(sexes="female", ages=(60, 80)).ages
            (60, 70, 80)
        """
        frame = self._data.frame if self._unmerged is None else self._unmerged
        kept = np.ones(len(frame), dtype=bool)
        for name, wanted in zip(LABELS, (areas, sexes, causes), strict=True):
            kept &= True if wanted is None else reshaping.among(frame, name, wanted)
        kept &= True if years is None else reshaping.within(frame, "year", years)
        panel, rows = self, frame[kept]
        if END in rows and len(rows):
            labelled = age_labels(rows["age"].to_numpy(), rows[END].to_numpy())
            rows = rows.assign(age=labelled).drop(columns=END)
            panel = self._with(rows, outdated=self._age_notes)
            rows = panel._data.frame
        meaning = panel._data.meaning
        if ages is not None:
            whole, rows = rows, rows[reshaping.within(rows, "age", ages)]
            meaning = meaning.cut(whole, rows)
        if rows.empty:
            raise YourcastError(f"The selection leaves no rows.\nThe data are {self!r}.")
        return panel if rows is panel._data.frame else panel._with(rows, meaning=meaning)

    def regroup(self, ages: int | Sequence[int]) -> "Panel":
        """A panel with wider age groups, given their width or their lower bounds.

        The last group takes all older ages. Covariates are averaged, weighted by exposure.

        Returns:
            A new panel, with deaths and exposure added up in each group.

        Examples:
            >>> panel = yc.denmark(age_width=10)
            >>> panel.regroup([0, 40, 80]).ages
            (0, 40, 80)
        """
        return self._with(*reshaping.regrouped(self._data.frame, ages))

    def merge(
        self,
        *,
        areas: Mapping[str, Sequence[str]] | None = None,
        sexes: Mapping[str, Sequence[str]] | None = None,
        causes: Mapping[str, Sequence[str]] | None = None,
    ) -> "Panel":
        """A panel in which each ``{name: labels}`` replaces its labels by their sum.

        A sum is unknown unless all of its parts are known. Causes share their exposure.

        Returns:
            A new panel. Labels that are in no list stay as they are.

        Examples:
            >>> panel = yc.denmark(age_width=10)
            >>> panel.merge(sexes={"both": ["female", "male"]}).sexes
            ('both',)
        """
        frame, links, notes = self._data.frame, self.neighbours, []
        meaning, shapes = self._data.meaning, self._shapes
        for name, groups in zip(LABELS, (areas, sexes, causes), strict=True):
            if groups is not None:
                pairs = reshaping.members(frame, name, groups)
                frame, found = reshaping.merged(frame, name, pairs)
                notes += found
                meaning = meaning.merged(name, pairs)
                if name == "area" and links is not None:
                    links = reshaping.merged_links(links, pairs)
                    shapes = shapes and shapes.merged(pairs.itertuples(index=False))
        neighbours = None if links is None else _link_table(links, shapes)
        return self._with(frame, notes, neighbours, meaning=meaning)

    def extend(
        self, covariates: Mapping[str, str] | None = None, *, to: int | None = None
    ) -> "Panel":
        """A panel in which covariates that stop short are carried on.

        The panel remembers which values were made up. A fit's intervals and draws then carry their
        uncertainty, which is judged from each covariate's own past changes.

        Args:
            covariates: For each one, ``"hold"`` to keep its last value, or ``"trend"`` for a trend
                that fades. The trend is in logs if the covariate is always positive.
            to: The last year needed. By default, the panel's last.

        Returns:
            A new panel, with rows of blank deaths for any years that this one lacks.

        Examples:
            >>> panel = yc.simulate(2, causes=1, through=2010, to=2010)
            >>> panel.extend({"tobacco": "hold", "gdp": "trend"}, to=2040).years[-1]
            2040
        """
        frame, notes, meaning = extended(self._data, covariates, to)
        return self._with(frame, notes, meaning=meaning)

    def _with(
        self,
        frame: pd.DataFrame,
        notes: Sequence[Note] = (),
        links: RawTable | None = None,
        outdated: Sequence[Note] = (),
        meaning: Meaning | None = None,
    ) -> "Panel":
        if links is None and self._data.graph is not None:
            links = _link_table(self.neighbours, self._shapes)
        if links is not None:
            inside = links.frame[list(graph.ENDS)].isin(set(frame["area"].unique())).all(axis=1)
            links = links.with_frame(links.frame[inside])
        gone = {note.text for note in (*outdated, *total_notes(self._data.totals))}
        kept = (*(note for note in self._data.notes if note.text not in gone), *notes)
        panel = object.__new__(Panel)
        meaning = meaning or self._data.meaning
        panel._fill(RawTable(frame, "The data", None, notes=kept, meaning=meaning), links)
        warn_of([note for note in panel._data.notes if note not in self._data.notes], stacklevel=4)
        return panel

    def to_frame(self) -> pd.DataFrame:
        """A copy of the checked table, sorted by area, sex, cause, age and year.

        Returns:
            A row for each cell, with the columns ``area``, ``sex``, ``cause``, ``age``, ``year``,
            ``deaths`` and ``exposure``, and one for each covariate.

        Examples:
            >>> panel = yc.denmark(age_width=10)
            >>> list(panel.to_frame())
            ['area', 'sex', 'cause', 'age', 'year', 'deaths', 'exposure']
        """
        ordered = self._data.frame.sort_values(list(LABELS), kind="stable", ignore_index=True)
        return ordered.astype(dict.fromkeys(LABELS, str))

    def __repr__(self) -> str:
        parts = [
            counted(len(self.areas), "area"),
            counted(len(self.sexes), "sex", "sexes"),
            counted(len(self.causes), "cause"),
            f"{counted(len(self.ages), 'age group')} ({self.ages[0]} to {self.ages[-1]})",
            f"years {self.years[0]} to {self.years[-1]}",
        ]
        parts += [f"covariates {', '.join(self.covariates)}"] if self.covariates else []
        parts += [counted(len(self._data.graph.edges), "link")] if self._data.graph else []
        return f"<Panel: {'; '.join(parts)}>"


def data_of(panel: object) -> PanelData:
    """It is kept out of the class, whose every method is public for good."""
    if not isinstance(panel, Panel):
        raise YourcastError(
            f"A model needs a Panel, not a {type(panel).__name__}.\nUse yourcast.read."
        )
    return panel._data


def shapes_of(panel: Panel | None) -> Shapes | None:
    """They are apart from the data, so that they never reach a model."""
    return getattr(panel, "_shapes", None)


def with_shapes(panel: Panel, shapes: Shapes | None) -> Panel:
    """Give a panel that is being opened its shapes."""
    panel._shapes = shapes
    return panel


def _link_table(links: pd.DataFrame, shapes: Shapes | None) -> RawTable:
    return RawTable(links, "The neighbour list", shapes=shapes)


def with_rows(panel: Panel, frame: pd.DataFrame, notes: Sequence[Note] = ()) -> Panel:
    """A panel of other rows, whose periods and last age groups are as long as this one's."""
    return panel._with(frame, notes)
