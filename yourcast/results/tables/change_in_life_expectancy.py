"""A change or gap in life expectancy, split by age and cause by stepwise replacement of rates."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.labels import UNLABELLED, describe
from yourcast.messages import Note, YourcastError, listing, noted
from yourcast.results.coherence import LARGEST_GAP
from yourcast.results.context import Context
from yourcast.results.evaluator import Rows, Statistic
from yourcast.results.life.life_table import RADIX, life_expectancy, life_table
from yourcast.results.life.survival import WIDEST_INTERVAL, Survival
from yourcast.results.sampling import Batch, shared
from yourcast.results.schedules import Selection
from yourcast.results.sums import Sum
from yourcast.results.tables.life_tables import FromLifeTables, no_life_table
from yourcast.results.tables.summed import positions, summed_over, with_origin

REST = "remaining causes"
# Rates closer than this share of their size, plus this amount, leave a slope to rounding error.
CLOSE_SHARE, CLOSE_AMOUNT = 1e-5, 1e-9


class _Side:
    """Some ``areas`` of a life table in the years with some indices, and its causes' shares.

    Where the table departs from the forecast, at the oldest ages, the causes keep their shares.
    ``present``, (K, C, A), marks where each cause is forecast. Elsewhere its share is 0.
    """

    def __init__(
        self,
        context: Context,
        survival: Survival,
        areas: Sequence[str],
        years: Sequence[int],
        causes: Sequence[str],
    ) -> None:
        self.survival, self._years, whole = survival, years, survival.schedule.grid
        self._rows = [whole.areas.index(area) for area in areas]
        self.grid = grid = whole.take(self._rows, range(len(whole.ages)))
        # The age group of the data that holds each one of the life table.
        self.groups = np.searchsorted(whole.ages, survival.ages, side="right") - 1
        chosen = (
            Selection(frozenset(areas), frozenset([grid.sex]), frozenset([c])) for c in causes
        )
        self._causes = [Sum(context.causes(each), onto=grid) for each in chosen]
        self.present = np.array([c.present for c in self._causes], bool).reshape(
            -1, *grid.shape[:2]
        )
        self.notes = [note for each in self._causes for part in each.parts for note in part.notes]

    def __call__(self, batch: Batch | None) -> tuple[Floats, Floats]:
        """Rates, (years, n, C, A), and shares, (years, K, n, C, A), at the life table's ages."""
        closed = self.survival.measured(lambda rates: rates[:, :, self._years], batch)
        whole = self.survival.schedule.rates(batch)[..., self._years][:, self._rows]
        causes = np.zeros((len(self._causes), *whole.shape))
        for rates, cause in zip(causes, self._causes, strict=True):
            rates[:] = cause.add(lambda part: part.rates(batch))[..., self._years]
            rates[:, cause.unknown] = 0
        shares = (causes / whole)[..., self.groups, :]
        return np.moveaxis(closed[:, self._rows], 2, 0), np.moveaxis(shares, -1, 0)


