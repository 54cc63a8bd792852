"""Deaths summed over ages, areas, sexes or causes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, quick_normals
from yourcast.data.labels import LABELS
from yourcast.messages import Note, merge
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.aggregates import Aggregate
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Schedule, gaps
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.population.exposures import Exposures
from yourcast.results.population.flows import Flow
from yourcast.results.surface import Table, overdispersion_sd

# Draws overflow somewhere above these.
MOST_DEATHS = 1e15
LARGEST_SD = 10.0


class TotalDeaths:
    """Expected deaths, with predictive intervals.

    As in the forecast table, a cell's deaths are Poisson about a rate with its own overdispersion.
    Given those rates, their sum is Poisson too.
    """

    def __init__(
        self,
        joint: JointForecast,
        over: str | Sequence[str],
        exposure: Source | Panel | None = None,
        births: Flow = None,
        migration: Flow = None,
    ) -> None:
        if exposure is None:
            joint.require_counts("A sum of deaths")
        names = over if isinstance(over, list | tuple | set) else [over]
        self._over = {settings.choice("over", name, [*LABELS, "age"]) for name in names}
        self._joint, self._exposures = joint, Exposures(joint, exposure, births, migration)

    def table(self, selection: Selection) -> pd.DataFrame:
        labels, fit = [label for label in LABELS if label in self._over], self._joint.fit
        for label in labels:
            selection = selection.only(
                label, self._joint.counted_once(getattr(selection, label), label)
            )
        if labels:
            units = ([self._statistic(summed) for summed in sums] for sums in self._sums(selection))
        else:
            units = ([self.of(part) for part in unit] for unit in self._joint.units(selection))
        table = self._joint.frame(units).drop(columns=labels)
        future = table["expected_deaths"][table["year"] > fit.through]
        if self._joint.has_rates and fit.to > fit.through and future.isna().all():
            remedy = self._exposures.remedy
            text = f"Deaths after {fit.through} need the future population, so {remedy}"
            self._joint.notes.append(Note(text, serious=True))
        table.attrs["notes"] = [str(note) for note in merge(self._joint.notes)]
        return table

    def of(self, schedule: Schedule) -> Statistic:
        """The totals within each population."""
        return self._statistic(Aggregate([schedule], self._over, ()))

    def _sums(self, selection: Selection) -> Iterator[list[Aggregate]]:
        def kept(sex: str, cause: str) -> tuple[str, str]:
            return ("" if "sex" in self._over else sex, "" if "cause" in self._over else cause)

        groups: dict[tuple[str, str], list[Schedule]] = {}
        for unit in self._joint.units(selection):
            for schedule in unit:
                groups.setdefault(kept(schedule.grid.sex, schedule.grid.cause), []).append(schedule)
        failed = list(filter(selection.has, self._joint.failed))
        sums = [
            Aggregate(parts, self._over, [labels for labels in failed if kept(*labels[1:]) == key])
            for key, parts in groups.items()
        ]
        # Scaled causes share their factors, and so should take each batch together.
        yield from [sums] if self._joint.scaled_causes else ([each] for each in sums)

    def _statistic(self, summed: Aggregate) -> Statistic:
        self._joint.notes += summed.notes
        for part in summed.parts if "age" in self._over else ():
            self._joint.notes += part.gap_notes("expected deaths are those of the other ages")
        grid = summed.grid
        columns = {
            "deaths": summed.add(_observed_deaths)[0],
            "expected_deaths": summed.add(lambda part: self._expected(part, None))[0],
        }
        kept = grid.present[..., None] & ~np.isnan([*columns.values()]).all(axis=0)
        table = Table({"age": grid.ages, "year": grid.years}, columns, kept)
        if "age" in self._over:
            table = Table(
                {"year": grid.years}, {n: v[:, 0] for n, v in columns.items()}, kept[:, 0]
            )
        return Statistic(grid, table, "deaths", lambda b: self._counts(summed, b), is_count=True)

    def _counts(self, summed: Aggregate, batch: Batch) -> Floats:
        rng = self._joint.sampling.noise(summed.grid, batch)

        def overdispersed(part: Schedule) -> Floats:
            sd, deaths = self._overdispersion(part), self._expected(part, batch)
            if sd.any():
                span = slice(np.nonzero(deaths[0] > 0)[-1].max(initial=0) + 1)
                noise = quick_normals(rng, deaths[..., span].shape)
                noise *= sd[..., span].clip(max=LARGEST_SD).astype(np.float32)
                deaths[..., span] *= np.exp(noise, out=noise)
            return deaths

        mean = summed.add(overdispersed)
        counts = rng.poisson(np.nan_to_num(mean).clip(max=MOST_DEATHS))
        return np.where(np.isnan(mean), np.nan, counts)

    def _overdispersion(self, part: Schedule) -> Floats:
        _, _, extra_sd, dispersion = part.observed()
        if (dispersion > 1).any():
            extra_sd = overdispersion_sd(extra_sd, dispersion, self._expected(part, None)[0])
        return np.nan_to_num(extra_sd)

    def _expected(self, part: Schedule, batch: Batch | None) -> Floats:
        """A cohort model's totals are those of the cohorts that it has seen."""
        rates = part.rates(batch)
        deaths = rates * self._exposures.of(part, batch)
        if "age" in self._over:
            deaths[:, gaps(rates)] = 0
        return deaths


def _observed_deaths(part: Schedule) -> Floats:
    return part.observed().counted_deaths()[None] * (np.nan if part.grid.nominal_counts else 1)
