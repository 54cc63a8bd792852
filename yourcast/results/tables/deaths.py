"""Numbers of deaths: those expected, and those observed beyond what was forecast."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Mask, quick_normals
from yourcast.checks.continuity import later_year_notes, population_notes
from yourcast.checks.counts import FittedCounts
from yourcast.checks.data import examine
from yourcast.checks.findings import Finding
from yourcast.data.labels import COUNTS, REGISTERED_SD
from yourcast.messages import Note, YourcastError, noted
from yourcast.panel import data_of
from yourcast.plots import Indicator
from yourcast.results.context import Context
from yourcast.results.evaluator import Rows, Statistic
from yourcast.results.intervals import TAILS
from yourcast.results.sampling import Batch
from yourcast.results.schedules import Schedule
from yourcast.results.sums import Sum
from yourcast.results.surface import overdispersion_sd
from yourcast.results.tables.summed import SummedTable, Timeline

# Draws overflow somewhere above these.
MOST_DEATHS, LARGEST_SD = 1e15, 10.0


@dataclass(frozen=True, kw_only=True)
class TotalDeaths(SummedTable):
    MEANING = (
        "Observed and expected deaths, in the years whose population is known or projected. The "
        "intervals include the noise of counting"
    )
    COMPARED = ("expected_deaths",)

    def rows(self, context: Context) -> Iterator[Rows]:
        context.require_people("A sum of deaths")
        context = context.with_new_causes() if "cause" in self.over else context
        timeline = self.timeline(context)
        for summed in context.sums(self.selection(context), self.over):
            notes = [*summed.notes, *context.overlap_notes(summed.parts)]
            for part in summed.parts:
                notes += self.people_notes(context, part, "Deaths")
                if "age" in self.over:
                    notes += part.gap_notes("expected deaths are those of the other ages")
            # A cohort model's totals are those of the cohorts that it has seen.
            counted = (lambda part: ~part.gaps) if "age" in self.over else None
            expected = expected_deaths(context, summed, counted, timeline)
            deaths = timeline(summed.add(lambda part: part.observed_deaths()[None]))[0]
            kept = ~np.isnan(deaths) | ~np.isnan(expected.draws(None)[0])
            yield timeline.rows(
                summed, {"deaths": deaths, "expected_deaths": expected}, notes, kept
            )

    def indicator(self) -> Indicator:
        return Indicator(
            "Deaths", "All ages together", "expected_deaths", "deaths", "deaths", "Deaths"
        )


@dataclass(frozen=True, kw_only=True)
class ExcessDeaths(SummedTable):
    """Only cells after the fitted years that are both observed and forecast are counted."""

    MEANING = "Deaths observed after the fitted years, less those that were forecast"
    COMPARED = ("excess_deaths", "expected_deaths")
    NEEDS_PEOPLE = False
    uses_people = True

    def rows(self, context: Context) -> Iterator[Rows]:
        if context.has_rates and not context.has_counts:
            raise YourcastError(
                "Excess deaths need numbers of deaths, and the data have only rates.\n"
                "Add the population to the data and fit again."
            )
        context.require_counts("Counting excess deaths")
        context = context.with_new_causes()
        sums = list(context.sums(self.selection(context), self.over))
        parts = [part for summed in sums for part in summed.parts]
        known = [_compared(context, part) & (part.observed().exposure != 0) for part in parts]
        judged = [
            y for p, k in zip(parts, known, strict=True) for y in p.grid.years[k.any(axis=(0, 1))]
        ]
        if parts and not judged:
            raise YourcastError(
                f"Excess deaths need observed deaths after {context.fit.through}, the last year "
                "fitted, and the forecast years have none.\nFit with through= the last year before "
                "those that you want to judge, and to= the last of them."
            )
        for summed in sums:
            yield self._rows(context, summed, self.timeline(context, max(judged)))

    def _rows(self, context: Context, summed: Sum, timeline: Timeline) -> Rows:
        compared, ahead = partial(_compared, context), summed.grid.years > context.fit.through
        expected = expected_deaths(context, summed, compared, timeline)
        deaths = timeline(summed.add(lambda p: np.where(compared(p), p.observed_deaths(), 0)[None]))
        some = summed.add(lambda part: 1.0 * compared(part)[None]) > 0
        kept = (timeline(1.0 * some) > 0 if timeline.summed else some[..., timeline.span])[0]
        # The years in which a row that is shown lacks some of its cells.
        lacking = timeline(summed.add(lambda part: 1.0 * (~compared(part) & ahead)[None]))[0] > 0
        years, partial_sums = np.zeros(len(ahead), bool), (kept & lacking).any(axis=(0, 1))
        adds = timeline.cumulative or timeline.summed
        years[timeline.span] = np.cumsum(partial_sums[::-1])[::-1] > 0 if adds else partial_sums
        notes = [*summed.notes, *context.overlap_notes(summed.parts), *_data_notes(context, summed)]
        panel = context.fit.panel
        if panel and data_of(panel).frame.filter([REGISTERED_SD]).any(axis=None):
            text = (
                "Intervals of excess deaths allow for the sd of completeness only in the baseline, "
                "so also try lower and higher shares with no sd"
            )
            notes.append(Note(text, serious=True))
        text = "Excess deaths leave out, on both sides, cells with no observation or no forecast in"
        for part in summed.parts:
            notes += noted(text, part.grid.places((~compared(part) & years & ahead).any(axis=-1)))
            notes += context.people(part).notes
        excess = Statistic(lambda batch: deaths - expected.draws(batch), tails={})
        columns = {"deaths": deaths[0], "expected_deaths": expected, "excess_deaths": excess}
        return timeline.rows(summed, columns, notes, kept)

    def finished(self, frame: pd.DataFrame) -> pd.DataFrame:
        # Observed deaths are fixed, so the most that were forecast give the least excess.
        ends = sorted(TAILS, key=TAILS.__getitem__)
        opposite = dict(zip(ends, reversed(ends), strict=True))
        baselines = {"": frame["expected_deaths"]}
        baselines |= {f"_{tail}": frame[f"deaths_{opposite[tail]}"] for tail in TAILS}
        for tail, baseline in baselines.items():
            frame[f"excess_deaths{tail}"] = frame["deaths"] - baseline
        for tail, baseline in baselines.items():
            excess = frame[f"excess_deaths{tail}"]
            frame[f"excess_percent{tail}"] = (100 * excess / baseline).mask(excess == 0, 0.0)
        return self.labelled(frame)

    def indicator(self) -> Indicator:
        return Indicator("Excess deaths", "Observed less forecast", "excess_deaths")


def expected_deaths(
    context: Context,
    summed: Sum,
    counted: Callable[[Schedule], Mask] | None = None,
    timeline: Callable[[Floats], Floats] = np.asarray,
) -> Statistic:
    """Those of the cells that are ``counted``, with predictive intervals.

    As in the forecast table, a cell's deaths are Poisson about a rate with its own overdispersion.
    Given those rates, their sum is Poisson too.
    """
    people, grid = {part: context.people(part).draws for part in summed.parts}, summed.grid

    def expected(batch: Batch | None, part: Schedule) -> Floats:
        deaths = part.rates(batch) * people[part](batch)
        if counted:
            deaths[:, ~counted(part)] = 0
        return deaths

    def counts(batch: Batch) -> Floats:
        rng = context.sampling.noise([grid.areas[0], grid.sex, grid.cause], batch)

        def overdispersed(part: Schedule) -> Floats:
            deaths, (*_, sd, dispersion) = expected(batch, part), part.observed()
            if (dispersion > 1).any():
                sd = overdispersion_sd(sd, dispersion, expected(None, part)[0])
            if (sd := np.nan_to_num(sd)).any():
                span = slice(np.nonzero(deaths[0] > 0)[-1].max(initial=0) + 1)
                noise = quick_normals(rng, deaths[..., span].shape)
                noise *= sd[..., span].clip(max=LARGEST_SD).astype(np.float32)
                deaths[..., span] *= np.exp(noise, out=noise)
            return deaths

        mean = summed.add(overdispersed)
        drawn = rng.poisson(np.nan_to_num(mean).clip(max=MOST_DEATHS))
        return timeline(np.where(np.isnan(mean), np.nan, drawn))

    return Statistic(lambda batch: timeline(summed.add(partial(expected, batch))), "deaths", counts)


def _compared(context: Context, part: Schedule) -> Mask:
    known = part.observed_deaths() + context.people(part).draws(None)[0] + part.estimate
    return ~np.isnan(known) & (part.grid.years > context.fit.through)


def _data_notes(context: Context, summed: Sum) -> list[Note]:
    """The years that are judged get the checks that the fitted ones had."""

    def findings(part: Schedule, fitted: Mask) -> set[Finding]:
        columns = part.observed().deaths, context.people(part).draws(None)[0]
        grid = replace(part.grid, columns=dict(zip(COUNTS, columns, strict=True)))
        counts = FittedCounts.of(grid, COUNTS, fitted, np.zeros(grid.shape[::2], dtype=int))
        return {*next(examine([counts], len(context.populations))).findings}

    years, through = summed.grid.years, context.fit.through
    new = (
        findings(part, years > -np.inf) - findings(part, years <= through)
        for part in summed.parts
        if part.estimate.any()
    )
    notes = later_year_notes(sorted(set().union(*new), key=repr), through)
    for part in (part for part in summed.parts if part.estimate.any() and not notes):
        people = np.where(np.isnan(part.observed().deaths), np.nan, part.observed().exposure)
        before, after = (
            np.where(own, people, np.nan) for own in (years <= through, years > through)
        )
        notes += population_notes(part.grid, before, after)
    return notes
