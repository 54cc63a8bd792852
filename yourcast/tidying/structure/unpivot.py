"""Headers and section headings as columns of labels, with one number in each row."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, MARGINS, as_text, is_unknown, sexes_in, words
from yourcast.messages import Remedy
from yourcast.tidying.age_groups import ages_among, bare_labels, is_age
from yourcast.tidying.headers import (
    QUANTITIES,
    column_meaning,
    hints_in,
    measure_in,
    rest_of,
    sex_in,
    symbol,
)
from yourcast.tidying.keys import is_year, split_year
from yourcast.tidying.margins import says_total
from yourcast.tidying.table import RawTable, filled_cells, is_unnamed

_WORD = r"[^\W\d_]+"
_BOTH = rf"(?i)\b({MARGINS['both']}|{MARGINS['total']}|all)\b(?!.*\btotal\b)"


def with_panels_stacked(table: RawTable) -> RawTable:
    """A table that goes on beside itself, as printed ones do, under the same headers."""
    cells, frame = [table.levels.get(header, (header,)) for header in table.frame], table.frame
    width = cells.index(cells[0], 1) if cells[0] in cells[1:] else 0
    if width < 2 or cells != cells[:width] * (len(cells) // width):
        return table
    panels = (frame.iloc[:, i : i + width] for i in range(0, len(cells), width))
    frame = pd.concat(panel.set_axis(frame.columns[:width], axis=1) for panel in panels)
    return table.with_frame(frame.dropna(how="all")).noting("parts side by side are stacked")


def with_sections(table: RawTable) -> RawTable:
    """Headings between the rows become columns, one for each that may stand over another."""
    table, texts, has_totals = _headings_among_rows(table)
    if not len(texts):
        return table
    kept = (texts == "") | has_totals
    # The first heading may stand above the header, if that is repeated in each section.
    above = [] if texts[0] else table.title.splitlines()
    texts[len(kept) - np.argmax(kept[::-1]) :] = ""
    if not texts.any() or not (texts[0] or above):
        return table
    headings = pd.Series([re.sub(r"^[^:]{1,20}: +", "", x) for x in [*above, *texts]], dtype=object)
    is_bare = ((headings != "") & ~has_totals)[::-1]
    height = is_bare.groupby((~is_bare).cumsum()).cumsum()[::-1].clip(lower=1)
    parts = [
        part.reindex(headings.index).ffill().to_numpy()[len(above) :]
        for level in range(height[len(above) :].max(), 0, -1)
        for part in _parts(headings[(headings != "") & (height == level)])
    ]
    sections = {f"section {index}": part for index, part in enumerate(parts, 1)}
    # Footnotes between the sections seem to be headings of those that follow, but not of the first.
    sections = {name: part for name, part in sections.items() if pd.notna(part[np.argmax(kept)])}
    table = replace(table, title="\n".join(above[:-1])) if above else table
    return table.assign(**sections).rows(kept)


def with_headings(table: RawTable, keyed: bool, joined: bool) -> RawTable:
    """Unpivot the years or ages in the headers, unless ``keyed``, or else a header of several rows.

    With ``joined``, a header may hold a year or an age among other words.
    """
    cells = {h: [*filter(None, table.levels.get(h, ()))] or [h] for h in table.frame}
    leaves = {header: own[-1] for header, own in cells.items()}
    if len({*leaves.values()}) == len(leaves) and sum(map(bool, map(symbol, leaves.values()))) > 2:
        return table.with_frame(table.frame.rename(columns=leaves))  # Symbols say all.
    is_deep = max(map(len, cells.values())) > 1
    keys = [h for h in cells if column_meaning(cells[h][-1]) in CELL or cells[h][-1] in "xX"]
    free = [header for header in table.frame if header not in (*keys, *CELL)]
    free = [header for header in free if not header.startswith("section ")]
    if (keyed and not is_deep) or not (free := list(filter(table.is_numeric, free))):
        return table
    parts = _headings(table, free) if joined or is_deep else [pd.Series(free, free)]
    for part in [] if keyed else parts:
        if (marked := part.map(is_year)).sum() > 1:
            return _with_run_stacked(table, marked)
    margins = np.any([p.map(lambda x: says_total(x) or is_unknown(x)) for p in parts], axis=0)
    for part in [] if keyed else parts:
        if (marked := part.isin(_ages_across(part.unique().tolist(), joined))).any():
            return _with_run_stacked(table, marked | margins)
    seen = Counter(cell for header in free for cell in enumerate(table.levels.get(header, ())))
    across = [
        header
        for header, is_margin in zip(free, margins, strict=True)
        if is_margin
        or any(x and seen[i, x] > 1 for i, x in enumerate(table.levels.get(header, ())))
    ]
    return stacked(table, across) if is_deep and len(across) > 1 else table


def with_sexes_stacked(table: RawTable, fewest: int) -> RawTable:
    """Unpivot a column for each sex, if there are columns for at least ``fewest`` sexes."""
    headers = [h for h in table.frame if sex_in(h) and not rest_of(h) and table.is_numeric(h)]
    if len({"male", "female"} & set(map(sex_in, headers))) < fewest:
        return table
    # Each header is spelt as a sex over what is left of it, since the columns may be few.
    rests = {h: " ".join(w for w in re.split("[ _]", h) if not sex_in(w)) for h in headers}
    sexes = {h: "Total" if (sex := sex_in(h)) == "all" else sex or "" for h in headers}
    levels = {header: (sexes[header], rests[header]) for header in headers}
    return stacked(replace(table, levels=levels, is_plain=False), headers)


def stacked(table: RawTable, headers: Sequence[str]) -> RawTable:
    """The numbers under these headers as ``value``, beside what each header says of them."""
    frame, parts = table.frame, _headings(table, headers)
    repeats = parts[0].groupby(parts).cumcount() + 1
    parts += ["block " + repeats.astype(str)] * bool(repeats.max() > 1)
    long = frame.drop(columns=headers).rename(columns={"value": "value as given"})
    labels = {f"heading {i}": pd.Categorical(p).repeat(len(frame)) for i, p in enumerate(parts, 1)}
    values = np.concatenate([frame[header].to_numpy() for header in headers])
    long = long.iloc[np.tile(np.arange(len(frame)), len(headers))]
    return table.with_frame(long.assign(**labels, value=values))


def _headings_among_rows(table: RawTable) -> tuple[RawTable, np.ndarray, bool]:
    """Each row's heading or a blank, if any has one, and whether totals stand beside them."""
    frame, first = table.frame, table.frame.columns[0]
    lone = filled_cells(frame) == 1
    if lone.any() and frame[first].dtype == object and frame.shape[1] > 2:
        # "Gender:" and "Male" side by side are one heading.
        pairs = table.rows_with(first, lambda x: x.endswith(":")) & ~lone
        pairs &= frame.iloc[:, 2:].isna().all(axis=1).to_numpy()
        frame, lone = frame.assign(**{first: frame[first].mask(pairs)}), lone | pairs
        table = table.with_frame(frame)
    texts = np.full(len(frame) * lone.any(), "", dtype=object)
    for header in frame.columns[frame[lone].notna().any()] if not lone.all() else ():
        kinds = table.texts(header, lambda x: "year" * is_year(x) or "age" * is_age(x))
        # An age among ages, or a year among years, is only a row without numbers.
        is_usual = (kinds != "") & (kinds == kinds[~lone].mode()[0])
        rows = lone & frame[header].notna().to_numpy() & ~is_usual.to_numpy()
        texts[rows] = table.texts(header)[rows]
    # A line such as "of which:" only leads on to the rows.
    seen = Counter(texts[texts != ""])
    leads = [x for x in seen if x.endswith(":") and seen[x] > 1 and not sexes_in(x)]
    if leads:
        table, texts = table.rows(~np.isin(texts, leads)), texts[~np.isin(texts, leads)]
    opening = list(map(as_text, table.frame[first].iloc[:2]))
    if texts.any() or len(set(opening)) < 2 or is_age(opening[0]) or is_year(opening[1]):
        return table, texts, False
    if opening[1] not in (ages := ages_among(table.labels_in(first))):
        return table, texts, False
    labels = table.texts(first).to_numpy()
    rows = ~table.rows_with(first, ages) & (np.roll(labels, -1) == labels[1])
    if not rows[0] or len(set(labels[rows])) < 2:
        return table, texts, False
    texts = np.where(rows, labels, "")
    return table.assign(**{first: table.frame[first].mask(rows, "Total")}), texts, True


