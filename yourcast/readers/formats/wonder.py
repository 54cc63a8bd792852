"""Exports from CDC WONDER, tab- or comma-separated."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, COUNTS, LEAST, MOST, is_unknown, standard_sexes, words
from yourcast.messages import counted
from yourcast.readers.format import Download, Reading
from yourcast.tidying import cells
from yourcast.tidying.hidden import with_ranges
from yourcast.tidying.instructions import header_for
from yourcast.tidying.table import RawTable

# The filters that say what a file holds when it is not grouped by them.
_FILTERS = {
    "area": r"(?:Residence )?States?: ([^;]+?) \(\d+\)",
    "sex": r"(?:Sex|Gender): (Female|Male)",
    "cause": r"(?:UCD - |MCD - )?ICD-\d+ (?:Codes|113 Cause List): (.+)",
    "year": r"Year(?:/Month)?: (\d{4}(?: \([^;]*\))?)",
}
_LINE_WIDTH = 128
_OF_PEOPLE = re.compile(r"\b(race|origin|ethnicity)\b")
# For each of our columns, WONDER's groupings, the finest first.
_GROUPINGS = {
    "area": ("county$", "states?$", "division$", "region$"),
    "sex": ("^(sex|gender)$",),
    "cause": ("cause of death$", "cause list", "leading causes", "sub chapter$", "chapter$"),
    "age": ("single year ages$", "five year age groups$", "(?<!infant )age groups?$"),
    "year": ("^year$",),
}


def _query_lines(table: RawTable) -> list[str]:
    """The notes, with the lines that WONDER has wrapped joined again."""
    lines: list[str] = []
    for _, line in table.footer:
        if lines and len(lines[-1]) > _LINE_WIDTH / 2 and not re.match(r"---|[^:;()]+:", line):
            lines[-1] += f" {line}"
        else:
            lines.append(line)
    return lines


def _query_filters(lines: list[str]) -> dict[str, str]:
    """The area, sex, cause or year that the query was limited to."""
    found = {}
    for name, pattern in _FILTERS.items():
        said = next(filter(None, (re.fullmatch(pattern, line, re.I) for line in lines)), None)
        if said and not re.match(r"all\b", said[1], re.I):
            found[name] = _cause(said[1]) if name == "cause" else said[1]
    return found


def _hides_rows(lines: list[str], kind: str) -> bool:
    return any(re.match(f"Show {kind}: False", line, re.I) for line in lines)


def _partial_years(lines: list[str]) -> set[str]:
    """The years of which the query asks for only some months, as in "Jan., 2020"."""
    asked = " ".join(line for line in lines if line.lower().startswith("year/month:"))
    months = Counter(re.findall(r"\b[a-z]{3}\.?, (\d{4})", asked, re.I))
    return {year for year, count in months.items() if count < 12}


def _cause(listed: str) -> str:
    """One code goes by its name, and a long list by its codes."""
    if lone := re.fullmatch(r"[A-Z]\d[\w.-]* \(([^;]+)\)", listed, re.I):
        return lone[1]
    codes = re.findall(r"(?:^|; )(\*?[A-Z]?\d[\w.*-]*) \(", listed, re.I)
    return ", ".join(codes) if codes and len(listed) > _LINE_WIDTH else listed


def _with_subgroups_added(table: RawTable, subgroups: list[str]) -> RawTable:
    """A row for each cell. A subgroup's label is missing in the rows that are totals over it."""
    frame = table.frame
    keys = frame.columns.intersection(CELL).tolist()
    if implied := [header for header in subgroups if _is_implied(frame, header)]:
        subgroups = [header for header in subgroups if header not in implied]
        frame = frame.drop(columns=implied).drop_duplicates([*keys, *subgroups])
    is_part = frame[subgroups].notna().all(axis=1)
    parts = frame[is_part]
    people = [header for header in subgroups if _divides_people(parts, keys, header, subgroups)]
    if "exposure" in frame:
        parts = parts.assign(exposure=_stated_exposure(parts, keys, people))
    if not subgroups:
        return table.with_frame(parts)

    deaths = parts.groupby(keys, sort=False)["deaths"]
    sums = deaths.sum().where(deaths.count() == deaths.size()).reset_index()
    for name in parts.columns.intersection([LEAST, MOST]):
        bounds = parts[name].fillna(parts["deaths"]).groupby([parts[k] for k in keys], sort=False)
        is_hidden = sums["deaths"].isna().to_numpy() & (bounds.count() == bounds.size()).to_numpy()
        sums[name] = np.where(is_hidden, bounds.sum(), np.nan)
    totals = frame[frame[subgroups].isna().all(axis=1)].drop(columns=subgroups)
    # WONDER's own totals come first, since they count the rows that it hides.
    added = pd.concat([totals, sums], ignore_index=True).drop_duplicates(keys)
    if added["deaths"].count() * 2 <= len(added):
        return _as_areas(table.with_frame(parts), subgroups)
    if "exposure" in frame:
        added = added.assign(exposure=_summed_exposure(added, parts, keys, people))
    table = replace(table, frame=added, unit=None)
    if repeated := [h for h in subgroups if re.match("mcd|multiple cause", words(h))]:
        text = "a death counts under each of its multiple causes, so export again without"
        table = table.noting(text, repeated, serious=True)
    text = f'subgroups are added up (--column "area={subgroups[0]}" keeps them apart)'
    return table.noting(text, subgroups)


