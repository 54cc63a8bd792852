"""Which columns are the year, age, sex, area and cause, as their values show."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from yourcast.data.ages import OPEN, age_label
from yourcast.data.labels import CELL, LABELS, is_total, is_unknown, sexes_in, standard_sexes, words
from yourcast.messages import Remedy, listing
from yourcast.tidying.age_groups import (
    age_span,
    ages_among,
    bare_labels,
    finest,
    is_age,
    is_regular,
)
from yourcast.tidying.headers import QUANTITIES, column_meaning, hints_in
from yourcast.tidying.keys import is_year, split_year
from yourcast.tidying.margins import says_total, total_among
from yourcast.tidying.periods import SHORT_PERIOD, is_birth_year
from yourcast.tidying.table import NAME, RawTable, is_unnamed

MOST_LABELS = 5000
_SEXES = {"male", "female"}
_OTHERS = {*LABELS, "birth", "week", "month", "quarter", "day"}
_ICD_RANGE = r"\b[A-Z]\d\d(\.\d)? ?[-–] ?[A-Z]\d\d"


def with_age_and_year(table: RawTable, fixed: Collection[str]) -> RawTable:
    """A header only decides between columns whose values fit, since a corner may name either."""
    free = [h for h in table.frame if column_meaning(h) not in (*QUANTITIES, "value")]
    free = [h for h in free if _said(h) & {"age", "year"} or not _said(h) & _OTHERS]
    free = [h for h in free if h not in fixed and table.frame[h].nunique() <= MOST_LABELS]
    labels = {h: [x for x in table.labels_in(h) if not says_total(x)] for h in free}
    ages = {header: _age_fit(table, header, labels[header]) for header in free}
    years = {header: _year_fit(table, header, labels[header]) for header in free}
    if not any(years.values()) and sum(map(bool, ages.values())) + ("age" in fixed) > 1:
        short = (h for h in free if all(re.fullmatch(SHORT_PERIOD, x) for x in labels[h]))
        years = {header: 1 + ("age" not in _said(header)) for header in short if ages[header]}
    renames: dict[str, str] = {}
    for name, fits in [("year", years), ("age", ages)]:
        # What is called the year can be the age only if the years are elsewhere.
        is_barred = name == "age" and not renames
        ranks = {
            header: (name in _said(header), fit)
            for header, fit in fits.items()
            if fit and header not in renames
            if not (is_barred and _said(header) & {"age", "year"} == {"year"})
        }
        best = [header for header, rank in ranks.items() if rank == max(ranks.values())]
        if name in fixed or not best:
            continue
        best.sort(key=lambda header: (-len(labels[header]), -_letters(labels[header])))
        twins = [h for h in free if h.lower().removesuffix(" (2)") == name]
        rivals = twins * (len(twins) > 1) if ranks[best[0]][0] else best
        if rivals := [header for header in rivals if not _determines(table, best[0], header)]:
            raise table.either(name, [best[0], *rivals])
        renames[best[0]] = name
    codes = [
        header
        for chosen, name in renames.items()
        for header in free
        if header not in renames and (column_meaning(header) == name or header == f"{chosen} (2)")
        if _determines(table, chosen, header)
    ]
    return _without_codes(table, codes).renamed(renames)


def without_code_prefixes(table: RawTable) -> RawTable:
    """Of labels that all come as "code: label", the labels, if they are enough."""
    for header in table.frame:
        if table.frame[header].dtype.kind == "O" and ": " in str(table.frame[header].iloc[0]):
            bare = {x: re.sub(r"^[\w+-]+: ", "", x) for x in table.labels_in(header)}
            if len({*bare.values()} - {*bare}) == len(bare):
                table = table.relabelled(header, bare)
    return table


def with_labels_for_codes(table: RawTable, fixed: Collection[str]) -> RawTable:
    """Of the columns that give one area, sex or cause, keep the one that reads best."""
    for name in (name for name in LABELS if name not in fixed):
        sizes = {h: table.frame[h].nunique() for h in table.frame if _said(h) & {name, "name"}}
        if not (said := [h for h in table.frame if column_meaning(h) == name and sizes[h]]):
            continue
        if name == "area" and len(said) > 1:
            kinds = [h for h in said if {"urban", "rural"} & {*map(words, table.labels_in(h))}]
            table = table.renamed(dict.fromkeys(kinds[:1], "residence"))
            said = [header for header in said if header not in kinds[:1]]
        most = max(said, key=sizes.__getitem__)
        named = [h for h in sizes if _said(h) & {"name", *CELL} == {"name"} and sizes[h] > 1]
        twins = [
            header
            for header in said + named * (most != name)
            if sizes[header] == sizes[most] and _determines(table, most, header)
        ]
        if len(twins) > 1:
            best = max(twins, key=lambda header: _letters(table.labels_in(header)))
            table = _without_codes(table, set(twins) - {best}).renamed({best: name})
    return table


def with_other_labels(table: RawTable, free: list[str]) -> RawTable:
    """The sex by its words, and the area and cause by their headers, codes or the title."""
    labels = {header: own for header in free if (own := table.labels_in(header))}
    free = sorted(labels, key=lambda header: (-len(labels[header]), -_letters(labels[header])))
    found = [h for h in free if _sexes(labels[h])]
    found += [h for h in free if "sex" in hints_in(h) and len(labels[h]) < 5]
    table = table if "sex" in table.frame else table.renamed(dict.fromkeys(found[:1], "sex"))
    if "sex" in table.frame:
        table = table.relabelled("sex", _sexes(table.labels_in("sex")))
    titled = hints_in(f"{table.title} {table.caption}") & {"area", "cause"} - set(table.frame)
    header = table.origins.get("value", "value")  # It could be the label of a sole area.
    if not (column_meaning(header) or hints_in(header) or says_total(header)):
        titled = frozenset()
    for name in (name for name in ("cause", "area") if name not in table.frame):
        free = [header for header in free if header in table.frame]
        found = [h for h in free if hints_in(h) & {name, "birth"} == {name}]
        found += [h for h in free if name == "cause" and re.search(_ICD_RANGE, " ".join(labels[h]))]
        found += [h for h in free if name == "area" and h.isalpha() and "name" in hints_in(h)]
        unnamed = [h for h in free if is_unnamed(h) and not table.is_numeric(h)]
        if titled == {name} and unnamed and all(_determines(table, h, unnamed[0]) for h in unnamed):
            found += unnamed[:1] * (not all(map(says_total, labels[unnamed[0]])))
        table = table.renamed(dict.fromkeys(found[:1], name))
    return table


def with_year_from_names(table: RawTable) -> RawTable:
    """The year, if the table has none and its sheet, its title or else its file names one."""
    if "year" in table.frame or "age" not in table.frame or any(map(is_birth_year, table.frame)):
        return table
    # The day on which a file was made is not the year of its data.
    made = r"\d{4}[-_.]\d\d?[-_.]\d\d?|\d\d?[-_.]\d\d?[-_.]\d{4}"
    sheet, file = (re.sub(made, "", name) for name in (table.caption, table.file))
    lines = [
        x for x in table.title.splitlines() if not re.search(r"(?i)\d:\d\d|©|source|quelle", x)
    ]
    texts = [table.origins.get("value", ""), sheet * (sheet != file), *lines]
    years = {split_year(text)[0] for text in texts} - {""} or {split_year(file)[0]} - {""}
    if len(years) == 1:
        return replace(table.assign(year=min(years)), origins={**table.origins, "year": NAME})
    raise table.doubt(
        f"no 'year' column among {listing(table.frame, most=20)}, nor one year in its title.\n"
        "If a column has the years, say so with --column year=HEADER",
        *(Remedy(f"If it is of {x}", constant={"year": x}) for x in sorted(years) or ["YEAR"]),
    )


def with_ages_read(table: RawTable, keys: list[str]) -> RawTable:
    """Respell the ages that only their digits, their place or their numbers show."""
    bare = bare_labels(labels := table.labels_in("age") if "age" in table.frame else [])
    if all(is_age(label) and bare[label] == label for label in labels):
        return table
    spans = ages_among(labels)
    new = {x: age_label(*span) for x, span in spans.items() if not is_age(x) or bare[x] != x}
    new |= {x: text for x, text in bare.items() if text != x and x not in spans}
    spans = {label: (first, end or first + 1) for label, (first, end) in spans.items()}
    margins = [x for x in labels if x not in spans and (says_total(bare[x]) or is_unknown(bare[x]))]
    odd = [x for x in labels if x not in (*spans, *margins) and re.fullmatch(r"\D+|9{3,}", x)]
    if odd and (best := finest(spans.values())):
        parts = [label for label in spans if spans[label] in best]
        total = total_among(table, "age", keys, [*parts, *odd, *margins])
        before_one = [x for x, after in pairwise(labels) if spans.get(after) == best[0]]
        for label in odd:
            if label == total:
                new[label] = "Total"
            elif best[0][0] == 1 and label in before_one:
                new[label] = "<1"
            elif total and best[-1][1] == OPEN:
                new[label] = "Unknown"
    places = (f"'{old}' as {label}" for old, label in new.items())
    return table.relabelled("age", new).noting_any("ages are read", places)


def with_sex_totals(table: RawTable, keys: list[str]) -> RawTable:
    """A further label beside the two sexes is their total if its numbers say so."""
    labels = standard_sexes(table.labels_in("sex") if "sex" in table.frame else [])
    odd = {label for label in labels if not is_total(label, "sex") and not is_unknown(label)}
    total = total_among(table, "sex", keys) if odd > _SEXES else None
    return table.relabelled("sex", {total: "Total"}) if total in odd else table


def is_code(table: RawTable, header: str) -> bool:
    """Whether a column's numbers are labels: whole, and each about as common as the others."""
    counts = table.frame[header].value_counts()
    is_even = len(counts) and counts.min() > 1 and counts.median() * 2 > counts.max()
    is_said = hints_in(header) & {"code", *_OTHERS} and len(counts) * 2 <= counts.sum()
    return bool(is_even or is_said) and not (np.modf(table.numbers_or_text(header)[0])[0] > 0).any()