def _with_run_stacked(table: RawTable, marked: pd.Series) -> RawTable:
    """Stack the years or ages, and account for the other columns of numbers among them."""
    corner = table.frame.columns[0]
    if column_meaning(corner) in QUANTITIES and not marked.get(corner):
        frame = table.frame.rename(columns={corner: "column 1"})
        table = replace(table, frame=frame, title=f"{corner}\n{table.title}")
        marked = marked.drop(corner, errors="ignore")
    is_counted = marked.index.map(lambda h: says_total(h) or column_meaning(h) in QUANTITIES)
    spare = marked.index[~marked & (marked.cummax() | is_counted.astype(bool))]
    across = marked.index[marked].tolist()
    sums = np.nansum([table.numbers_or_text(header)[0] for header in across], axis=0)
    totals = []
    for header, (values, _) in zip(spare, map(table.numbers_or_text, spare), strict=True):
        if says_total(header) or np.allclose(values, sums) or np.isin(values, [0, 1]).all():
            totals.append(header)
        elif is_unnamed(header) and np.isfinite(values).mean() > 0.5:
            remedy = Remedy("To keep them as a covariate", columns={"extra": header})
            raise table.doubt(f"{header} has numbers but no header, so they would be lost", remedy)
    table = table.without(spare).noting_any("columns of totals or flags are left out", totals)
    text = "columns beside the matrix are left out"
    return stacked(table.noting_any(text, spare.difference(totals), serious=True), across)