@dataclass(frozen=True, kw_only=True)
class ChangeInLifeExpectancy(FromLifeTables):
    """From the first to the second of two ``years`` or, in one year, of two areas or sexes."""

    years: int | Sequence[int] | None
    over: Collection[str]

    MEANING = "A change or gap in life expectancy, split by age and cause"
    COMPARED = ("contribution",)

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.assign(self, over=summed_over(self.over, ["age", "cause"]))

    def rows(self, context: Context) -> Iterator[Rows]:
        label, pair, years = self._comparison(context)
        tables = self.survivals(context, "Life expectancy")
        places = {p[:2]: i for i, (s, _) in enumerate(tables) for p in s.schedule.grid.populations}
        # The comparisons, in sets that draw on the same life tables.
        sets: dict[tuple[int, ...], dict[tuple[str, ...], None]] = {}
        for area, sex in places:
            sides = [
                (a, s)
                for a in (pair if label == "area" else [area])
                for s in (pair if label == "sex" else [sex])
            ]
            for side in (side for side in sides if side not in places):
                raise no_life_table(*side)
            sets.setdefault(tuple(places[side] for side in sides), {})[
                tuple(a for a, _ in sides)
            ] = None
        causes, has_rest = self._causes(context)
        kinds = {(sex, cause) for _, sex, cause in (*context.populations, *context.failed)}
        wanted = {
            (*place, c) for place in places for c in causes if (place[1], c) in kinds and has_rest
        }
        text = f"These have no forecast, so their deaths are among the {REST}"
        missing = noted(text, (describe(*each) for each in sorted(wanted - {*context.populations})))
        for indices, areas in sets.items():
            each = zip(indices, zip(*areas, strict=True), strict=True)
            both = [_Side(context, tables[i][0], own, years, causes) for i, own in each]
            notes = [*missing, *(note for index in indices for note in tables[index][1])]
            yield self._rows(
                both, causes, has_rest, {f"from_{label}": np.array(pair[0])}, years, notes
            )

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        return with_origin(frame.drop(columns=list(self.over)))

    @classmethod
    def in_report(cls, flags: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        return {"years": None, **flags, **own}

    def _comparison(self, context: Context) -> tuple[str, Sequence[Any], list[int]]:
        """What differs, its two values, and the indices of the one or two years."""
        known = context.sampling.grids[0].years.tolist()
        years = (
            [known[i] for i in positions(context, None, "")] if self.years is None else self.years
        )
        given = {"year": years, "area": self.area, "sex": self.sex}
        pairs = {n: own for n, x in given.items() if len(own := settings.listed(x)) == 2}
        years = settings.wholes("years", settings.listed(years))
        pairs = {"year": [*years]} if len(years) > 1 else pairs
        label, pair = next(iter(pairs.items()), ("year", []))
        if (
            len(pairs) != 1
            or len(pair) != 2
            or pair[0] == pair[1]
            or isinstance(given[label], set | frozenset)
        ):
            raise YourcastError(
                "Compare two different years, or in one year either two sexes or two areas.\n"
                'Write years=(2000, 2040), or years=2040 with sex=("male", "female").'
            )
        return label, pair, [positions(context, (year, year), "", same=True)[0] for year in years]

    def _causes(self, context: Context) -> tuple[list[str], bool]:
        """Those that get rows of their own, and whether they leave any deaths over."""
        own, scaled = context.causes_of_all_deaths, frozenset(context.parents.get("cause", ()))
        # Of a sum of causes, or of those that were scaled, the default is those very causes.
        complete = own if own != {context.whole_cause} else scaled
        named = self.selection(context).cause
        named = complete if complete and named == context.everything.cause else named
        causes = context.parts(sorted(named)) - (own if len(own) == 1 else set())
        scaled_apart = bool(scaled) and own != {context.whole_cause}
        return sorted(causes), not causes or causes != complete or scaled_apart

    def _rows(
        self,
        sides: Sequence[_Side],
        causes: list[str],
        has_rest: bool,
        origin: Mapping[str, Any],
        years: list[int],
        notes: list[Note],
    ) -> Rows:
        first, grid = sides[0].grid, sides[-1].grid
        if not np.array_equal(first.ages, grid.ages):
            raise YourcastError(
                f"{first.describe(0)} and {grid.describe(0)} have different age groups.\n"
                "Regroup the ages before fitting."
            )

        @shared
        def contributions(batch: Batch | None) -> Floats:
            both = zip(*(side(batch) for side in sides), strict=True)
            rates, shares = (np.concatenate(values) for values in both)
            if "cause" in self.over:
                shares = np.ones_like(rates[:, None])
            elif has_rest:
                shares = np.concatenate([shares, 1 - shares.sum(axis=1, keepdims=True)], axis=1)
            parts = by_cause(rates, shares, sides[0].survival.ages, (first.sex, grid.sex))
            # Single ages that close the table go back into the groups of the data.
            return self._arranged(parts @ np.eye(len(grid.ages))[sides[0].groups])

        names = [*causes, *[REST if causes else grid.cause] * has_rest]
        kept = np.ones((len(names), *grid.present.shape))
        kept[: len(causes)] = sides[0].present | sides[-1].present
        axes: dict[str, Sequence[object] | Integers] = {
            "year": grid.years[years[-1:]],
            "age": grid.ages[: 1 if "age" in self.over else None],
            "cause": names[: 1 if "cause" in self.over else None],
        }
        when = listing(grid.years[years], " or ")
        text = f"Contributions are blank, since some age or cause has no forecast in {when}, for"
        notes = notes + _places_note(
            text, sides[-1], np.isnan(contributions(None)[0]).any(axis=(1, 2, 3))
        )
        notes += [note for side in sides if "cause" not in self.over for note in _share_notes(side)]
        contribution = Statistic(contributions, widest=WIDEST_INTERVAL, signed=True)
        columns = {**origin, "contribution": contribution}
        return Rows(grid, axes, columns, notes, self._arranged(kept[:, None])[0] > 0)

    def _arranged(self, values: Floats) -> Floats:
        """(K, n, C, A) as the table has them, (n, C, 1, A, K), and summed."""
        axes = tuple(axis for axis, name in [(0, "cause"), (3, "age")] if name in self.over)
        return np.moveaxis(values.sum(axis=axes, keepdims=True), 0, -1)[:, :, None]


def _share_notes(side: _Side) -> list[Note]:
    rates, shares = side(None)
    dying = life_table(rates, side.survival.ages, side.grid.sex)["dx"] / RADIX
    covered = (dying * shares.sum(axis=1)).sum(axis=-1)
    text = (
        f"The causes add up to more than all deaths, so the {REST} have a negative rate. List "
        "causes that do not overlap or, if they make up all deaths, pass coherent=True. It is so "
        "for"
    )
    return side.notes + _places_note(text, side, (covered > 1 + LARGEST_GAP).any(axis=(0, 1)))


def _places_note(text: str, side: _Side, marked: np.ndarray) -> list[Note]:
    grid = side.grid
    return noted(
        text, (describe(grid.areas[c], grid.sex, UNLABELLED) for c in np.flatnonzero(marked))
    )


def by_age(rates: Floats, ages: Integers, sexes: tuple[str, str]) -> Floats:
    """What each age adds, (..., A), from the first of ``rates``, (2, ..., A), to the second.

    It is the mean of going there and of coming back, so the order changes only the sign.
    """
    first, second = rates
    return (
        _replaced(first, second, ages, *sexes) - _replaced(second, first, ages, *sexes[::-1])
    ) / 2


def by_cause(rates: Floats, shares: Floats, ages: Integers, sexes: tuple[str, str]) -> Floats:
    """`by_age` for causes, (K, ..., A), whose ``shares`` of the rates, (2, K, ..., A), sum to 1.

    A cause gets the change in its own rate, times the slope of life expectancy on the rate of all
    causes. The slope is finite even where that rate stands still.
    """
    first, second = rates
    least = CLOSE_SHARE * first + CLOSE_AMOUNT
    apart = np.where(np.abs(second - first) < least, first + least, second)
    # The sexes have their own rules for infants' ax. What that adds is no effect of a rate.
    slopes = [by_age(np.stack([first, apart]), ages, (sex, sex)) for sex in sorted(set(sexes))]
    parts = np.mean(slopes, axis=0) / (apart - first) * (shares[1] * second - shares[0] * first)
    left_over = by_age(rates, ages, sexes) - parts.sum(axis=0)
    return parts + left_over * shares.mean(axis=0)


def _replaced(old: Floats, new: Floats, ages: Integers, old_sex: str, new_sex: str) -> Floats:
    """The gain from each age, as new rates replace the old from the youngest age up.

    This is Arriaga's formula, but the first age goes apart, since its rate also sets the ``ax`` of
    the next.
    """
    table = life_table(new, ages, new_sex)
    mixed = np.concatenate([new[..., :1], old[..., 1:]], axis=-1)
    from_here_on = table["lx"] / RADIX * (table["ex"] - life_expectancy(mixed, ages, new_sex))
    from_here_on[..., 0] = table["ex"][..., 0] - life_expectancy(old, ages, old_sex)[..., 0]
    return -np.diff(from_here_on, append=0)
