"""The observed response of one sex and cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import REGISTERED
from yourcast.design.expression import Expression
from yourcast.design.formula import Formula
from yourcast.design.hidden import with_hidden_estimated
from yourcast.messages import Note, YourcastError, counted

FEWEST_DEATHS = 0.5
# However old a year is, it can still determine a term that no later year does.
LEAST_DISCOUNT = 1e-6

HalfLife = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Response:
    """What a fit may see, (C, A, T): NaN where nothing was observed, and after ``through``.

    ``weights`` multiply the precision of observations, and are zero for the other cells.
    ``counts`` and ``exposure`` are None unless the response is the log of a rate.
    """

    values: Floats
    weights: Floats
    counts: Floats | None = None
    exposure: Floats | None = None
    notes: tuple[Note, ...] = ()

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.values)

    def take(self, areas: Sequence[int], ages: Sequence[int]) -> "Response":
        chosen = np.ix_(areas, ages)
        counts, exposure = (None if x is None else x[chosen] for x in (self.counts, self.exposure))
        return Response(self.values[chosen], self.weights[chosen], counts, exposure)


@dataclass(frozen=True)
class Observing:
    """How rows become observations: the column of weights, those of years, and zero counts."""

    weights: str | None = None
    year_weights: Mapping[int, float] = field(default_factory=dict)
    add_half: bool = False
    half_life: HalfLife = None

    def discounts(self, grid: Grid, observed: Mask) -> Floats:
        """Factors, (C, 1, T), that halve with each half-life before an area's last observation."""
        half_life = self.half_life
        half_life = half_life.get(grid.cause) if isinstance(half_life, Mapping) else half_life
        last = (observed * grid.years).max(axis=(1, 2), keepdims=True)
        return (0.5 ** ((last - grid.years).clip(0) / (half_life or np.inf))).clip(LEAST_DISCOUNT)


def observe(formula: Formula, grid: Grid, through: int, rules: Observing) -> Response:
    by_year = [rules.year_weights.get(y, 1.0) * (y <= through) for y in grid.years.tolist()]
    weights = np.broadcast_to(by_year, grid.shape)
    if rules.weights:
        weights = np.where(weights > 0, weights * grid.columns[rules.weights], 0)
    past = weights != 0
    if formula.outcome == "deaths":
        grid = with_hidden_estimated(grid, past)
        if REGISTERED in grid.columns:  # A count that was raised says no more than it did.
            weights = weights * np.nan_to_num(grid.columns[REGISTERED], nan=1)
    if formula.rate is None:
        values = np.where(past, evaluate(formula.response, grid, past), np.nan)
        return Response(values, _checked_weights(weights, values, grid, rules))

    count_name, exposure_name = formula.rate
    counts, exposure = (np.where(past, grid.columns[name], np.nan) for name in formula.rate)
    for name, values in [(count_name, counts), (exposure_name, exposure)]:
        if (values < 0).any():
            raise YourcastError(
                f"{name} is negative for {grid.describe(*np.argwhere(values < 0)[0])}.\n"
                "A count cannot be negative. If it is unknown, leave it blank.",
                kind="negative count",
                places=[grid.describe(*np.argwhere(values < 0)[0])],
            )
    stranded = ~np.isnan(counts) & np.isnan(exposure)
    if stranded.any():
        raise YourcastError(
            f"{count_name} without {exposure_name} in {counted(stranded.sum(), 'cell')}, first for "
            f"{grid.describe(*np.argwhere(stranded)[0])}.\n"
            f"Fill in {exposure_name}, or give the population with --exposure FILE.",
            kind="no exposure",
            places=[grid.describe(*np.argwhere(stranded)[0])],
        )

    text = f"Cells with {count_name} but zero {exposure_name} are not fitted"
    notes = unexposed_notes(text, grid, counts, exposure)
    exposure[exposure == 0] = np.nan
    counts[np.isnan(exposure)] = np.nan
    if count_name != "deaths" and (raised := (counts > 0) & (counts < FEWEST_DEATHS)).any():
        text = (
            f"{count_name} is taken as a count, and raised to {FEWEST_DEATHS} where it is less (if "
            f"it is no count, write log(I({count_name} / {exposure_name})) as the response)"
        )
        notes.append(Note(text, grid.places(raised.any(axis=(1, 2))), serious=True))
    adjusted = counts + FEWEST_DEATHS if rules.add_half else np.maximum(counts, FEWEST_DEATHS)
    values = np.log(adjusted / exposure)
    weights = _checked_weights(weights, values, grid, rules)
    return Response(values, weights, counts, exposure, tuple(notes))


def unexposed_notes(text: str, grid: Grid, counts: Floats, exposure: Floats) -> list[Note]:
    """Among centenarians it is no fault, since their populations are often rounded to zero."""
    if not (unexposed := (counts > 0) & (exposure == 0)).any():
        return []
    return [Note(text, grid.places(unexposed), bool(unexposed[:, grid.ages < 100].any()))]


def _checked_weights(weights: Floats, values: Floats, grid: Grid, rules: Observing) -> Floats:
    bad = ~np.isnan(values) & ~(weights > 0)
    if bad.any():
        raise YourcastError(
            f"The weight '{rules.weights}' is negative or blank for "
            f"{grid.describe(*np.argwhere(bad)[0])}.\nGive 1 for an ordinary observation, less "
            "to trust it less, or 0 to leave it out.",
            kind="bad weight",
            places=[grid.describe(*np.argwhere(bad)[0])],
        )
    weights = np.where(np.isnan(values), 0, weights)
    return weights * rules.discounts(grid, weights > 0) if rules.half_life else weights


def without_future_outcome(formula: Formula, grid: Grid, through: int) -> Grid:
    known = np.where(grid.years <= through, grid.columns[formula.outcome], np.nan)
    return replace(grid, columns={**grid.columns, formula.outcome: known})


def evaluate(expression: Expression, grid: Grid, needed: Mask) -> Floats:
    """The expression on the whole grid. It must be a number or missing wherever ``needed``."""
    values = expression.evaluate(grid)
    undefined = np.broadcast_to(values.undefined & needed, grid.shape)
    if undefined.any():
        area, age, year = np.argwhere(undefined)[0]
        source = year - expression.lag // grid.step
        inputs = "".join(
            f", where {name} is {grid.columns[name][area, age, source]:g}"
            for name in expression.variables
            if name in grid.columns and len(expression.variables) == 1
        )
        raise YourcastError(
            f"{expression.text} is undefined for {grid.describe(area, age, year)}{inputs}.\n"
            "A logarithm needs a positive value, and a ratio a denominator other than zero. "
            "Correct the value or shift it, as in log(x + 1).",
            kind="undefined term",
            places=[grid.describe(area, age, year)],
        )
    return np.broadcast_to(values.numbers, grid.shape)
