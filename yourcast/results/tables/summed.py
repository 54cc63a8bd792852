"""What the tables of numbers share: sums over labels, ages and years."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.labels import CELL
from yourcast.messages import Note, YourcastError, listing
from yourcast.results.context import Context
from yourcast.results.evaluator import Columns, DerivedTable, Rows
from yourcast.results.schedules import Schedule
from yourcast.results.sums import Sum


@dataclass(frozen=True)
class Timeline:
    """The ``years`` that are counted, which are a ``span`` of the fit's."""

    years: Integers
    span: slice
    cumulative: bool
    summed: bool

    def __call__(self, values: np.ndarray) -> Floats:
        values = values[..., self.span]
        values = values.cumsum(axis=-1) if self.cumulative or self.summed else values
        return values[..., -1:] if self.summed else values

    def rows(self, summed: Sum, columns: Columns, notes: list[Note], kept: np.ndarray) -> Rows:
        axes = {"age": summed.grid.ages, "year": self.years[-1:] if self.summed else self.years}
        columns = {"from_year": self.years[0], **columns} if self.summed else columns
        return Rows(summed.grid, axes, columns, notes, kept & summed.present[..., None])


@dataclass(frozen=True, kw_only=True)
class SummedTable(DerivedTable):
    over: Collection[str]
    years: tuple[int, int] | None = None
    cumulative: bool = False

    OVER: ClassVar[tuple[str, ...]] = CELL
    NEEDS_PEOPLE = True

    def __post_init__(self) -> None:
        settings.assign(self, over=summed_over(self.over, self.OVER))
        if settings.flag("cumulative", self.cumulative) and "year" in self.over:
            raise YourcastError("A sum over years is not cumulative too.\nLeave out one of them.")

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        return with_origin(frame.drop(columns=[name for name in self.over if name != "year"]))

    def timeline(self, context: Context, last: int | None = None) -> Timeline:
        """By default, years are added up from the first that is forecast to the ``last``."""
        grid, adds = context.sampling.grids[0], self.cumulative or "year" in self.over
        start, end = np.searchsorted(
            grid.years, [context.fit.through, last or context.fit.to], "right"
        ).tolist()
        span = slice(start * adds, end)
        if self.years is not None:
            first, final = positions(context, self.years, "a first and a last year", same=True)
            span = slice(first, final + 1)
        if adds and (grid.step > grid.period or not grid.years[span].size):
            raise YourcastError(
                "A sum over years needs every one of them, and by default those that are forecast."
                "\nFit yearly data or periods, and give years=(first, last)."
            )
        return Timeline(grid.years[span], span, self.cumulative, "year" in self.over)

    def people_notes(self, context: Context, part: Schedule, measure: str) -> list[Note]:
        """Those of its population, and a note if some of the years forecast have none."""
        people, through = context.people(part), context.fit.through
        span = self.timeline(context).span
        ahead = (part.grid.years > through)[span]
        lacking = np.isnan(people.draws(None)[0]).any(axis=1)[:, span][:, ahead]
        if not lacking.any():
            return [*people.notes]
        first = part.grid.years[span][ahead][lacking.any(axis=0).argmax()]
        last = through if lacking[:, 0].any() else first - 1
        text = f"{measure} after {last} need the future population, so "
        serious = lacking.all() or self.cumulative or "year" in self.over
        return [*people.notes, Note(text + context.remedy_for_no_people, serious=bool(serious))]


def summed_over(over: object, choices: Collection[str]) -> frozenset[str]:
    names = () if over is None else settings.listed(over)
    return frozenset(settings.choice("over", name, choices) for name in names)


def positions(context: Context, years: object, wanted: str, same: bool = False) -> list[int]:
    """The indices of two years in order: by default, the last fitted and the last forecast."""
    known = context.sampling.grids[0].years.tolist()
    if years is None:
        fitted = max(year for year in known if year <= context.fit.through)
        years = fitted if fitted < known[-1] else known[0], known[-1]
    pair = settings.wholes("years", settings.listed(years), least=None)
    if len(pair) != 2 or pair[0] >= pair[1] + same:
        raise YourcastError(
            f"years must be {wanted}, not {years!r}.\nWrite years=({known[0]}, {known[-1]})."
        )
    for year in (year for year in pair if year not in known):
        raise YourcastError(
            f"The fit has no year {year}.\n"
            f"Choose from {listing(known[:2])}, and so on to {known[-1]}."
        )
    return [known.index(year) for year in pair]


def with_origin(frame: pd.DataFrame) -> pd.DataFrame:
    """With a column such as ``from_year`` just before the one that it is the start of."""
    for label in (label for label in CELL if label != "age" and f"from_{label}" in frame):
        frame.insert(list(frame).index(label), f"from_{label}", frame.pop(f"from_{label}"))
    return frame