def _said(header: str) -> frozenset[str]:
    return hints_in(header) | {column_meaning(header) or ""}


def _year_fit(table: RawTable, header: str, labels: list[str]) -> int:
    """2 for years, periods and dates, 1 for years among other words, and otherwise 0."""
    years, rests = zip(*map(split_year, labels or [""]), strict=True)
    if "birth" in hints_in(header) or sum(map(bool, years)) * 2 <= len(years):
        return 0
    if all(map(str.isdecimal, labels)) and "year" not in _said(header):
        is_even = len(set(np.diff(sorted(map(int, labels))))) == 1
        return 2 * (all(years) and (is_even or len(labels) * 2 <= table.frame[header].count()))
    wordings = {re.sub(r"\d", "", rest) for rest in rests}  # No more than there are months.
    return 2 if sum(map(is_year, labels)) * 2 > len(labels) else int(len(wordings) < 16)


def _age_fit(table: RawTable, header: str, labels: list[str]) -> int:
    """4 for groups in known words, 3 in others, 2 for numbers that look like ages, 1 for any."""
    spans, is_said = ages_among(labels), "age" in _said(header)
    # A total, the infants and those of unknown age may have no digits.
    if len(spans) * 2 <= len(labels) - 3 or len(spans) < 2 - is_said:
        return 0
    if any(end for _, end in spans.values()):
        return 3 + (sum(age_span(label) is not None for label in labels) * 2 > len(labels))
    firsts = [first for first, _ in spans.values()]
    if is_regular(firsts) and min(firsts) != 1 and max(firsts) >= 10:
        return 2
    return int(is_said or "heading 1" in table.frame)


