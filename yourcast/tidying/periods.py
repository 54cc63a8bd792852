"""Years and periods: how long each is, and which are not whole."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from yourcast.data.labels import words
from yourcast.messages import Remedy, listing
from yourcast.tidying.table import RawTable

PERIOD = r"(\d{4}) ?(?:[-–—/:]|to) ?(\d{4}|\d\d)"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov)[a-z]*"
SHORT_PERIOD = r"\d\d ?[-–—/] ?\d\d"
PARTIAL = rf"partial|incomplete|to date|\bytd\b|\b(jan[a-z]*( to)?|to|through|until) {_MONTH}\b"
_COHORTS = r"cohort (life tables?|rates|mortality|\d+x\d+)|by (birth cohort|year of birth)"
_BIRTH_YEAR = r"(birth )?cohort|year of birth|birth year"
_PERSON_YEARS = r"exposure|person|\bpy(rs?)?\b|^$"


def by_period(table: RawTable) -> RawTable:
    """Without partial years, and without periods that stand beside their single years."""
    if "year" not in table.frame:
        return _from_cohorts(table)
    if re.search(_COHORTS, words(f"{table.caption} {table.title}")):
        text = "its title speaks of cohorts, so if year is the year of birth, name it cohort"
        table = table.noting(text, serious=True)
    if table.frame["year"].dtype.kind in "iuf":
        return table
    table = _with_centuries(table)
    codes, texts = table.distinct("year")
    partial = [text for text in texts if re.search(PARTIAL, words(text))]
    spans = {text: span for text in texts if (span := _span(text))}
    sums = [text for text, span in spans.items() if {*map(str, span)} <= {*texts}]
    if partial or sums:
        table = table.with_frame(table.frame[~np.isin(texts, [*partial, *sums])[codes]])
    if partial and table.frame.empty:
        raise table.error(
            f"it has no whole year, but only {listing(partial, most=3)}",
            "Get the data for whole years.",
        )
    table = table.noting_any("partial years are left out, since they lack deaths", partial, True)
    table = table.noting_any("periods beside their own years are left out", sums)
    return _with_lengths(table, [span for text, span in spans.items() if text not in sums])


def is_in_person_years(table: RawTable) -> bool:
    """Whether its header says so of the exposure, which may otherwise be one year's people."""
    return re.search(_PERSON_YEARS, words(table.population)) is not None


def is_birth_year(header: str) -> bool:
    return re.fullmatch(_BIRTH_YEAR, words(header)) is not None


def _with_centuries(table: RawTable) -> RawTable:
    """Periods such as 58-62 and 98-02 are taken to start between 1940 and 2039."""
    short = [text for text in table.labels_in("year") if re.fullmatch(SHORT_PERIOD, text)]
    full = {text: f"{20 if int(text[:2]) < 40 else 19}{text}" for text in short}
    return table.relabelled("year", full).noting_any(
        "periods are given their centuries", full.values()
    )


def _span(label: str) -> range | None:
    if not (found := re.fullmatch(PERIOD, label, re.I)):
        return None
    first, last = int(found[1]), int(found[2])
    return range(first, (last if last > 99 else first + (last - first) % 100) + 1)


def _with_lengths(table: RawTable, spans: Iterable[range]) -> RawTable:
    spans = sorted(set(spans), key=lambda span: span.start)
    firsts = [span.start for span in spans]
    # In 2010-2015, 2015-2020 and in 2010/11, 2011/12, each ends in the year that the next begins.
    overlapping = sum(span.stop - 1 in firsts[1:] for span in spans)
    shared = overlapping > sum(span.stop in firsts for span in spans)
    lengths = {span.start: len(span) - shared for span in spans}
    if len(lengths) < len(spans) or min(lengths.values(), default=1) < 1:
        problem = "two periods start in one year, or one ends before it starts"
        raise table.error(problem, "Keep one set of periods.")
    if max(lengths.values(), default=1) == 1:
        return table
    table = replace(table, meaning=replace(table.meaning, periods=lengths))
    steps, each = np.diff(firsts), np.array([*lengths.values()])
    if (steps < each[:-1]).any():
        text = "periods overlap, so deaths count more than once and intervals are too narrow"
        table = table.noting(text, serious=True)
    elif len(set(each[:-1])) > 1:
        text = "periods differ in length, but each is placed at its first year, which bends trends"
        table = table.noting(text, serious=True)
    if "exposure" in table.frame and not is_in_person_years(table):
        text = (
            f"'{table.population}' is taken as the person-years of a whole period; if it is one "
            f"year's people, multiply it by {table.meaning.period}, and otherwise say so"
        )
        table = table.doubting(text, Remedy(values="exposure"))
    return table


def _from_cohorts(table: RawTable) -> RawTable:
    born = list(filter(is_birth_year, table.frame))
    if not born or "age" not in table.frame:
        return table
    (births, wrong), (ages, labelled) = map(table.numbers_or_text, (born[0], "age"))
    if wrong.all():
        return table
    if (wrong | labelled).any() or np.diff(np.unique(ages)).max(initial=1) > 1:
        raise table.error(
            f"it is by {born[0]}, and only single ages and years of birth give a calendar year",
            "Get the data by calendar year.",
        )
    table = table.with_frame(table.frame.drop(columns=born[0]).assign(year=births + ages))
    return table.noting("the year is taken as the year of birth plus the age")