def _is_implied(frame: pd.DataFrame, header: str) -> bool:
    """Whether a finer grouping settles this one, as a county does its state."""
    return not _OF_PEOPLE.search(words(header)) and any(
        frame.groupby(name)[header].nunique().max() <= 1
        for name in frame.columns.intersection(["area", "cause", "age"])
    )


def _divides_people(parts: pd.DataFrame, keys: list[str], header: str, among: list[str]) -> bool:
    """A grouping of deaths alone, such as by intent, repeats the whole population in each row."""
    if "exposure" not in parts or _OF_PEOPLE.search(words(header)):
        return True
    others = [*keys, *(other for other in among if other != header)]
    return bool(parts[parts["exposure"] > 0].groupby(others)["exposure"].nunique().max() != 1)


def _stated_exposure(parts: pd.DataFrame, keys: list[str], people: list[str]) -> pd.Series:
    """The older databases write 0 where nobody died, but another cause's row may have it."""
    exposure = parts["exposure"]
    counts_everyone = ((parts["deaths"] == 0) & (exposure > 0)).any()
    if not counts_everyone:
        exposure = exposure.where(exposure > 0)
    population = [parts[name] for name in [*keys, *people] if name != "cause"]
    return exposure.where(exposure > 0, exposure.groupby(population).transform("max"))


def _summed_exposure(
    added: pd.DataFrame, parts: pd.DataFrame, keys: list[str], people: list[str]
) -> pd.Series:
    """The population of each cell, which is unknown unless it covers every subgroup."""
    # People of unstated race die, but are counted among the others while they live.
    parts = parts[~_is_unstated(parts, people)]
    population = [name for name in keys if name != "cause"]

    def by_cell(values: pd.Series) -> pd.Series:
        return added.join(values.rename("found"), on=values.index.names)["found"]

    groups = parts.drop_duplicates([*population, *people]).groupby(population)["exposure"]
    expected = len(parts[people].drop_duplicates()) if people else 1
    sums = by_cell(groups.sum().where(groups.count() == expected))
    # A total may be trusted if the database is seen to count people among whom nobody died.
    with_deaths = parts[parts["deaths"] != 0].drop_duplicates([*keys, *people])
    shown = by_cell(with_deaths.groupby(keys)["exposure"].sum()).fillna(0)
    if (added["exposure"] > shown).any():
        sums = added["exposure"].fillna(sums)
    return sums.where(sums > 0)