def _sexes(labels: list[str]) -> dict[str, str]:
    """Each label's sex, if that is what the labels are. One more may be an unknown total."""
    rest = [label for label in labels if not is_total(label, "sex") and not is_unknown(label)]
    uncoded = {label: re.sub(r"^\w{1,2}\W+(?=\w\w)", "", label) for label in rest}
    spelt = ((sexes_in(x) or [sex])[0] for x, sex in zip(rest, standard_sexes(rest), strict=True))
    found = {label: sex for label, sex in zip(rest, spelt, strict=True) if sex in _SEXES}
    totals = {label: "Total" for label in rest if label not in found and says_total(uncoded[label])}
    is_pair = len({*map(words, found)}) == len({*found.values()}) == 2
    is_pair &= len(rest) <= len(found) + len(totals) + 1
    is_one = len(rest) == 1 + len(totals) and any(map(sexes_in, rest))
    return found | totals if is_pair or is_one else {}


def _letters(labels: list[str]) -> int:
    return sum(character.isalpha() for label in labels for character in label)


def _determines(table: RawTable, first: str, second: str) -> bool:
    return first == second or table.groups([first, second]).max() == table.groups([first]).max()


def _without_codes(table: RawTable, codes: Collection[str]) -> RawTable:
    return table.without(codes).noting_any("codes beside their labels are left out", sorted(codes))
