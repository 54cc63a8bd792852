"""A change in expected deaths, split into growth, ageing and rates (Das Gupta 1993)."""

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing, merge
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.intervals import TAILS
from yourcast.results.population.exposures import Exposures
from yourcast.results.population.flows import Flow
from yourcast.results.surface import Table

PARTS = ("growth", "ageing", "rates", "total")
# A part that is a smaller share of the deaths than this is an error of rounding.
NO_CHANGE = 1e-12


def change_in_deaths(
    joint: JointForecast,
    selection: Selection,
    years: tuple[int, int] | None = None,
    exposure: Source | Panel | None = None,
    births: Flow = None,
    migration: Flow = None,
) -> pd.DataFrame:
    """A row for each population and part, by default from the last fitted year to the last."""
    joint.require_rates("Splitting a change in deaths")
    if exposure is None:
        joint.require_counts("Splitting a change in deaths")
    exposures, at = Exposures(joint, exposure, births, migration), _positions(joint, years)
    first, last = joint.sampling.grids[0].years[at].tolist()
    needs = f"The change in deaths needs, for every age in {first} and {last},"
    faults = (
        f"{needs} the population, so {exposures.remedy}",
        f"{needs} the model's rate, so choose other years or ages",
    )
    blanks: list[Note] = []

    def statistic(part: Schedule) -> Statistic:
        def parts(batch: Batch | None) -> Floats:
            return split(exposures.of(part, batch)[..., at], part.rates(batch)[..., at])

        for text, values in zip(faults, (exposures.of(part), part.rates()), strict=True):
            if places := part.grid.places(np.isnan(values[..., at]).any(axis=(0, 2, 3))):
                blanks.append(Note(f"{text}. It is lacking for", places, serious=True))
        estimate = parts(None)[0]
        table = Table({"year": [last], "part": PARTS}, {"change": estimate[:, None]})

        def draw(batch: Batch) -> Floats:
            # A part that is nil in every draw is not to be judged as an interval with no width.
            drawn = parts(batch)
            return np.where(drawn.any(axis=0) | (estimate != 0), drawn, np.nan)

        return Statistic(part.grid, table, "change", draw, widest=np.inf)

    table = joint.frame([*map(statistic, unit)] for unit in joint.units(selection))
    if blanks and table["change"].isna().all():
        raise YourcastError(str(merge(blanks)[0]).replace(". It is", ".\nIt is", 1))
    joint.notes += blanks
    if joint.sampling.draws:
        nil, bounds = table["change"] == 0, [f"change_{tail}" for tail in TAILS]
        table.loc[nil, bounds] = table.loc[nil, bounds].fillna(0)
    table.insert(3, "from_year", first)
    table.attrs["notes"] = [str(note) for note in merge(joint.notes)]
    return table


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

    effects = [
        effect(size, shares, rates),
        effect(shares, size, rates),
        effect(rates, size, shares),
    ]
    parts, deaths = np.stack(effects, axis=-1), (exposure * rates).sum(axis=(-2, -1))
    parts[np.abs(parts) < NO_CHANGE * deaths[..., None]] = 0
    return np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1)


def _positions(joint: JointForecast, years: object) -> list[int]:
    known = joint.sampling.grids[0].years.tolist()
    if years is None:
        years = max(year for year in known if year <= joint.fit.through), known[-1]
    chosen = settings.wholes("years", years, least=None)
    if len(chosen) != 2 or chosen[0] >= chosen[1]:
        raise YourcastError(
            f"years must be an earlier and a later year, not {years!r}.\n"
            f"Write years=({known[0]}, {known[-1]})."
        )
    if lacking := [year for year in chosen if year not in known]:
        raise YourcastError(
            f"The fit has no year {lacking[0]}.\n"
            f"Choose from {listing(known[:2])}, and so on to {known[-1]}."
        )
    return [known.index(year) for year in chosen]
