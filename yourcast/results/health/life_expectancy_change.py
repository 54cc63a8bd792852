"""A change or gap in life expectancy, split by age and cause."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.labels import UNLABELLED, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.draws.causes import LARGEST_GAP
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.selection import Labels, Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.health.cause_shares import CauseShares
from yourcast.results.health.own_tables import OwnTables
from yourcast.results.health.stepwise import by_cause
from yourcast.results.life.life_table import RADIX, life_table
from yourcast.results.life.survival import WIDEST_INTERVAL
from yourcast.results.surface import Table

REST = "remaining causes"


@dataclass(frozen=True)
class Comparison:
    """From the first to the second of two ``years`` or, in one year, of two areas or ``sexes``."""

    years: tuple[int, ...]
    areas: tuple[str, ...] = ()
    sexes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, years: int | Sequence[int], area: Labels = None, sex: Labels = None
    ) -> "Comparison":
        checked = settings.wholes("years", settings.listed(years))
        areas, sexes = (
            tuple(labels) if len(labels) == 2 and len(checked) == 1 else ()
            for labels in map(settings.listed, (area, sex))
        )
        pairs = [pair for pair in (checked, areas, sexes) if len(pair) == 2]
        unordered = len(checked) == 1 and any(isinstance(x, set | frozenset) for x in (area, sex))
        if len(pairs) != 1 or len(set(pairs[0])) != 2 or unordered or isinstance(years, set):
            raise YourcastError(
                "Compare two different years, or in one year either two sexes or two areas.\n"
                'Write years=(2000, 2040), or years=2040 with sex=("male", "female").'
            )
        return cls(checked, areas, sexes)

    def sides(self, area: str, sex: str) -> list[tuple[str, str]]:
        """The populations in a population's comparison: itself, or the two of a gap."""
        return [(a, s) for a in self.areas or [area] for s in self.sexes or [sex]]

    @property
    def origin(self) -> tuple[str, int | str]:
        """What differs, and its first value."""
        if self.areas or self.sexes:
            return ("area", self.areas[0]) if self.areas else ("sex", self.sexes[0])
        return "year", self.years[0]


def change_in_life_expectancy(
    joint: JointForecast,
    selection: Selection,
    comparison: Comparison,
    over: str | Sequence[str] = (),
    close: str | None = None,
    sum_causes: Causes = False,
) -> pd.DataFrame:
    summed = {settings.choice("over", name, ["age", "cause"]) for name in settings.listed(over)}
    years = joint.sampling.grids[0].years
    if lacking := [year for year in comparison.years if year not in years]:
        raise YourcastError(
            f"The fit has no year {lacking[0]}.\nChoose from {years[0]} to {years[-1]}"
            f"{f', in steps of {step}' if (step := joint.sampling.grids[0].step) > 1 else ''}."
        )
    own = OwnTables(joint, selection, close, sum_causes)
    own.require_all_deaths("Forecast all causes")
    split = _Contributions(joint, selection, own, summed)
    table = joint.frame([split.statistic(sides, comparison)] for sides in split.sides(comparison))
    label, first = comparison.origin
    table.insert(list(table).index(label), f"from_{label}", first)
    return table.drop(columns=list(summed))


