"""Tables with years, ages, sexes or measures across their columns, made long."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, LABELS, MEASURES, is_total, is_unknown, words
from yourcast.data.limits import OLDEST_AGE
from yourcast.messages import listing
from yourcast.tidying import columns, synonyms
from yourcast.tidying.age_groups import age_span, undated
from yourcast.tidying.headers import column_meaning, measure_in, rest_of, scale_in, sex_in
from yourcast.tidying.keys import year_of
from yourcast.tidying.table import RawTable, is_unnamed

CALENDAR = range(1500, 2500)


def is_year(label: str) -> bool:
    return (year_of(label) or 0) in CALENDAR


def is_age(label: str) -> bool:
    span = age_span(undated(label) or label)
    return span is not None and span[0] <= OLDEST_AGE


def long_form(
    table: RawTable,
    measure: str | None = None,
    names: Sequence[str] = columns.OURS,
    elsewhere: Collection[str] = (),
) -> RawTable:
    """A table with our column names and a row for each cell.

    ``measure`` is what its numbers are, if its headers do not say. If that is not given either,
    its name or title must say, or else they are deaths. ``elsewhere`` has the measures that other
    tables supply.
    """
    table = columns.filled_down(synonyms.named(table, names, elsewhere), CELL)
    table = synonyms.with_sex_from_indicator(table)
    headers = list(table.frame.columns)
    if not {"age", "year"} <= set(headers):
        if sum(map(is_year, headers)) > 1:
            table = _from_matrix(table, "year")
        elif sum(map(is_age, headers)) > 1:
            table = _from_matrix(table, "age")
        elif "deaths" in names and not set(MEASURES) & set(headers):
            table = _from_joined_headers(table)
    if "sex" not in table.frame and not set(MEASURES) & set(table.frame):
        table = _from_sex_columns(table)
    if set(MEASURES) & set(table.frame):
        return table
    table = columns.named(table, ["value"]) if "value" not in table.frame else table
    return _with_value_named(table, measure) if "value" in table.frame else table


def _stacked(table: RawTable, key: str, groups: Mapping[str, Mapping[str, str]]) -> RawTable:
    """For each label of ``key``, the rows with some columns renamed, ``{header: name}``."""
    frame = table.frame
    fixed = frame.drop(columns=[header for group in groups.values() for header in group])
    long = fixed.iloc[np.tile(np.arange(len(frame)), len(groups))].copy()
    long[key] = np.repeat(np.array(list(groups), dtype=object), len(frame))
    blank = np.full(len(frame), np.nan)
    for name in dict.fromkeys(name for group in groups.values() for name in group.values()):
        sources = [{new: old for old, new in group.items()}.get(name) for group in groups.values()]
        long[name] = np.concatenate([frame[old].to_numpy() if old else blank for old in sources])
    return table.with_frame(long)


def _from_matrix(table: RawTable, across: str) -> RawTable:
    down = "age" if across == "year" else "year"
    is_across, is_down = (is_year, is_age) if across == "year" else (is_age, is_year)
    headers = [header for header in table.frame if is_across(header)]
    # The labels decide which column holds the other key, since the corner may name either.
    beside = [h for h in table.frame if h not in headers and h not in LABELS]
    before = table.frame.columns[: table.frame.columns.get_loc(headers[0])]
    for header in sorted(beside, key=lambda h: (h != down, h not in before)):
        texts = [text for text in table.distinct(header)[1] if text]
        if header == down or (
            header in (*before, across) and sum(map(is_down, texts)) > len(texts) / 2
        ):
            beside.remove(header)
            table = table.with_frame(table.frame.rename(columns={header: down}))
            table = _without_sums_below(table, down)
            break
    if spare := [h for h in beside if h not in before or h == across or is_unnamed(h)]:
        # Deaths of unknown age are counted when they are dropped, as in a long table.
        headers += [header for header in spare if is_unknown(header)]
        spare = [header for header in spare if header not in headers]
        table = table.with_frame(table.frame.drop(columns=spare))
        serious = not all(is_total(header) or header in before for header in spare)
        table = table.noting_any("columns beside the matrix are left out", spare, serious)
    table = _stacked(table, across, {header: {header: "value"} for header in headers})
    return table.noting(f"read as a matrix with {across}s across")


def _from_joined_headers(table: RawTable) -> RawTable:
    """Headers that join a year or an age to other keys, as PX-Web's "Males 1998" does."""
    given = table
    for key in ("year", "age"):
        groups: dict[str, dict[str, str]] = {}
        for header in table.frame if key not in table.frame else ():
            if parts := _split(header, key):
                groups.setdefault(parts[0], {})[header] = parts[1]
        if groups:
            table = _stacked(table, key, groups).noting(f"{key}s are read from the headers")
    if not {"age", "year"} <= set(table.frame):
        return given
    rests = table.frame.columns.difference([*given.frame, *CELL], sort=False).tolist()
    by_sex = "sex" not in table.frame and bool({"male", "female"} & set(map(sex_in, rests)))
    if not by_sex and set(map(column_meaning, rests)) & set(MEASURES):
        return columns.named(table)
    return _with_rests_as_labels(table, rests, by_sex)


