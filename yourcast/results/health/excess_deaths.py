"""Observed deaths against the forecast that was made before them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.results.draws.aggregates import Aggregate
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.intervals import TAILS
from yourcast.results.tables.total_deaths import TotalDeaths


def excess_deaths(
    joint: JointForecast,
    selection: Selection,
    over: str | Sequence[str] = "age",
    cumulative: bool = False,
) -> pd.DataFrame:
    if joint.has_rates and not joint.has_counts:
        raise YourcastError(
            "Excess deaths need numbers of deaths, and the data have only rates.\n"
            "Add the population to the data and fit again."
        )
    joint.require_counts("Counting excess deaths")
    table = _ComparedDeaths(joint, selection, over, cumulative).table(selection)
    # Observed deaths are fixed, so the most that were forecast give the least excess.
    ends = sorted(TAILS, key=TAILS.__getitem__)
    opposite = dict(zip(ends, reversed(ends), strict=True))
    baselines = {"": table["expected_deaths"]}
    baselines |= {f"_{tail}": table[f"deaths_{opposite[tail]}"] for tail in TAILS}
    for tail, baseline in baselines.items():
        table[f"excess_deaths{tail}"] = table["deaths"] - baseline
    for tail, baseline in baselines.items():
        excess = table[f"excess_deaths{tail}"]
        table[f"excess_percent{tail}"] = (100 * excess / baseline).mask(excess == 0, 0.0)
    return table


class _ComparedDeaths(TotalDeaths):
    """Total deaths in only those cells, after the fitted years, that are observed and forecast."""

    def __init__(
        self,
        joint: JointForecast,
        selection: Selection,
        over: str | Sequence[str],
        cumulative: bool,
    ) -> None:
        super().__init__(joint, over)
        self._cumulative = settings.flag("cumulative", cumulative)
        parts = [part for unit in joint.units(selection) for part in unit]
        if parts and not any(
            (self._compared(p) & (p.observed().exposure > 0)).any() for p in parts
        ):
            raise YourcastError(
                f"Excess deaths need observed deaths after {joint.fit.through}, the last year "
                "fitted, and the forecast years have none.\nFit with through= the last year before "
                "those that you want to judge, and to= the last of them."
            )

    def _statistic(self, summed: Aggregate) -> Statistic:
        def total(values: Floats) -> Floats:
            return values.cumsum(axis=-1) if self._cumulative else values

        def arranged(values: Floats) -> Floats:
            return values[0, :, 0] if "age" in self._over else values[0]

        def observed(part: Schedule) -> Floats:
            return np.where(self._compared(part), part.observed().counted_deaths(), 0)[None]

        whole = super()._statistic(summed)
        compared = summed.add(lambda part: self._compared(part)[None].astype(float))
        left_out = summed.add(lambda part: (~self._compared(part))[None].astype(float))
        left_out *= summed.grid.years > self._joint.fit.through
        self._note_left_out(summed, ((compared > 0) & (total(left_out) > 0))[0])
        columns = {
            "deaths": total(arranged(summed.add(observed))),
            "expected_deaths": total(np.asarray(whole.table.columns["expected_deaths"])),
        }
        table = replace(whole.table, columns=columns, kept=arranged(compared) > 0)
        return replace(whole, table=table, draw=lambda batch: total(whole.draw(batch)))

    def _expected(self, part: Schedule, batch: Batch | None) -> Floats:
        return np.where(self._compared(part), super()._expected(part, batch), 0)

    def _compared(self, part: Schedule) -> Mask:
        data = part.observed()
        known = ~np.isnan(data.counted_deaths() + data.exposure + part.rates()[0])
        return known & (part.grid.years > self._joint.fit.through)

    def _note_left_out(self, summed: Aggregate, partial: Mask) -> None:
        """Name the populations that lack cells, if any row, (C, A, T), is a partial sum."""
        years = np.asarray(partial.any(axis=(0, 1)))
        if self._cumulative:
            years = np.logical_or.accumulate(years[::-1])[::-1]
        years &= summed.grid.years > self._joint.fit.through
        places = tuple(
            place
            for part in summed.parts
            for place in part.grid.places((~self._compared(part) & years).any(axis=-1))
        )
        text = "Excess deaths leave out, on both sides, cells with no observation or no forecast in"
        self._joint.notes += [Note(text, places, serious=True)] if places else []