def _is_unstated(parts: pd.DataFrame, subgroups: list[str]) -> pd.Series:
    unstated = parts[subgroups].map(lambda x: is_unknown(x) or words(x) == "not available")
    return unstated.astype(bool).any(axis=1) & parts["exposure"].fillna(0).eq(0)


def _as_areas(table: RawTable, subgroups: list[str]) -> RawTable:
    text = "too many counts are suppressed to add subgroups up, so each is an area"
    table, parts = table.noting(text, subgroups, serious=True), table.frame
    if "exposure" in parts and (unstated := _is_unstated(parts, subgroups)).any():
        text = f"left out {counted(unstated.sum(), 'row')} of subgroups without a population"
        table, parts = table.noting(text, serious=True), parts[~unstated]
    names = [", ".join(row) for row in parts.filter(["area", *subgroups]).to_numpy()]
    return table.with_frame(parts.drop(columns=subgroups).assign(area=names))


def recognises(table: RawTable) -> bool:
    headers = set(map(words, table.frame.columns))
    has_marks = bool({"notes", "crude rate"} & headers)
    is_coded = "year" not in headers or "year code" in headers
    return "deaths" in headers and has_marks and is_coded and bool(_groupings(table))


def read(table: RawTable, reading: Reading) -> RawTable:
    """The user may make any grouping, such as race, the area or the cause."""
    lines = _query_lines(table)
    given = pd.DataFrame({h: _labels(table, h) for h in _groupings(table)}, table.frame.index)
    chosen = _chosen(list(given), reading.mapping)
    others = [header for header in given if header not in chosen.values()]
    frame = given.rename(columns={header: name for name, header in chosen.items()})
    frame = frame.assign(**{n: text for n, text in _query_filters(lines).items() if n not in frame})
    for name, wanted in zip(COUNTS, ("Deaths", "Population"), strict=True):
        if header := header_for(wanted, table.frame.columns):
            frame[name] = table.frame[header]
    table = replace(table, frame=frame, footer=()).noting("read as an export from CDC WONDER")
    table.require(("age", "year"))

    told = [*reading.without, *reading.where]
    if cut := [header for header in others if header_for(header, told)]:
        table = table.with_frame(frame := frame.dropna(subset=cut))  # Its totals hold the rest.
    inner = frame[list(chosen)].notna().all(axis=1)
    if not inner.all():
        table = table.with_frame(frame[inner]).noting("totals are left out")
    table.require_rows()
    hides = {word for word in ("Zero Values", "Suppressed") if _hides_rows(lines, word)}
    suppressed = reading.hidden.get("", "1-9" if "Zero Values" in hides else "<10")
    table = with_ranges(table, {"Suppressed": suppressed} | reading.hidden)
    reading.used.update(("hidden", mark) for mark in reading.hidden)
    table = _with_unfinished_years(_with_counts(table), _partial_years(lines))
    if "exposure" in frame and table.frame["exposure"].isna().all():
        table = table.with_frame(table.frame.drop(columns="exposure"))
    elif "exposure" in frame and not reading.with_exposure:
        table = table.with_frame(table.frame.drop(columns="exposure"))
        table = table.noting("the exposure that was given replaces WONDER's population")
    exact = not others or table.frame[others].isna().all(axis=1).any()
    table = _without_unpublished(_with_subgroups_added(table, others), table.frame, others)
    known = table.frame[~table.frame["age"].map(is_unknown)].filter(CELL)
    is_short = len(known) < known.nunique().prod()
    suppresses = "Suppressed" in hides and not table.frame["deaths"].between(1, 9).any()
    if suppresses and is_short and not others and not reading.measure:
        reading.hidden.setdefault("", "0-9" if "Zero Values" in hides else "1-9")
    elif hides - ({"Zero Values"} if reading.absent_is_zero else set()) and (is_short or not exact):
        text = (
            "rows with few or no deaths are hidden, and leaving them out raises the rates, so "
            "export again with zero and suppressed values shown"
        )
        table = table.noting(text, serious=True)
    if reading.measure == "exposure" and "exposure" in table.frame:
        population = table.frame.drop(columns=["cause", "deaths", LEAST, MOST], errors="ignore")
        table = table.with_frame(population.drop_duplicates())
    return _with_unknown_exposure_noted(table)


