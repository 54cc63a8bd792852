"""Matrices of one-year death probabilities, and the values of annuities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.checks.results import taken_as_given
from yourcast.data.grid import Grid
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic, interval_cautions
from yourcast.results.intervals import TAILS
from yourcast.results.life.annuities import Annuity
from yourcast.results.life.life_table import chances_of_dying
from yourcast.results.life.old_ages import LAST_AGE
from yourcast.results.life.survival import Survival
from yourcast.results.surface import Table
from yourcast.results.tables.life_tables import LifeTables, listed_ages

MOST_HELD_VALUES = 200_000_000


def qx_matrix(
    joint: JointForecast,
    selection: Selection,
    cohort: bool = False,
    close: str | None = None,
    sum_causes: Causes = False,
    quantile: float | None = None,
) -> pd.DataFrame:
    """Ages down and years or cohorts across. Several populations add area and sex to the index."""
    if quantile is not None:
        if not 0 < settings.number("quantile", quantile) < 1:
            raise YourcastError(f"quantile must be between 0 and 1, not {quantile!r}.")
        if not joint.sampling.draws:
            raise YourcastError("A quantile needs draws.\nLeave out draws=0.")
    tables = LifeTables(joint, cohort, close, sum_causes, single_ages=True)
    tables.require_all_deaths("A matrix of qx")
    statistics = (_qx(survival) for unit in tables.survivals(selection) for survival in unit)
    rows = tables.frame(
        (each.grid, each.table) if quantile is None else _at_quantile(joint, each, quantile)
        for each in statistics
    )
    if quantile is not None and rows["qx"].isna().all():
        raise YourcastError("This model has no intervals, so it has no quantile.\nLeave it out.")
    several = len(rows[["area", "sex"]].drop_duplicates()) > 1
    index = ["area", "sex", "age"] if several else "age"
    matrix = rows.pivot(index=index, columns="cohort" if cohort else "year", values="qx")
    matrix.attrs = rows.attrs
    return matrix


def annuities(
    joint: JointForecast,
    selection: Selection,
    annuity: Annuity,
    age: int | Sequence[int] = 65,
    cohort: bool = True,
    close: str | None = None,
    sum_causes: Causes = False,
) -> pd.DataFrame:
    """A row for each population, year of purchase and age at purchase."""
    if not (ages := listed_ages(age)):
        raise YourcastError("An annuity needs the age at purchase.\nGive one, as in age=65.")
    tables = LifeTables(joint, cohort, close, sum_causes, single_ages=True)
    tables.require_all_deaths("An annuity")
    table = tables.frame(
        part
        for unit in tables.survivals(selection)
        for part in joint.tables([_values(survival, annuity, ages) for survival in unit])
    )
    if cohort:
        years = int(min(LAST_AGE - ages[0], annuity.end))
        remedy = tables.require_a_cohort(table["annuity"], ages[0], years)
        blank = table.loc[table["annuity"].isna(), "year"]
        if len(blank) and table["annuity"].notna().any():
            text = "Annuities are blank for cohorts that outlive the forecast"
            text += f". {remedy[:-1]}" if joint.fit.to < joint.fit.through + years else ""
            joint.notes.append(note := Note(text, serious=bool(blank.min() <= joint.fit.through)))
            table.attrs["notes"].append(str(note))
    return table


def _qx(survival: Survival) -> Statistic:
    grid = survival.schedule.grid
    dying = partial(chances_of_dying, ages=survival.ages, sex=grid.sex)
    table = survival.tabulated({"qx": survival.measured(dying)[0]})
    return Statistic(grid, table, "qx", partial(survival.measured, dying))


def _at_quantile(joint: JointForecast, qx: Statistic, quantile: float) -> tuple[Grid, Table]:
    """If the draws of every cell would not fit in memory, they are made again for the rest."""
    draws, cells = joint.sampling.draws, int(np.prod(qx.shape))
    probabilities = [quantile, TAILS["lower_95"], TAILS["upper_95"]]
    found, step = np.empty((len(probabilities), cells)), max(MOST_HELD_VALUES // draws, 1)
    for start in range(0, cells, step):
        some = slice(start, start + step)
        held = np.concatenate(
            [
                qx.draw(batch).reshape(batch.size, -1)[:, some].astype(np.float32)
                for batch in joint.sampling.batches
            ]
        )
        found[:, some] = np.quantile(held, probabilities, axis=0, overwrite_input=True)
    chosen, lower, upper = found.reshape(-1, *qx.shape)
    lower[taken_as_given(qx.table.axes, lower, upper)] = np.nan
    bounds = {**qx.table.columns, "qx_lower_95": lower, "qx_upper_95": upper}
    joint.notes += interval_cautions([qx], [(qx.grid, replace(qx.table, columns=bounds))], draws)
    return qx.grid, replace(qx.table, columns={"qx": chosen})


def _values(survival: Survival, annuity: Annuity, ages: list[int]) -> Statistic:
    grid, at = survival.schedule.grid, survival.positions(ages)
    if ages[-1] + annuity.deferred > survival.ages[-1]:
        raise YourcastError(
            f"Payments would start at age {ages[-1] + annuity.deferred}, and the life table ends "
            f"at {survival.ages[-1]}.\nDefer them by fewer years."
        )
    known = survival.known[..., at + annuity.deferred] | survival.forecast_covers(at, annuity.end)

    def of_rates(rates: Floats) -> Floats:
        values = [annuity.value(rates[..., a:], survival.ages[a:], grid.sex) for a in at]
        return np.stack(values, axis=-1)

    def values(batch: Batch | None) -> Floats:
        return np.where(known, survival.measured(of_rates, batch), np.nan)

    return Statistic(grid, survival.tabulated({"annuity": values(None)[0]}, at), "annuity", values)