def _ages_across(labels: list[str], joined: bool) -> list[str]:
    ages = ages_among(labels if joined else list(filter(is_age, labels)))
    wordings = Counter(re.sub(r"\d", "", label) for label in ages)
    is_run = all(map(is_age, bare_labels([*ages]).values())) or (
        len(ages) > 2 and max(wordings.values()) > 1
    )
    if len(ages) < 2 or not is_run or any(symbol(x) for x in labels if x not in ages):
        return []
    # Infants may be called something without a number.
    before = labels[: labels.index(min(ages, key=labels.index))][-1:]
    return [*ages, *before * (min(ages.values())[0] == 1 and not hints_in("".join(before)))]


def _headings(table: RawTable, headers: Sequence[str]) -> list[pd.Series]:
    cells = [table.levels.get(header, (header,))[::-1] for header in headers]
    levels = pd.DataFrame(cells, headers, dtype=object).fillna("").iloc[:, ::-1]
    return [part for level in levels for part in _parts(levels[level])] or [levels[0]]


def _parts(texts: pd.Series) -> list[pd.Series]:
    """The labels that each text joins, as "Males 1998" and "Population 0-4" do."""

    def cut(split: Callable[[str], tuple[str, str]]) -> list[pd.Series]:
        return [pd.Series(own, texts.index, object) for own in zip(*map(split, texts), strict=True)]

    years, texts = cut(split_year)
    parts = [years]
    initials = {"m", "f"} if {"m", "f"} <= {*re.findall(_WORD, words(" ".join(texts)))} else set()
    sexes, rests = cut(lambda x: _words_of(x, lambda w: sexes_in(w) or words(w) in initials))
    if rests[sexes != ""].nunique() > 1:
        parts.append(sexes.replace("", "Total"))
        texts = rests.where(sexes != "", rests.map(lambda x: _trimmed(re.sub(_BOTH, "", x))))
    measures, rests = cut(lambda text: _words_of(text, measure_in))
    if (measures != "").all() and rests.nunique() > 1:
        parts, texts = [*parts, measures], rests
    seen = Counter(found[1] for text in {*texts} if (found := re.fullmatch(r"(\D+)\d.*", text)))
    if len(stems := sorted((x for x in seen if seen[x] > 2), key=len, reverse=True)) > 1:
        starts = texts.map(lambda text: next(filter(text.startswith, stems), ""))  # D0_14, R0_14.
        parts, texts = [*parts, starts.map(_trimmed)], texts.combine(starts, str.removeprefix)
    return [part for part in (*parts, texts) if (part != "").any()]


def _words_of(text: str, is_wanted: Callable[[str], object]) -> tuple[str, str]:
    rest = re.sub(_WORD, lambda word: "" if is_wanted(word[0]) else word[0], text)
    return " ".join(filter(is_wanted, re.findall(_WORD, text))), _trimmed(rest)


def _trimmed(text: str) -> str:
    return " ".join(text.split()).strip(" _-–,:/")