def _chosen(groupings: list[str], mapping: Mapping[str, str]) -> dict[str, str]:
    """The grouping that stands for each of our columns."""
    chosen = {n: h for n in CELL if n in mapping and (h := header_for(mapping[n], groupings))}
    for name, patterns in _GROUPINGS.items():
        found = [h for p in patterns for h in groupings if re.search(p, words(h))]
        if found := [header for header in found if header not in chosen.values()]:
            chosen.setdefault(name, found[0])
    return chosen


def _groupings(table: RawTable) -> list[str]:
    headers = set(map(words, table.frame.columns))
    return [header for header in table.frame if f"{words(header)} code" in headers]


def _labels(table: RawTable, header: str) -> list[str | None]:
    """A grouping's labels, with None in the rows that are totals over it."""
    codes, texts = table.distinct(header)
    texts = standard_sexes(texts) if words(header) in ("sex", "gender") else texts
    return np.array([text or None for text in texts], dtype=object)[codes].tolist()


def _with_counts(table: RawTable) -> RawTable:
    for name in table.frame.columns.intersection(COUNTS):
        values = table.numbers(name)
        if (fractions := values % 1 > 0).any():
            row = int(np.argmax(fractions))
            remedy = "WONDER's counts are whole. Export it again, and do not edit it."
            raise table.error(f"{name} is {values[row]:g}", remedy, [row])
        notes = cells.missing_marks(table, name, np.isnan(values)) if name == "deaths" else []
        table = table.with_frame(table.frame.assign(**{name: values}), *notes)
    return table


def _with_unfinished_years(table: RawTable, partial: set[str]) -> RawTable:
    """A year is left out later if its label says that it is partial."""
    codes, texts = table.distinct("year")
    texts = [f"{text[:4]} (partial)" if text[:4] in partial else text for text in texts]
    table = table.assign(year=np.array(texts, dtype=object)[codes])
    provisional = [text[:4] for text in texts if words(text[4:]) == "provisional"]
    return table.noting_any("deaths are provisional, and may yet rise, in", provisional)


def _without_unpublished(table: RawTable, given: pd.DataFrame, others: list[str]) -> RawTable:
    """WONDER publishes no population for some cells, such as five-year ages from 85."""
    frame = table.frame
    if "exposure" not in frame:
        return table
    keys = [name for name in CELL if name in given and name != "area"]
    blank = given["exposure"].isna() & ~_is_unstated(given, others)
    unpublished = pd.MultiIndex.from_frame(given[keys][blank])
    lacking = pd.MultiIndex.from_frame(frame[keys]).isin(unpublished)
    lacking &= (frame["exposure"].isna() & ~frame["age"].map(is_unknown)).to_numpy()
    if not lacking.any():
        return table
    kept = set(frame["age"][~lacking])
    ages = [age for age in frame["age"][lacking].unique() if age not in kept]
    text = f"left out {counted(int(lacking.sum()), 'row')} without a population"
    text += ", and with them these ages" * bool(ages)
    return table.with_frame(frame[~lacking]).noting(text, ages, serious=True)


def _with_unknown_exposure_noted(table: RawTable) -> RawTable:
    frame = table.frame
    if "exposure" not in frame:
        return table
    unknown = (frame["exposure"].isna() & ~frame["age"].map(is_unknown)).sum()
    text = (
        f"the population of {counted(unknown, 'cell')} is unknown, in whole or in part, as where a "
        "race has no deaths. Leaving them out may raise the rates, so give an export of all causes "
        "with the setting exposure, or --exposure"
    )
    return table.noting(text, serious=True) if unknown else table


FORMAT = Download(recognises, read, CELL)
