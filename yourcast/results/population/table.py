"""The table of the projected population."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.messages import merge
from yourcast.results.draws.aggregates import Aggregate
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.population.flows import Flow
from yourcast.results.population.projection import ProjectedPopulation
from yourcast.results.surface import Table


def population(
    joint: JointForecast,
    selection: Selection,
    over: str | Sequence[str] = (),
    births: Flow = None,
    migration: Flow = None,
) -> pd.DataFrame:
    """The mean population by age and year, or summed ``over`` some of age, area and sex."""
    names = {settings.choice("over", n, ["age", "area", "sex"]) for n in settings.listed(over)}
    labels = sorted(names - {"age"})
    for label in labels:
        selection = selection.only(label, joint.counted_once(getattr(selection, label), label))
    projected = ProjectedPopulation(joint, births, migration)
    sums = _sums(joint, projected, selection.only("cause", projected.causes), names)
    table = joint.frame([_statistic(joint, projected, summed, names)] for summed in sums)
    table = table.drop(columns=["cause", *labels])
    table = table.rename(columns={"expected_population": "population"})
    table.attrs["notes"] = [str(note) for note in merge(joint.notes)]
    return table


def _sums(
    joint: JointForecast, projected: ProjectedPopulation, chosen: Selection, over: Collection[str]
) -> Iterator[Aggregate]:
    for sexes in [chosen.sex] if "sex" in over else ([sex] for sex in sorted(chosen.sex)):
        schedules = [schedule for sex in sorted(sexes) for schedule in projected.schedules(sex)]
        causes = {schedule.grid.cause for schedule in schedules}
        parts = list(chosen.only("cause", causes).apply(schedules))
        failed = filter(chosen.only("sex", sexes).has, joint.failed)
        lacking = [(area, sex, cause) for area, sex, _ in failed for cause in causes]
        if not {"area", "sex"} & {*over}:
            yield from (Aggregate([part], over, ()) for part in parts)
        elif parts:
            yield Aggregate(parts, over, lacking)


def _statistic(
    joint: JointForecast, projected: ProjectedPopulation, summed: Aggregate, over: Collection[str]
) -> Statistic:
    joint.notes += summed.notes
    grid = summed.grid

    def people(batch: Batch | None) -> Floats:
        return summed.add(lambda part: projected.exposure(part, batch)) / grid.period

    given = ~np.isnan(summed.add(lambda part: part.observed().exposure[None]))
    estimate, axes = people(None)[0], {"age": grid.ages, "year": grid.years}
    kept = grid.present[..., None] & ~np.isnan(estimate)
    if "age" in over:
        estimate, kept, axes = estimate[:, 0], kept[:, 0], {"year": grid.years}
    table = Table(axes, {"expected_population": estimate}, kept)
    return Statistic(
        grid, table, "population", lambda b: np.where(given, np.nan, people(b)), is_count=True
    )
