"""Days, weeks, months and quarters, and the years that lack some of them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.arrays import Mask
from yourcast.data.labels import COUNTS, words
from yourcast.tidying.headers import hints_in
from yourcast.tidying.keys import split_year, year_of
from yourcast.tidying.table import RawTable, is_unnamed

PART = "part of the year"
_IN_A_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4}
_LABELS = {
    "day": r"day of .*",
    "week": r"[wu] ?\d\d?",
    "month": r"mm? ?\d\d?|(jan|ene|gen|fe[bv]|mar|a[pbv]r|ma[yigj]|ju[nil]|giu|lug|a[ug][gos]|aou"
    r"|se[pt]|o[ckt]t|nov|d[ei][csz])[a-z]*",
    "quarter": r"([qkt]|kw0) ?[1-4]|[1-4] ?[qt]",
}
_DATES = {"31 December": r"\W*(31\W12|12\W31)\W*", "1 January": r"\W*0?1\W0?1\W*"}


def with_parts_apart(table: RawTable) -> RawTable:
    """Part labels such as 2018-Q2, and dates that share a year, into the year and the rest."""
    if "year" not in table.frame or table.frame["year"].dtype.kind in "iuf":
        return table
    labels = table.labels_in("year")
    pairs = {label: split_year(label) for label in labels if year_of(label) is None}
    numbers = {label: sorted(re.findall(r"\d+", label), key=len) for label in labels}
    months = {x: (own[1], f"M{own[0]}") for x, own in numbers.items() if _is_month(x, own)}
    pairs |= months if len(dict(months.values())) < len(months) else {}
    dates = {x: year for x, own in numbers.items() if len(own) > 2 and (year := year_of(x))}
    if len(set(dates.values())) < len(dates):
        is_day_first = min(dates)[2] in "./" and max(int(x[:2].strip("./")) for x in dates) > 12
        days = pd.to_datetime(
            [*dates], format="mixed", dayfirst=is_day_first or "." in min(dates), errors="coerce"
        )
        gap = np.median(np.diff(days.dropna().sort_values()) / np.timedelta64(365, "D"))
        unit = min(_IN_A_YEAR, key=lambda unit: abs(np.log(gap * _IN_A_YEAR[unit])))
        pairs |= {date: (str(year), f"{unit} of {date}") for date, year in dates.items()}
    if not (years := {label: year for label, (year, _) in pairs.items() if year}):
        return table
    parts = table.texts("year", lambda label: pairs[label][1] if label in years else "")
    return table.assign(**{PART: parts}).relabelled("year", years)


def unit_of(table: RawTable, header: str) -> str | None:
    """Day, week, month or quarter, if a column has such parts of a year."""
    said = [unit for unit in _IN_A_YEAR if unit in hints_in(header) and len(header.split()) < 4]
    if not (said or header == PART or is_unnamed(header) or "year" in hints_in(header)):
        return None
    labels = table.labels_in(header)
    for unit, pattern in _LABELS.items():
        numbered = [x for x in labels if re.search(r"\d", x) and unit in hints_in(x)]
        found = numbered or [label for label in labels if re.fullmatch(pattern, words(label))]
        # A lone month may only say when the year ends.
        if len(found) * 2 > len(labels) and (len(found) > 2 or re.search(r"\d", found[0])):
            return unit
    return said[0] if said and 0 < len(labels) <= _IN_A_YEAR[said[0]] + 3 else None


def with_short_years_marked(table: RawTable, header: str, unit: str, total: str | None) -> RawTable:
    """A year is partial if an area lacks some of its parts."""
    name = next((name for name in COUNTS if name in table.frame), None)
    known = np.isfinite(table.numbers_or_text(name)[0]) if name else True
    parts = table.texts(header).where(known & ~table.rows_with(header, (total or "", "")))
    count = parts.groupby(table.groups(table.frame.filter(["area", "year"]))).transform("nunique")
    short, years = count.between(1, _IN_A_YEAR[unit] - 1).to_numpy(), table.texts("year")
    if name != "deaths":
        is_central = parts[short].str.contains(r"(?i)q ?2|ju[nl]|m0?[67]").all()
        text = f"only some {unit}s stand for the whole of"
        return table.noting_any(text, years[short].unique(), serious=not is_central)
    text = "these years have 53 weeks, and so about 2% more deaths"
    long = years[(count == 53).to_numpy() & (unit == "week")].unique()
    return marked_partial(table, short).noting_any(text, long, serious=True)


def marked_partial(table: RawTable, rows: Mask) -> RawTable:
    years = table.texts("year")
    return table.assign(year=years.mask(rows, years + " (partial)")) if rows.any() else table


def with_population_dated(table: RawTable) -> RawTable:
    """A population whose years are all dates such as 31.12.2010 was counted on that day."""
    days = {re.sub(r"\d{4}| 00:00:00", "", label) for label in table.labels_in("year")}
    found = [day for day, ways in _DATES.items() if all(re.fullmatch(ways, x) for x in days)]
    return replace(table, population=f"population on {found[0]}") if found else table


def _is_month(label: str, numbers: list[str]) -> bool:
    return re.fullmatch(r"\d{4}\W\d\d?|\d\d?\W\d{4}", label) is not None and int(numbers[0]) <= 12