class _Contributions:
    """The causes that get a row, and their contributions summed ``over`` age or cause."""

    def __init__(
        self, joint: JointForecast, selection: Selection, own: OwnTables, over: set[str]
    ) -> None:
        self._joint, self._own, self._over = joint, own, over
        # Of a sum of causes, or of those that were scaled, the default is those very causes.
        complete = own.causes if own.causes != {joint.whole_cause} else joint.scaled_causes
        named = selection.cause
        if complete and named == joint.everything.cause:
            named = complete
        causes = joint.parts(sorted(named)) - (own.causes if len(own.causes) == 1 else set())
        self._causes = sorted(causes)
        units = joint.units(selection.only("cause", causes))
        self._parts = [part for unit in units for part in unit]
        scaled_apart = joint.scaled_causes and own.causes != {joint.whole_cause}
        self._has_rest = not causes or causes != complete or bool(scaled_apart)
        self._note_missing_causes()

    def sides(self, comparison: Comparison) -> Iterator[list[CauseShares]]:
        """The comparisons, in sets that draw on the same life tables."""
        sets: dict[tuple[int, ...], list[list[str]]] = {}
        for sides in sorted({tuple(comparison.sides(*place)) for place in self._own.places}):
            tables = tuple(self._own.index(*side) for side in sides)
            sets.setdefault(tables, []).append([area for area, _ in sides])
        for tables, areas in sets.items():
            yield [
                CauseShares(
                    self._own.survivals[i], own, comparison.years, self._causes, self._parts
                )
                for i, own in zip(tables, zip(*areas, strict=True), strict=True)
            ]

    def statistic(self, sides: Sequence[CauseShares], comparison: Comparison) -> Statistic:
        first, grid = sides[0].grid, sides[-1].grid
        if not np.array_equal(first.ages, grid.ages):
            raise YourcastError(
                f"{first.describe(0)} and {grid.describe(0)} have different age groups.\n"
                "Regroup the ages before fitting."
            )
        estimate = self._contributions(sides, None)
        self._note_faults(sides, comparison, estimate[0])

        def draw(batch: Batch) -> Floats:
            draws = self._contributions(sides, batch)
            # A model that takes these years' rates as they were observed has no interval for them.
            draws[:, np.isclose(draws, estimate, rtol=0, atol=1e-12).all(axis=0)] = np.nan
            return draws

        rest = REST if self._causes else grid.cause
        causes = [*self._causes, *[rest] * self._has_rest]
        kept = np.ones((len(causes), *grid.present.shape), dtype=bool)
        kept[: len(self._causes)] = sides[0].present | sides[-1].present
        axes: dict[str, Sequence[object] | Integers] = {
            "year": comparison.years[-1:],
            "age": grid.ages[: 1 if "age" in self._over else None],
            "cause": causes[: 1 if "cause" in self._over else None],
        }
        shown = self._arranged(kept[:, None].astype(float))[0] > 0
        table = Table(axes, {"contribution": estimate[0]}, shown)
        return Statistic(grid, table, "contribution", draw, widest=WIDEST_INTERVAL)

    def _contributions(self, sides: Sequence[CauseShares], batch: Batch | None) -> Floats:
        both = zip(*(side(batch) for side in sides), strict=True)
        rates, shares = (np.concatenate(values) for values in both)
        if "cause" in self._over:
            shares = np.ones_like(rates[:, None])
        elif self._has_rest:
            shares = np.concatenate([shares, 1 - shares.sum(axis=1, keepdims=True)], axis=1)
        sexes = sides[0].grid.sex, sides[-1].grid.sex
        parts = by_cause(rates, shares, sides[0].survival.ages, sexes)
        # Single ages that close the table go back into the groups of the data.
        return self._arranged(parts @ np.eye(len(sides[0].grid.ages))[sides[0].groups])

    def _arranged(self, values: Floats) -> Floats:
        """(K, n, C, A) as the table has them, (n, C, 1, A, K), and summed."""
        axes = tuple(axis for axis, name in [(0, "cause"), (3, "age")] if name in self._over)
        return np.moveaxis(values.sum(axis=axes, keepdims=True), 0, -1)[:, :, None]

    def _note_missing_causes(self) -> None:
        known = {*self._joint.populations}
        kinds = {(sex, cause) for _, sex, cause in (*known, *self._joint.failed)}
        places = tuple(
            describe(area, sex, cause)
            for area, sex in self._own.places
            for cause in self._causes
            if (sex, cause) in kinds and (area, sex, cause) not in known
        )
        if places and self._has_rest:
            text = f"These have no forecast, so their deaths are among the {REST}"
            self._joint.notes.append(Note(text, places, serious=True))

    def _note_faults(
        self, sides: Sequence[CauseShares], comparison: Comparison, estimate: Floats
    ) -> None:
        years = listing(comparison.years, " or ")
        blank = f"Contributions are blank, since some age or cause has no forecast in {years}, for"
        faults = [(blank, sides[-1].grid, np.isnan(estimate).any(axis=(1, 2, 3)))]
        excess = (
            f"The causes add up to more than all deaths, so the {REST} have a negative rate. List "
            "causes that do not overlap or, if they make up all deaths, pass coherent=True. It is "
            "so for"
        )
        for side in sides if "cause" not in self._over else ():
            rates, shares = side(None)
            dying = life_table(rates, side.survival.ages, side.grid.sex)["dx"] / RADIX
            covered = (dying * shares.sum(axis=1)).sum(axis=-1)
            faults.append((excess, side.grid, (covered > 1 + LARGEST_GAP).any(axis=(0, 1))))
        for text, grid, marked in faults:
            places = tuple(
                describe(grid.areas[c], grid.sex, UNLABELLED) for c in np.flatnonzero(marked)
            )
            self._joint.notes += [Note(text, places, serious=True)] if places else []
