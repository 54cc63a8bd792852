"""Rows that would count deaths twice, or that belong to no cell."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Mask
from yourcast.data.ages import END, OPEN, age_label
from yourcast.data.labels import CELL, COUNTS, LABELS, MARGINS, is_total, is_unknown, words
from yourcast.data.totals import sums_among
from yourcast.messages import Note, counted, noted
from yourcast.tidying.age_groups import Span, age_span, ages_among, finest, is_age
from yourcast.tidying.headers import is_measure
from yourcast.tidying.table import RawTable


def without_margins(table: RawTable) -> RawTable:
    """Drop the rows for all ages or years, and those of unknown age or year."""
    keys = [name for name in ("age", "year") if name in table.frame]
    if all(table.frame[n].dtype.kind in "iuf" and not table.frame[n].hasnans for n in keys):
        return table
    total, unknown, blank = np.zeros((3, len(table.frame)), dtype=bool)
    for name in keys:
        codes, texts = table.distinct(name)
        total |= np.array([says_total(text) for text in texts])[codes]
        unknown |= np.array([is_unknown(text) for text in texts])[codes]
        blank |= np.array([not text for text in texts])[codes]
    # A spreadsheet's subtotal says so in any column, and leaves the others blank.
    for name in table.frame.columns.intersection(CELL) if blank.any() else ():
        codes, texts = table.distinct(name)
        total |= blank & np.array([says_total(text) for text in texts])[codes]
    unknown &= ~total
    if len(total) and (total | unknown).all():
        problem = "every row is a total, or of unknown age"
        raise table.error(problem, "Get the data by age and year.")
    notes = []
    if total.any():
        place = f"{counted(total.sum(), 'row')} of {table.name}"
        notes.append(Note("Totals are left out", (place,)))
    if unknown.any():
        deaths = table.numbers_or_text("deaths")[0] if "deaths" in table.frame else None
        notes.append(_unknown_note(table.name, "age or year", unknown, deaths))
    return table.with_frame(table.frame[~(total | unknown)], *notes)


def without_workings(table: RawTable) -> RawTable:
    """Drop what people keep under a table, after its open age group or its last number."""
    if "age" not in table.frame or not (ages := table.rows_with("age", is_age)).any():
        return table
    lines, labels = table.frame.index.to_numpy(), table.texts("age")
    below = lines > lines[ages | table.rows_with("age", is_unknown)].max()
    below &= ~table.rows_with("age", says_total)
    _, end = age_span(labels[ages].iloc[np.argmax(lines[ages])]) or (0, 0)
    numbers = [table.numbers_or_text(h)[0] for h in table.frame if h == "value" or is_measure(h)]
    if not below.any() or (end < OPEN and not np.isnan([own[below] for own in numbers]).all()):
        return table
    places = (label or "(blank)" for label in labels[below].unique())
    return table.rows(~below).noting("rows under the last age are left out", places)


def without_repeated_group(table: RawTable) -> RawTable:
    """A printed table may list one age group twice, as part of two broader ones."""
    counts = table.frame.get("age", pd.Series()).value_counts()
    if len(counts) < 3 or counts.iloc[0] != 2 * counts.iloc[1]:
        return table
    repeats = (
        table.frame.duplicated().to_numpy() & table.frame["age"].eq(counts.index[0]).to_numpy()
    )
    return table.rows(~repeats).noting("an age group is listed twice") if repeats.any() else table


def _unknown_note(source: str, what: str, rows: Mask, deaths: object) -> Note:
    text = f"{source}: left out {counted(rows.sum(), 'row')} of unknown {what}"
    if deaths is None:
        return Note(text)
    values = np.asarray(deaths, dtype=float)
    lost = np.nansum(values[rows])
    share = lost / (np.nansum(values) or 1)
    return Note(f"{text}, with {lost:,.0f} deaths ({share:.2%})", serious=bool(share > 0.01))


def with_unknown_spread(table: RawTable) -> RawTable:
    """Share the deaths of unknown sex, of unknown age, and then of both, among the known ones."""
    for names in (["sex"], ["age"], ["sex", "age"]):
        if not {"deaths", *names} <= {*table.frame}:
            continue
        marked = np.array([table.rows_with(n, partial(is_unknown, column=n)) for n in names])
        if not (unknown := marked.all(axis=0)).any():
            continue
        margins = (table.rows_with(n, lambda x: says_total(x) or is_total(x, "sex")) for n in names)
        parts = counted_once = ~np.any([*marked, *margins], axis=0)
        if "age" in names:
            spans = {x: (a, b or a + 1) for x, (a, b) in ages_among(table.labels_in("age")).items()}
            best = finest(spans.values())
            counted_once = parts & table.rows_with("age", [x for x in spans if spans[x] in best])
        cell = table.groups(table.frame.columns.intersection(CELL).drop(names))
        deaths = table.numbers("deaths")
        lost, known = (
            np.bincount(cell, np.nan_to_num(deaths) * x) for x in (unknown, counted_once)
        )
        factor = np.where(parts, 1 + (lost / np.where(known > 0, known, np.inf))[cell], 1)
        if (spread := unknown & (known > 0)[cell] & ~np.isnan(deaths)).any():
            table = table.assign(deaths=deaths * factor).rows(~spread)
            table = table.noting(
                f"deaths of unknown {' and '.join(names)} are spread in proportion"
            )
    return table


def without_label_totals(
    frame: pd.DataFrame, source: str, drops_totals: bool
) -> tuple[pd.DataFrame, list[Note]]:
    """Drop the sexes and areas that are unknown, and perhaps totals, where real ones are beside."""
    notes = []
    for name, others in [("sex", ["area", "cause"]), ("area", ["cause"])]:
        labels, codes = frame[name].cat.categories, frame[name].cat.codes.to_numpy()
        total = np.array([is_total(label, name) for label in labels])
        unknown = np.array([is_unknown(label, name) for label in labels])
        if (total | unknown).all() or not (total | unknown).any():
            continue
        real = pd.Series(~(total | unknown)[codes], index=frame.index)
        beside = real.groupby([frame[o] for o in others], observed=True).transform("any").to_numpy()
        if (dropped := total[codes] & beside & drops_totals).any():
            text = f"{source}: left out {counted(dropped.sum(), 'row')} of totals over {name}"
            notes.append(Note(text, tuple(labels[np.unique(codes[dropped])])))
        if (lost := unknown[codes] & beside).any():
            notes.append(_unknown_note(source, name, lost, frame.get("deaths")))
        frame = frame[~(dropped | lost)]
        frame = frame.assign(**{key: frame[key].cat.remove_unused_categories() for key in LABELS})
    return frame, notes


def without_nested_ages(frame: pd.DataFrame, source: str) -> tuple[pd.DataFrame, list[Note]]:
    """Of an age group and its parts, keep the parts, unless they leave some of it unknown."""
    if not frame[END].any():
        return frame, []
    first, end = frame["age"].to_numpy(), frame[END].to_numpy()
    spans = frame[["age", END]].drop_duplicates().to_numpy().tolist()
    starts = sorted({a for a, _ in spans})
    reach = {(a, b): b or next((s for s in starts if s > a), OPEN) for a, b in spans}
    best = finest((a, b) for (a, _), b in reach.items())
    values = frame.columns.intersection(["deaths", "rate", "exposure"])
    known = frame[values[0]].notna().to_numpy() if len(values) else np.ones(len(frame), dtype=bool)
    kept, unit, dropped = np.ones(len(frame), dtype=bool), None, []
    for a, b in sorted(((a, b) for a, b in spans if b), key=lambda span: span[0] - span[1]):
        parts = [(c, d) for (c, _), d in reach.items() if a <= c and d <= b and (c, d) != (a, b)]
        if not parts:
            continue
        if unit is None:
            keys = frame.columns.intersection([*LABELS, "year"]).tolist()
            unit = frame.groupby(keys or np.zeros(len(frame)), observed=True).ngroup().to_numpy()
        whole = kept & (first == a) & (end == b)
        inside = kept & ~whole & (first >= a) & (first < b) & (end <= b)
        told = np.isin(unit, unit[inside & known]) & (_tile(parts, a, b) or _spans(best, a, b))
        redundant = whole & (told | (~known & np.isin(unit, unit[inside])))
        partial = inside & np.isin(unit, unit[whole & ~redundant])
        dropped += [age_label(a, b)] * bool(redundant.any())
        dropped += [f"parts of {age_label(a, b)}"] * bool(partial.any())
        kept &= ~(redundant | partial)
    text = f"{source}: age groups overlap, so these are left out where they would count twice"
    return frame[kept], noted(text, dropped, serious=False)


def _spans(groups: list[Span], first: int, end: int) -> bool:
    """Whether other groups hold all of its ages, as five-year ones do those of 18 and over."""
    shared = (min(end, stop) - max(first, start) for start, stop in groups)
    return (first, end) not in groups and sum(max(years, 0) for years in shared) == end - first


def _tile(parts: list[tuple[int, int]], first: int, end: int) -> bool:
    reached = {first}
    for start, stop in sorted(parts):
        reached |= {stop} if start in reached else set()
    return end in reached


def says_total(label: str) -> bool:
    total, every = (
        MARGINS["total"],
        r"(all|alle|tous|toutes|tod[oa]s|tutt[ei]) (?!other|autres)\D+$",
    )
    found = re.search(rf"^({total})s?\b|\b({total})s?$|^{every}", words(label))
    return is_total(label) or found is not None


def total_among(
    table: RawTable, header: str, keys: Sequence[str], labels: Sequence[str] = ()
) -> str | None:
    """The label that holds the others, as its numbers show or, among all labels, as it says."""
    counts, names = counts_by(table, header, [key for key in keys if key != header], labels)
    said = [name for name in names if not labels and (says_total(name) or not name)]
    if not np.nansum(counts):
        return said[0] if len(said) == 1 else None
    known = ~np.isnan(counts).all(axis=0)
    largest = int(np.argmax(np.nansum(counts, axis=0) / np.isfinite(counts).sum(axis=0).clip(1)))
    if names[largest] in said:
        return names[largest]
    counts = counts[np.isfinite(counts[:, largest])]
    whole, sums = counts[:, largest], sums_among(counts)
    # Rounded parts miss their total by a few.
    gaps = np.abs(np.nansum(counts, axis=1) - 2 * whole)
    is_exact = known.sum() > 2 and whole.sum() >= 100 and (gaps <= 1e-3 * whole).all()
    covers = len(sums.get(largest, ())) + len(sums) == len(names)
    return names[largest] if is_exact or covers else None


def counts_by(
    table: RawTable, header: str, keys: Sequence[str], labels: Sequence[str] = ()
) -> tuple[Floats, list[str]]:
    """The table's counts, with a row for each cell and a column for each label of ``header``."""
    texts, cell = table.texts(header), table.groups(keys)
    names = list(dict.fromkeys(labels or texts.unique()))
    place = pd.Index(names).get_indexer(texts)
    counts = np.full((cell.max(initial=0) + 1, len(names)), np.nan)
    if name := next((name for name in (*COUNTS, "value") if name in table.frame), None):
        counts[cell[place >= 0], place[place >= 0]] = table.numbers_or_text(name)[0][place >= 0]
    return counts.clip(0), names
