"""Deaths and person-years, from whichever of counts, rates and probabilities a table has."""

from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.ages import END
from yourcast.data.labels import LABELS, describe_row
from yourcast.data.limits import HIGHEST_RATE, OLD_AGE
from yourcast.data.separation import rates_of
from yourcast.messages import Remedy, counted
from yourcast.tidying.headers import column_meaning, day_in, scale_in, symbol
from yourcast.tidying.table import RawTable

YEARS_OF_GROWTH = 5
# A rate that is rounded gives the people only roughly, so the largest cause speaks for the others.
ROUNDING = 0.2


def with_person_years(table: RawTable) -> RawTable:
    """A population on one day becomes that of mid-year. The rows are in order of year."""
    side = day_in(table.population)
    if not side or not {"exposure", "year"} <= set(table.frame) or table.meaning.periods:
        return table
    frame = table.frame.reset_index(drop=True)
    known = frame[frame["exposure"].notna()]
    series = [known[name] for name in known.columns.intersection([*LABELS, "age"])]
    other = known[["year", "exposure"]].groupby(series, observed=True).shift(-side)
    change = (other["exposure"] - known["exposure"]) / (other["year"] - known["year"]).abs() / 2
    # At the end that lacks a second count, the population changes as in the years beside it.
    growth = (change / known["exposure"].where(known["exposure"] > 0))[::-side]
    near = growth.groupby(series, observed=True).cumcount() <= YEARS_OF_GROWTH
    usual = growth.where(near).groupby(series, observed=True).transform("median").fillna(0)
    exposure = known["exposure"] + change.fillna(usual * known["exposure"])
    table = table.assign(exposure=exposure.reindex(frame.index).to_numpy())
    text = "exposure is the mean of the population at the start and the end of each year"
    if is_lone := bool(change.isna().all()):
        text = "the population is of one day, and stands for the year, since no other year is given"
    return replace(table.noting(text, serious=is_lone), population="")


def with_counts(table: RawTable) -> RawTable:
    """Any two of deaths, exposure and a rate give the third. ``qx`` or ``lx`` gives the rate."""
    table = _without_decrements(table)
    if not {"deaths", "rate"} & set(table.frame):
        table = _with_rates_from_life_table(table)
    frame = table.frame
    if "deaths" not in frame:
        if {"rate", "exposure"} <= set(frame):
            return _with_deaths_from_rates(table)
        given = table.numbers_or_text("rate")[0] if "rate" in frame else np.zeros(1)
        if np.mean(given > HIGHEST_RATE) < 0.2:
            return table
        units = _units("rate", np.nanquantile(given, 0.9) / HIGHEST_RATE)
        return table.doubting("its rates are too high to be per person-year, so say", *units)
    rates = [h for h in frame if column_meaning(h) == "rate" and frame[h].dtype.kind == "f"]
    if rates and "exposure" not in frame:
        return _with_exposure_from_rates(table, rates[0])
    return table


def with_exposure_filled(table: RawTable, wanted: pd.Series) -> RawTable:
    """Cells with no deaths take their people from another cause, or from the years around."""
    frame = table.frame
    if not (wanted & frame["exposure"].isna()).any():
        return table
    keys = [frame[name] for name in frame.columns.intersection(["area", "sex", "age", "year"])]
    of_any_cause = frame["exposure"].groupby(keys, observed=True).transform("max")
    exposure = frame["exposure"].fillna(of_any_cause)
    if (lacking := wanted & exposure.isna()).any():
        known = pd.DataFrame({"year": frame["year"].where(exposure.notna()), "people": exposure})
        section = [frame[name] for name in frame.columns.intersection([*LABELS, "age"])]
        series = known.groupby(section, observed=True)
        before, after = series.ffill(), series.bfill()
        share = (frame["year"] - before["year"]) / (after["year"] - before["year"])
        between = before["people"] + share * (after["people"] - before["people"])
        exposure = exposure.fillna(between).fillna(before["people"]).fillna(after["people"])
        text = f"the exposure of {counted(lacking.sum(), 'cell')} is taken from the years around"
        table = table.noting(text)
    if (lost := wanted & exposure.isna()).any():
        text = (
            f"{counted(lost.sum(), 'cell')} with no population in any year are left blank, first "
            f"{describe_row(frame, int(np.argmax(lost)))}, so give the population with --exposure"
        )
        table = table.noting(text, serious=True)
    exposure = exposure.where(wanted, frame["exposure"])
    return table.assign(exposure=exposure, deaths=frame["deaths"].mask(lost))


def _with_exposure_from_rates(table: RawTable, header: str) -> RawTable:
    frame = table.frame.reset_index(drop=True)
    rates = frame[header] * min(scale_in(header), 1)
    if ((rates > HIGHEST_RATE) & (frame["age"] < OLD_AGE)).mean() > 0.01 or not (rates > 0).any():
        return table
    own = (frame["deaths"] / rates).where((rates > 0) & (frame["deaths"] > 0))
    cell = [frame[name] for name in ("area", "sex", "age", "year")]
    largest = rates == rates.where(own.notna()).groupby(cell, observed=True).transform("max")
    best = own.where(largest).groupby(cell, observed=True).transform("max")
    exposure = own.mask((own / best - 1).abs() < ROUNDING, best)
    frame.insert(frame.columns.get_loc("deaths") + 1, "exposure", exposure)
    table = table.with_frame(frame).noting(f"exposure is worked out as deaths over '{header}'")
    return with_exposure_filled(table, frame["deaths"].notna())


