"""Deaths summed over ages, areas, sexes or causes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.cells import LABELS
from yourcast.data.panel import Panel
from yourcast.data.reading import Source
from yourcast.messages import Note
from yourcast.results.exposure import Exposure
from yourcast.results.quantities import Quantity
from yourcast.results.request import Request
from yourcast.results.sampling import Batch
from yourcast.results.selection import Selection
from yourcast.results.strata import Stratum, gaps
from yourcast.results.sums import Sum
from yourcast.results.surface import Table, overdispersion_sd

# Draws overflow somewhere above these.
MOST_DEATHS = 1e15
LARGEST_SD = 10.0


class Totals:
    """Expected deaths, with predictive intervals.

    As in the forecast table, a cell's deaths are Poisson about a rate with its own scatter. Given
    those rates, their sum is Poisson too.
    """

    def __init__(
        self, request: Request, over: str | Sequence[str], exposure: Source | Panel | None = None
    ) -> None:
        request.require_counts("A sum of deaths")
        names = over if isinstance(over, list | tuple | set) else [over]
        self._over = {settings.choice("over", name, [*LABELS, "age"]) for name in names}
        self._request, self._given = request, None
        if exposure is not None:
            request.require_rates("Applying a future population")
            self._given = Exposure(exposure, request.sampling.grids)

    def table(self, selection: Selection) -> pd.DataFrame:
        labels, fit = [label for label in LABELS if label in self._over], self._request.fit
        for label in labels:
            if total := selection.total(label):
                selection = selection.only(label, [total])
        if labels:
            units = ([self._quantity(summed) for summed in sums] for sums in self._sums(selection))
        else:
            units = ([self.of(part) for part in unit] for unit in self._request.units(selection))
        table = self._request.frame(units).drop(columns=labels)
        future = table["expected_deaths"][table["year"] > fit.through]
        if self._request.has_rates and fit.to > fit.through and future.isna().all():
            text = (
                f"Deaths after {fit.through} need the future population, so pass it as exposure, "
                "or add its rows to the data"
            )
            self._request.notes.append(Note(text, serious=True))
        return table

    def of(self, stratum: Stratum) -> Quantity:
        """The totals within each population."""
        return self._quantity(Sum([stratum], self._over, ()))

    def _sums(self, selection: Selection) -> Iterator[list[Sum]]:
        def kept(sex: str, cause: str) -> tuple[str, str]:
            return ("" if "sex" in self._over else sex, "" if "cause" in self._over else cause)

        groups: dict[tuple[str, str], list[Stratum]] = {}
        for unit in self._request.units(selection):
            for stratum in unit:
                groups.setdefault(kept(stratum.grid.sex, stratum.grid.cause), []).append(stratum)
        failed = list(filter(selection.has, self._request.failed))
        sums = [
            Sum(parts, self._over, [labels for labels in failed if kept(*labels[1:]) == key])
            for key, parts in groups.items()
        ]
        # Scaled causes share their factors, and so should take each batch together.
        yield from [sums] if self._request.scaled_causes else ([each] for each in sums)

    def _quantity(self, summed: Sum) -> Quantity:
        self._request.notes += summed.notes
        for part in summed.parts if "age" in self._over else ():
            self._request.notes += part.gap_notes("expected deaths are those of the other ages")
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
        return Quantity(grid, table, "deaths", lambda b: self._counts(summed, b), is_count=True)

    def _counts(self, summed: Sum, batch: Batch) -> Floats:
        rng = self._request.sampling.noise(summed.grid, batch)

        def scattered(part: Stratum) -> Floats:
            sd, deaths = self._overdispersion(part), self._expected(part, batch)
            if sd.any():
                span = slice(np.nonzero(deaths[0] > 0)[-1].max(initial=0) + 1)
                noise = rng.standard_normal(deaths[..., span].shape, dtype=np.float32)
                noise *= sd[..., span].clip(max=LARGEST_SD)
                deaths[..., span] *= np.exp(noise, out=noise)
            return deaths

        mean = summed.add(scattered)
        counts = rng.poisson(np.nan_to_num(mean).clip(max=MOST_DEATHS))
        return np.where(np.isnan(mean), np.nan, counts)

    def _overdispersion(self, part: Stratum) -> Floats:
        _, _, extra_sd, dispersion = part.observed()
        if (dispersion > 1).any():
            extra_sd = overdispersion_sd(extra_sd, dispersion, self._expected(part, None)[0])
        return np.nan_to_num(extra_sd)

    def _expected(self, part: Stratum, batch: Batch | None) -> Floats:
        """A cohort model's totals are those of the cohorts that it has seen."""
        rates = part.rates(batch)
        deaths = rates * self._exposure(part)
        if "age" in self._over:
            deaths[:, gaps(rates)] = 0
        return deaths

    def _exposure(self, part: Stratum) -> Floats:
        own = part.observed().exposure
        if self._given is None:
            return own
        given = self._given.on(part.grid)
        return np.where(np.isnan(given), own, given)


def _observed_deaths(part: Stratum) -> Floats:
    return part.observed().counted_deaths()[None]
