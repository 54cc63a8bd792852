"""A change in expected deaths, split into growth, ageing and rates (Das Gupta 1993)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.messages import YourcastError, listing, noted
from yourcast.results.context import Context
from yourcast.results.evaluator import DerivedTable, Rows, Statistic
from yourcast.results.sampling import Batch
from yourcast.results.schedules import Schedule
from yourcast.results.tables.summed import positions, with_origin

PARTS = ("growth", "ageing", "rates", "total")
# A part that is a smaller share of the deaths than this is an error of rounding.
NO_CHANGE = 1e-12


@dataclass(frozen=True, kw_only=True)
class ChangeInDeaths(DerivedTable):
    years: tuple[int, int] | None

    MEANING = "The change in deaths between two years, split into growth, ageing and rates"
    COMPARED = ("change",)
    NEEDS_PEOPLE = True

    def rows(self, context: Context) -> Iterator[Rows]:
        context.require_rates("Splitting a change in deaths")
        context.require_people("Splitting a change in deaths")
        at = positions(context, self.years, "an earlier and a later year")
        first, last = context.sampling.grids[0].years[at]
        needs = f"The change in deaths needs, for every age in {first} and {last},"
        lacking: dict[str, list[str]] = {}

        def rows_of(part: Schedule) -> Rows:
            people = context.people(part)
            notes = [*part.notes, *people.notes]
            for text, values in {
                f"{needs} the population, so {context.remedy_for_no_people}": people.draws(None),
                f"{needs} the model's rate, so choose other years or ages": part.rates(None),
            }.items():
                if places := part.grid.places(np.isnan(values[..., at]).any(axis=(0, 2, 3))):
                    lacking.setdefault(text, []).extend(places)
                    notes += noted(f"{text}. It is lacking for", places)

            def parts(batch: Batch | None) -> Floats:
                return split(people.draws(batch)[..., at], part.rates(batch)[..., at])[:, :, None]

            columns = {"from_year": first, "change": Statistic(parts, signed=True)}
            return Rows(part.grid, {"year": [last], "part": PARTS}, columns, notes, np.array(True))

        found = [*map(rows_of, context.schedules(self.selection(context)))]
        if lacking and all(np.isnan(rows.columns["change"].draws(None)).all() for rows in found):
            text, places = next(iter(lacking.items()))
            raise YourcastError(
                f"{text}.\nIt is lacking for: {listing(places, '; ')}.", places=places
            )
        yield from found

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        return with_origin(frame)


def split(exposure: Floats, rates: Floats) -> Floats:
    """The ``PARTS``, (..., 4), from the exposure and rates of two years, (..., A, 2).

    Deaths are size times age structure times rates. The part of each is its effect averaged over
    the six orders in which the three could change.
    """
    size = exposure.sum(axis=-2, keepdims=True)
    shares = exposure / np.where(size > 0, size, np.inf)

    def effect(changing: Floats, one: Floats, other: Floats) -> Floats:
        held = (one * other).sum(axis=-1) / 3 + (one * other[..., ::-1]).sum(axis=-1) / 6
        return (np.diff(changing)[..., 0] * held).sum(axis=-1)

    growth, ageing = effect(size, shares, rates), effect(shares, size, rates)
    effects = [growth, ageing, effect(rates, size, shares)]
    parts, deaths = np.stack(effects, axis=-1), (exposure * rates).sum(axis=(-2, -1))
    parts[np.abs(parts) < NO_CHANGE * deaths[..., None]] = 0
    return np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1)