def _split(header: str, key: str) -> tuple[str, str] | None:
    """The year or age at either end of a header, and the rest of it."""
    cuts = [(header[: gap.start()], header[gap.end() :]) for gap in re.finditer("[ _]+", header)]
    ways = [(header, "value"), *cuts, *(cut[::-1] for cut in cuts)]
    for label, rest in sorted(ways, key=lambda way: -len(way[0])):
        if is_year(label) if key == "year" else is_age(label) and not _other_words(rest):
            return label, rest
    return None


def _other_words(text: str) -> str:
    return "" if column_meaning(text) in (*MEASURES, "value") else rest_of(text)


def _with_rests_as_labels(table: RawTable, rests: list[str], by_sex: bool) -> RawTable:
    """Read what is left of joined headers as a sex, a measure, and an area or cause."""
    groups: dict[str, dict[str, str]] = {}
    for rest in rests:
        measure = measure_in(rest)
        label = _other_words(rest) if by_sex or measure or is_total(rest) else rest
        sex = (sex_in(rest.replace(label, "")) or "total") if by_sex else ""
        name = f"{sex} {measure or ''}".strip() or "value"
        if name in groups.setdefault(label or "Total", {}).values():
            raise table.error(f"the headers with '{rest}' repeat others", "Drop one set of them.")
        groups[label or "Total"][rest] = name
        if scale_in(rest) != 1:
            raise table.error(f"'{rest}' joins a unit to other keys", "Put those keys in the rows.")
    titled = {column_meaning(w) or column_meaning(w[:-3] + "y") for w in words(table.title).split()}
    keys = [key for key in ("area", "cause") if key in titled and key not in table.frame]
    if len(keys) == 1 and list(groups) != ["Total"]:
        table = _stacked(table, keys[0], groups).noting(f"the {keys[0]} is read from the headers")
    elif len(groups) == 1 or "Total" in groups:
        kept = groups.pop("Total", None) or groups.popitem()[1]
        frame = table.frame.drop(columns=[rest for rest in rests if rest not in kept])
        table = table.with_frame(frame.rename(columns=kept))
        table = table.noting_any("parts of the total are left out", groups)
    else:
        raise table.error(
            f"the headers do not say what {listing(groups, most=3)} are",
            "Download the table with that variable in the rows, and name its column area or cause.",
        )
    return table if by_sex else columns.named(table)


def _without_sums_below(table: RawTable, down: str) -> RawTable:
    """Drop the workings that people keep under a matrix, after its open age group."""
    codes, texts = table.distinct(down)
    keyed = np.array([is_age(t) or is_year(t) or is_unknown(t) for t in texts])[codes]
    if down != "age" or not keyed.any():
        return table
    last = np.flatnonzero(keyed)[-1]
    below = [texts[code] for code in codes[last + 1 :]]
    if all(map(is_total, below)) or not texts[codes[last]].endswith(("+", "over")):
        return table
    table = table.with_frame(table.frame.iloc[: last + 1])
    return table.noting("rows under the last age are left out", (t or "(blank)" for t in below))


def _from_sex_columns(table: RawTable) -> RawTable:
    groups: dict[str, dict[str, str]] = {}
    for header in table.frame:
        if (sex := sex_in(header)) and not rest_of(header):
            groups.setdefault(sex, {})[header] = measure_in(header) or "value"
    if not {"male", "female"} & set(groups):
        return table
    return _stacked(table, "sex", groups).noting("read with a column for each sex")


def _with_value_named(table: RawTable, measure: str | None) -> RawTable:
    frame = table.frame
    for header in frame.columns.difference([*CELL, "value"], sort=False):
        codes, texts = table.distinct(header)
        meanings = [column_meaning(text) for text in texts[:-1][: len(MEASURES) + 1]]
        if meanings and len(set(meanings)) == len(texts) - 1 and set(meanings) <= set(MEASURES):
            return _from_measure_rows(table, header, texts[:-1], codes)

    said = next((text for text in (table.caption, table.title) if measure_in(text)), "")
    stated = measure_in(said)
    values = table.numbers_or_text("value")[0]
    positive = values[values > 0]
    looks_like_rates = len(positive) > 0 and np.median(positive) < 0.4
    name = measure or stated or ("rate" if looks_like_rates else "deaths")
    if not measure and name == "deaths" and (looks_like_rates or measure_in(table.title) == "rate"):
        name = "rate"
    table = table.with_frame(frame.rename(columns={"value": name}))
    if name == "exposure":  # The title may say on which day the people were counted.
        table = replace(table, population=table.title)
    if not measure:
        table = table.noting(f"numbers without a header are taken as {name}")
    return columns.rescaled(table, name, f"{table.caption} {table.title}")


def _from_measure_rows(
    table: RawTable, header: str, texts: list[str], codes: np.ndarray
) -> RawTable:
    """Spread a column of values by the one that says which are deaths, and which exposure."""
    frame = table.frame.drop(columns=header)
    keys = frame.columns.intersection(CELL).tolist()
    repeat = frame.groupby([*keys, codes], dropna=False).cumcount().to_numpy()
    cell = frame.groupby([*keys, repeat], dropna=False, sort=False).ngroup().to_numpy()
    spread = frame.drop(columns="value").iloc[np.unique(cell, return_index=True)[1]].copy()
    for index, text in enumerate(texts):
        values = pd.Series(frame["value"].to_numpy()[codes == index], cell[codes == index])
        spread[text] = values.reindex(range(len(spread))).to_numpy()
    return columns.named(replace(table, frame=spread))
