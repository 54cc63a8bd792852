"""What a derived table is, and the one way in which any is worked out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers, Mask
from yourcast.checks.results import ROUNDING, interval_notes, taken_as_given
from yourcast.data.grid import Grid
from yourcast.messages import Note, YourcastError, merge, noted
from yourcast.parallel import single_thread, thread_map
from yourcast.parallel.progress import progress_bar
from yourcast.plots import Indicator
from yourcast.results.context import Context
from yourcast.results.intervals import TAILS
from yourcast.results.sampling import Batch, Draws, Tails
from yourcast.results.schedules import AgeRange, Labels, Selection
from yourcast.results.surface import Table, stack

MOST_KEPT_VALUES = 400_000_000
# With fewer, an estimate can lie outside its interval by chance.
FEWEST_JUDGED_DRAWS = 50
NO_USE_FOR_PEOPLE = Note(
    "Tables of rates depend on the future population only if they are coherent over area or sex"
)
Columns: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Statistic:
    """A column, (C, axes), whose estimate and intervals come from one function of the draws.

    Its ``tails`` become columns that start with ``stem``, or else with its own name. A count has
    whole ends, from ``counts``: draws that include the noise of counting. An interval that is over
    ``widest`` across is absurd. A ``signed`` one is of a change, and so may be exactly nil.
    """

    draws: Draws
    stem: str = ""
    counts: Callable[[Batch], Floats] | None = None
    widest: float | None = None
    signed: bool = False
    tails: Mapping[str, float] = field(default_factory=lambda: TAILS)


@dataclass(frozen=True, eq=False)
class Rows:
    """A grid's part of a table: ``columns``, each an array or a `Statistic`, and its ``notes``.

    There is a row for each area and point of the ``axes`` that is ``kept``, which by default is
    wherever the first statistic has an estimate. ``review`` sees the columns once they have their
    intervals, and gives the final ones and any further notes.
    """

    grid: Grid
    axes: Mapping[str, Sequence[object] | Integers]
    columns: Columns
    notes: Sequence[Note] = ()
    kept: Mask | None = None
    review: Callable[[Columns], tuple[Columns, Sequence[Note]]] = lambda columns: (columns, ())

    @property
    def statistics(self) -> dict[str, Statistic]:
        return {name: x for name, x in self.columns.items() if isinstance(x, Statistic)}


@dataclass(frozen=True, kw_only=True)
class DerivedTable(ABC):
    """A table as it is asked for. Its fields are arguments of the `Fit` method that gives it.

    ``MEANING`` describes its file in a report, and ``COMPARED`` names the statistics that a
    difference is taken of. One that ``NEEDS_PEOPLE`` applies its rates to a population.
    """

    area: Labels = None
    sex: Labels = None
    cause: Labels = None
    ages: AgeRange = None

    MEANING: ClassVar[str]
    COMPARED: ClassVar[tuple[str, ...]]
    NEEDS_PEOPLE: ClassVar[bool] = False

    @property
    def uses_people(self) -> bool:
        return self.NEEDS_PEOPLE

    @abstractmethod
    def rows(self, context: Context) -> Iterator[Rows]: ...

    def selection(self, context: Context) -> Selection:
        return context.select(self.area, self.sex, self.cause, self.ages)

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With the columns that say what each row is of, as they should be."""
        return frame

    def finished(self, frame: pd.DataFrame) -> pd.DataFrame:
        """In its final layout."""
        return self.labelled(frame)

    def indicator(self) -> Indicator | None:
        """How it is charted over time, if it is."""
        return None

    @classmethod
    def in_report(cls, flags: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        """Its arguments in a report, given those of the report's ``flags`` and its ``own``."""
        return {**flags, **own}


class Result(NamedTuple):
    """``parts`` are the ``frame`` before it was stacked and finished."""

    frame: pd.DataFrame
    notes: tuple[Note, ...]
    parts: Sequence[tuple[Grid, Table]]


class Evaluation:
    """A table that is ready for its draws. Whatever is to be refused has been by now."""

    def __init__(self, table: DerivedTable, context: Context) -> None:
        self.table, self.context, self.rows = table, context, list(table.rows(context))
        if not self.rows:
            raise YourcastError(
                "Nothing was forecast for those populations and ages.\n"
                "See the fit's summary() and failures."
            )


def tabulate(table: DerivedTable, context: Context) -> Result:
    return evaluate([Evaluation(table, context)])[0]


def evaluate(
    wanted: Sequence[Evaluation], threads: int = 1, progress: bool = False
) -> list[Result]:
    """Rows that rest on the same draws take each batch in turn, so that it is drawn only once."""
    groups: dict[object, tuple[Context, list[Rows]]] = {}
    for each in wanted:
        context, grids = each.context, each.context.sampling.grids
        first = {area: grid.areas[0] for grid in grids for area in grid.areas}
        batches = context.sampling, *(batch.size for batch in context.batches())
        for rows in each.rows:
            sex = "sex" not in context.parents and rows.grid.sex
            area = not context.parents and first.get(rows.grid.areas[0])
            groups.setdefault((batches, sex, area), (context, []))[1].append(rows)

    def completed(group: tuple[Context, list[Rows]]) -> dict[Rows, tuple[Table, list[Note]]]:
        context, members = group
        members.sort(key=lambda rows: rows.grid.cause)
        estimates = {s: s.draws(None)[0] for rows in members for s in rows.statistics.values()}
        bounds = quantiles(estimates, context)
        judged = context.sampling.draws >= FEWEST_JUDGED_DRAWS
        return {rows: _completed(rows, estimates, bounds, judged) for rows in members}

    done: dict[Rows, tuple[Table, list[Note]]] = {}
    with (
        single_thread(),
        thread_map(threads) as mapped,
        progress_bar("Drawing", len(groups), progress) as advance,
    ):
        for found in mapped(completed, groups.values()):
            done |= found
            advance()
    return [_result(each, done) for each in wanted]


def quantiles(estimates: Mapping[Statistic, Floats], context: Context) -> dict[Statistic, Floats]:
    """Each statistic's, (tails, cells), without holding all of its draws.

    If even their tails would not fit in memory, the batches are drawn again for the rest.
    """
    n, passes, filled = context.sampling.draws, list[list[tuple[Statistic, slice]]](), np.inf
    bounds = {s: np.full((len(s.tails), x.size), np.nan) for s, x in estimates.items()}
    for statistic in (statistic for statistic in estimates if statistic.tails and n):
        room, size = Tails.room(n, [*statistic.tails.values()]), estimates[statistic].size
        for start in range(0, size, step := max(MOST_KEPT_VALUES // room, 1)):
            cells = slice(start, min(start + step, size))
            if (filled := filled + room * (cells.stop - start)) > MOST_KEPT_VALUES:
                passes.append([])
                filled = room * (cells.stop - start)
            passes[-1].append((statistic, cells))
    for pieces in passes:
        tails = [Tails(n, cells.stop - cells.start, [*s.tails.values()]) for s, cells in pieces]
        for batch in context.batches():
            for (statistic, cells), kept in zip(pieces, tails, strict=True):
                drawn = (statistic.counts or statistic.draws)(batch)
                each = np.broadcast_to(drawn, (batch.size, *drawn.shape[1:]))
                kept.add(each.reshape(batch.size, -1)[:, cells])
        for (statistic, cells), kept in zip(pieces, tails, strict=True):
            bounds[statistic][:, cells] = kept.quantiles()
    return bounds


def _completed(
    rows: Rows,
    estimates: Mapping[Statistic, Floats],
    bounds: Mapping[Statistic, Floats],
    judged: bool,
) -> tuple[Table, list[Note]]:
    columns, notes, kept = {}, [*rows.notes], rows.kept
    for name, column in rows.columns.items():
        if not isinstance(column, Statistic):
            columns[name] = column
            continue
        columns[name] = estimate = estimates[column]
        kept = ~np.isnan(estimate) if kept is None else kept
        if not column.tails:
            continue
        ends, stem = bounds[column].reshape(-1, *estimate.shape), column.stem or name
        if (
            judged
            and not column.counts
            and (lost := kept & (np.isnan(ends[0]) > np.isnan(estimate))).any()
        ):
            text = f"Some draws of {stem} are unknown, so some intervals are blank for"
            notes += noted(text, rows.grid.places(lost.reshape(len(lost), -1).any(axis=1)))
        if column.counts:
            ends = ends.round()
        elif column.signed:  # A model may take the rates of fitted years as they were observed.
            ends[:, (np.abs(ends - estimate) < ROUNDING * np.abs(estimate)).all(axis=0)] = np.nan
        else:
            given = taken_as_given(rows.axes, ends.min(axis=0), ends.max(axis=0))
            ends[: len(TAILS), given] = np.nan
        columns |= {f"{stem}_{tail}": end for tail, end in zip(column.tails, ends, strict=True)}
        if judged:
            shown = kept & ~(column.signed & (np.abs(ends).max(axis=0) <= ROUNDING))
            values = (columns[n] for n in (name, f"{stem}_lower_95", f"{stem}_upper_95"))
            masked = [np.where(shown, each, np.nan) for each in values]
            widest = column.widest or (np.inf if column.signed else None)
            notes += interval_notes(rows.grid, rows.axes, stem, masked, widest, bool(column.counts))
    columns, found = rows.review(columns)
    return Table(rows.axes, columns, np.asarray(kept)), [*notes, *found]


def _result(evaluation: Evaluation, done: Mapping[Rows, tuple[Table, list[Note]]]) -> Result:
    parts = [(rows.grid, done[rows][0]) for rows in evaluation.rows if done[rows][0].columns]
    notes = merge(dict.fromkeys(note for rows in evaluation.rows for note in done[rows][1]))
    if evaluation.context.exposure and not (
        evaluation.table.uses_people or evaluation.context.weighs_people
    ):
        notes += (NO_USE_FOR_PEOPLE,)
    frame = evaluation.table.finished(stack(parts))
    frame.attrs["notes"] = [*map(str, notes)]
    return Result(frame, notes, parts)
