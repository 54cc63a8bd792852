"""Exports from the results tool of the Global Burden of Disease study."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import pandas as pd

from yourcast.data.ages import OPEN
from yourcast.data.labels import CELL, UNLABELLED, describe_row, is_total, standard_sexes, words
from yourcast.messages import listing
from yourcast.readers import published
from yourcast.readers.format import Download, Reading
from yourcast.tidying.age_groups import Span, age_span, finest, undated
from yourcast.tidying.table import RawTable

_PER = 100_000
_STEMS = {
    "measure": "measure",
    "metric": "metric",
    "area": "location",
    "sex": "sex",
    "cause": "cause",
    "risk": "rei",
    "age": "age( group)?",
    "year": "year",
}
_OWN = re.compile(rf"({'|'.join(_STEMS.values())}|population group)( name| id)?|val|upper|lower")
_AGE_IDS = {
    **{1: "<5", 2: "0-6 days", 3: "7-27 days", 4: "28-364 days", 5: "1-4", 21: "80+"},
    **{22: "All ages", 23: "5-14", 24: "15-49", 25: "50-69", 26: "70+", 27: "Age-standardized"},
    **{28: "<1", 30: "80-84", 31: "85-89", 32: "90-94", 34: "2-4", 39: "0-14", 42: "<28 days"},
    **{158: "<20", 160: "85+", 235: "95+", 238: "12-23 months"},
    **{388: "1-5 months", 389: "6-11 months"},
    **{group: f"{5 * group - 25}-{5 * group - 21}" for group in range(6, 21)},
}
_IDS = {
    "measure": {1: "Deaths", 2: "DALYs", 3: "YLDs", 4: "YLLs", 5: "Prevalence", 6: "Incidence"}
    | {44: "Population"},
    "metric": {1: "Number", 2: "Percent", 3: "Rate"},
    "sex": {1: "male", 2: "female", 3: "both"},
    "cause": {294: UNLABELLED},
    "age": _AGE_IDS,
}
_INFANT_DAYS = {
    "0 6 days|early neonatal": (0, 7),
    "7 27 days|late neonatal": (7, 28),
    "(0 27|28) days|neonatal": (0, 28),
    "28 364 days|post ?neonatal": (28, 365),
    "1 5 months": (28, 183),
    "6 11 months": (183, 365),
}
_YEAR = 365


def recognises(table: RawTable) -> bool:
    needed = ("val", "metric( name| id)?", "age( group)?( name| id)?")
    return all(published.header(table, pattern) for pattern in needed)


def read(table: RawTable, reading: Reading) -> RawTable:
    if published.header(table, "year start"):
        remedy = "Export the years themselves, with the rate of change switched off."
        raise table.error("it holds changes between two years", remedy)
    extras = [header for header in table.frame if not _OWN.fullmatch(words(header))]
    frame = _labels(table, reading).assign(val=table.numbers(published.header(table, "val") or ""))
    read = published.rebuilt(table, frame.join(table.frame[extras]), "an export from the GBD study")
    read.require(("age", "year"))
    read.require_rows()
    read = _with_finest_ages(_with_one_measure(read, reading))
    read = _with_whole_first_year(published.with_added_population(_spread(read), reading))
    spare = [] if reading.with_exposure else ["exposure"]
    if "deaths" in read.frame and ("exposure" in read.frame or spare):
        spare.append("rate")
    return read.with_frame(read.frame.drop(columns=spare, errors="ignore"))


def _labels(table: RawTable, reading: Reading) -> pd.DataFrame:
    """The names in each key, from its ids if the export has no others."""
    frame = pd.DataFrame(index=table.frame.index)
    for name, stem in _STEMS.items():
        ids = published.header(table, f"{stem} id")
        if header := published.chosen(table, reading, name, f"{stem}( name)?") or ids:
            # Single years of age have numbers for names.
            coded = header == ids or not ids or name != "age"
            frame[name] = table.texts(header, _namer(name, _IDS.get(name, {}) if coded else {}))
        if name == "area" and ids:  # Georgia is both a country and a state.
            codes = table.texts(ids, published.code)
            shared = codes.groupby(frame[name]).transform("nunique") > 1
            frame.loc[shared, name] += " (" + codes[shared] + ")"
    if "risk" in frame:
        frame["cause"] = frame.get("cause", UNLABELLED) + " due to " + frame.pop("risk")
    return frame


def _namer(key: str, ids: Mapping[int, str]) -> Callable[[str], str]:
    names = {str(number): name for number, name in ids.items()}

    def name(text: str) -> str:
        text = names.get(published.code(text), text)
        if key == "age":
            return f"id {text}" if text.isdecimal() and ids else undated(text) or text
        if key in ("measure", "metric"):
            return words(text)
        if key == "sex":
            return standard_sexes([text])[0]
        return UNLABELLED if key == "cause" and is_total(text) else text

    return name


def _with_one_measure(table: RawTable, reading: Reading) -> RawTable:
    """The numbers and rates of deaths, or else of new cases, and any population."""
    frame = table.frame
    usual = "population" if reading.measure == "exposure" else "deaths"
    frame = frame if "measure" in frame else frame.assign(measure=usual)
    counts = frame["metric"].isin(["number", "rate"])
    offered = set(frame["measure"][counts])
    counted = [measure for measure in ("deaths", "incidence") if measure in offered][:1]
    kept = counts & frame["measure"].isin(counted)
    kept |= (frame["measure"] == "population") & (frame["metric"] == "number")
    others = frame.loc[~kept, ["measure", "metric"]].drop_duplicates().to_numpy()
    places = [f"{measure} ({metric})" for measure, metric in others]
    if not kept.any():
        remedy = "Export Deaths or Incidence, with the metrics Number and Rate."
        raise table.error(f"it holds only {listing(places)}", remedy)
    column = frame["metric"].map({"number": "deaths", "rate": "rate"})
    column = column.mask(frame["measure"] == "population", "exposure")
    table = table.with_frame(frame.drop(columns="metric").assign(measure=column)[kept])
    table = table.noting_any("other measures and metrics are left out", places)
    return table.of_cases() if counted == ["incidence"] else table


@cache
def _days(label: str) -> Span | None:
    """The first day of life in an age group, and the first after it."""
    text = words(label).replace(" to ", " ")
    if text == "12 23 months":
        return _YEAR, 2 * _YEAR
    if infant := next((s for p, s in _INFANT_DAYS.items() if re.fullmatch(p, text)), None):
        return infant
    span = age_span(label)
    return span and (span[0] * _YEAR, (span[1] or span[0] + 1) * _YEAR)


@cache
def _best_ages(labels: frozenset[str], addable: bool) -> frozenset[str]:
    """The groups to keep. Parts of the first year serve only if they can be added up to it."""
    spans = {span: label for label in sorted(labels) if (span := _days(label))}
    parts = [span for span in spans if span[1] - span[0] < _YEAR]
    infants = finest(parts)
    whole = addable and sum(end - first for first, end in infants) == _YEAR
    best = finest([*(span for span in spans if span not in parts), *[(0, _YEAR)] * whole])
    return frozenset(spans[s] for span in best for s in ([span] if span in spans else infants))


def _with_finest_ages(table: RawTable) -> RawTable:
    frame = table.frame
    addable = "deaths" in set(frame["measure"]) or "rate" not in set(frame["measure"])
    units = frame.groupby(frame.columns.intersection(["area", "year"]).tolist(), sort=False)["age"]
    kept = units.transform(lambda ages: ages.isin(_best_ages(frozenset(ages), addable)))
    kept = kept.to_numpy(dtype=bool)
    left = frame["age"][~kept].unique()
    if not kept.any():
        remedy = "Export age groups by name, such as <1 year, 1-4 years and so on to 95+ years."
        raise table.error(f"its only ages are {listing(left)}", remedy)
    used = [span for age in frame["age"][kept].unique() if (span := _days(age))]
    lost = [age for age in left if not _is_covered(age, used)]
    spare = [age for age in left if age not in lost]
    table = table.with_frame(frame[kept])
    table = table.noting_any("ages that overlap others or are standardised are left out", spare)
    text = (
        "some ages are lost with these groups, so export groups of whole years that do not "
        "overlap, by name"
    )
    return table.noting_any(text, lost, serious=True)


def _is_covered(label: str, spans: list[Span]) -> bool:
    if span := _days(label):
        inside = (min(end, span[1]) - max(first, span[0]) for first, end in finest(spans))
        return sum(max(days, 0) for days in inside) == span[1] - span[0]
    whole = sum(end - first for first, end in finest(spans)) == OPEN * _YEAR
    return whole or is_total(label) or "standardi" in words(label)


def _spread(table: RawTable) -> RawTable:
    """A row for each cell, with a column for each measure."""
    frame = table.frame
    keys = frame.columns.intersection(CELL).tolist()
    frame = frame.drop_duplicates([*keys, "measure", "val"])  # The tool lists some places twice.
    table.with_frame(frame).refuse(
        frame.duplicated([*keys, "measure"]),
        lambda row: f"it has two values for {describe_row(frame, row)}",
        "If two places share a name, export both ids and names. Otherwise keep one value.",
    )
    values = frame.pivot(index=keys, columns="measure", values="val").rename_axis(columns=None)
    extras = frame.drop(columns=["measure", "val"]).groupby(keys).first()
    frame = values.join(extras).reset_index()
    table = replace(table, unit=None)
    people = [frame[key] for key in keys if key != "cause"]
    if "rate" in frame:
        frame["rate"] /= _PER
        table = table.noting(f"rates are taken to be per {_PER:,}")
    if "exposure" in frame and {"deaths", "rate"} & set(frame):
        frame["exposure"] = frame["exposure"].groupby(people).transform("first")
        frame = frame.dropna(how="all", subset=frame.columns.intersection(["deaths", "rate"]))
    return table.with_frame(frame)


def _with_whole_first_year(table: RawTable) -> RawTable:
    """Add up the groups of days and months, and label them in years."""
    spans = {age: span for age in table.frame["age"].unique() if (span := _days(age))}
    ones = {age: "1-1" for age, span in spans.items() if span == (_YEAR, 2 * _YEAR)}
    frame = table.frame.assign(age=table.frame["age"].map(lambda age: ones.get(age, age)))
    days = {age: end - first for age, (first, end) in spans.items() if end - first < _YEAR}
    if not days:
        return table.with_frame(frame)
    young = frame[frame["age"].isin(list(days))]
    groups = young.groupby([key for key in CELL if key in frame and key != "age"])
    infants = groups.first()
    if "deaths" in frame:
        infants["deaths"] = groups["deaths"].sum(min_count=1)
    infants = infants.reset_index().assign(age="<1")
    if "exposure" in frame:
        infants["exposure"] = _first_year(young, young["exposure"], days, infants)
    elif "rate" in frame:
        people = young["deaths"] / young["rate"].where(young["rate"] > 0)
        infants["rate"] = infants["deaths"] / _first_year(young, people, days, infants)
    frame = pd.concat([infants, frame.drop(young.index)], ignore_index=True)
    return table.with_frame(frame).noting("these groups are added up to age 0", days)


def _first_year(
    young: pd.DataFrame, people: pd.Series, days: Mapping[str, int], cells: pd.DataFrame
) -> pd.Series:
    """The exposure of ``cells`` at age 0. Any cause may give a part, since they share people."""
    keys = [key for key in ("area", "sex", "year") if key in young]
    parts = young[[*keys, "age"]].assign(people=people, days=young["age"].map(days)).dropna()
    sums = parts.drop_duplicates([*keys, "age"]).groupby(keys)[["people", "days"]].sum()
    return cells[keys].join(sums[sums["days"] == _YEAR], on=keys)["people"]


FORMAT = Download(recognises, read, (*CELL, "exposure"))