def _functions(frame: pd.DataFrame) -> dict[str, str]:
    """The header of each function of a life table, by its symbol."""
    numeric = [header for header in frame if frame[header].dtype.kind == "f"][::-1]
    return {name: h for h in numeric if (name := column_meaning(h) or symbol(h))}


def _without_decrements(table: RawTable) -> RawTable:
    """A life table's deaths, whatever they are called, are the fall in its survivors."""
    frame = table.frame
    if "deaths" not in frame or not {"qx", "lx"} & set(_functions(frame)):
        return table
    series = frame.select_dtypes(float).groupby(
        [frame[name] for name in (*LABELS, "year")], observed=True
    )
    for alive, fall in series.diff(-1).drop(columns="deaths").items():
        if np.isclose(fall, frame["deaths"], atol=1)[fall > 2].sum() > max(fall.count() / 2, 1):
            lived = (frame.get("exposure", np.nan) / frame[alive]).median()
            spare = ["deaths", *["exposure"] * np.isclose(lived, [1, 5], rtol=0.03).any().item()]
            text = f"its deaths are the fall in '{alive}', and so are a life table's and no counts"
            return table.without(spare).noting(text)
    return table


def _with_rates_from_life_table(table: RawTable) -> RawTable:
    frame = table.frame.reset_index(drop=True)
    functions = {name: frame[header] for name, header in _functions(frame).items()}
    unit = [frame[name] for name in (*LABELS, "year")]
    if "qx" in functions:
        header = functions["qx"].name
        dying = frame[header] * min(scale_in(header), 1)
    elif "lx" in functions:
        header = functions["lx"].name
        dying = 1 - frame[header].groupby(unit, observed=True).shift(-1).fillna(0) / frame[header]
    else:
        return table
    if (wrong := (dying < 0) | (dying > 1)).any():
        row = int(np.argmax(wrong))
        problem = f"{header} gives {describe_row(frame, row)} a probability of {dying[row]:g}"
        if "qx" not in functions or dying[row] < 0:
            raise table.error(problem, "Correct it.", [row])
        raise table.doubt(problem + table.where([row]), *_units("qx", dying.max()))
    rates = np.full(len(frame), np.nan)
    for (sex, _), rows in frame.groupby(["sex", "cause"], observed=True):
        age, ages = pd.factorize(rows["age"], sort=True)
        row = rows.groupby(unit, observed=True).ngroup()
        # A last group in which some survive is closed, and as wide as its label or the one before.
        stated = rows[END].max()
        end = stated if stated > ages[-1] else 2 * ages[-1] - ages[-min(2, len(ages))]
        matrix = np.full((row.max() + 1, len(ages) + 1), np.nan)
        matrix[row, age] = dying[rows.index]
        rates[rows.index] = rates_of(matrix, np.append(ages, max(end, ages[-1] + 1)), sex)[row, age]
    is_oldest = frame["age"] == frame["age"].groupby(unit, observed=True).transform("max")
    is_open = (dying == 1) & is_oldest
    left = functions.get("ex")
    if left is None and {"Lx", "lx"} <= set(functions):
        left = functions["Lx"] / functions["lx"]
    frame = frame.assign(rate=rates if left is None else np.where(is_open, 1 / left, rates))
    # Without its expectation of life the open group has no rate, and the table ends before it.
    last = frame["age"][is_open].min() if left is None and is_open.any() else 0
    if last or not is_open.any():
        frame = frame[frame["age"] < last] if last else frame
        oldest = frame["age"].max()
        step = oldest - frame["age"][frame["age"] < oldest].max()
        unstated = (frame["age"] == oldest) & (frame[END] == 0)
        frame = frame.assign(**{END: frame[END].mask(unstated, last or oldest + step)})
    return table.with_frame(frame).noting(f"rates are worked out from {header}")


def _with_deaths_from_rates(table: RawTable) -> RawTable:
    frame = table.frame
    rates = table.numbers("rate")
    table = table.assign(rate=rates)
    refuse_negative(table, ["rate"])
    if (
        wrong := (rates > HIGHEST_RATE) & (frame["age"] < OLD_AGE) & (frame["exposure"] > 20)
    ).any():
        row = int(np.argmax(wrong))
        problem = f"rate is {rates[row]:g} for {describe_row(frame, row)}{table.where([row])}"
        problem += ", too high for deaths per person-year"
        raise table.doubt(problem, *_units("rate", rates[wrong].max() / HIGHEST_RATE))
    frame = frame.drop(columns="rate")
    frame.insert(frame.columns.get_loc("exposure"), "deaths", rates * frame["exposure"].to_numpy())
    return table.with_frame(frame).noting("deaths are worked out as rate times exposure")


def _units(name: str, least: float) -> list[Remedy]:
    units = (per for per in (1000, 100_000, 1_000_000) if per >= least)
    return [Remedy(f"If it is per {per:,}", values=f"{name} per {per}") for per in units]


def refuse_negative(table: RawTable, names: tuple[str, ...] | list[str]) -> None:
    frame = table.frame
    for name in frame.columns.intersection(names):
        if (negative := frame[name] < 0).any():
            row = int(np.argmax(negative))
            problem = f"{name} is {frame[name].iloc[row]:g} for {describe_row(frame, row)}"
            remedy = "It cannot be negative. If it is unknown, leave it blank."
            raise table.error(problem, remedy, [row])
