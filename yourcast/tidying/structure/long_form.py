"""A table in any layout as one with our column names and a row for each cell."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.ages import OPEN
from yourcast.data.labels import CELL, COUNTS, MEASURES, is_unknown, words
from yourcast.messages import Remedy, listing
from yourcast.tidying import columns
from yourcast.tidying.age_groups import age_span, is_age
from yourcast.tidying.headers import column_meaning, hints_in, measure_in, rest_of, sex_in, symbol
from yourcast.tidying.instructions import Instructions, with_chosen_rows, with_constants
from yourcast.tidying.keys import split_year
from yourcast.tidying.margins import says_total
from yourcast.tidying.periods import is_birth_year
from yourcast.tidying.structure import dimensions, parts_of_years, subgroups, unpivot, values
from yourcast.tidying.table import NAME, RawTable, is_unnamed


def long_form(
    table: RawTable, told: Instructions | None = None, elsewhere: Collection[str] = ()
) -> RawTable:
    """``elsewhere`` has the measures that other tables supply.

    A table is plain if its headers name its ages, years and measures, and it has one row for each
    cell. All of its other columns are covariates.
    """
    told = told or Instructions()
    table = _with_keys(table, told, columns.OURS, elsewhere)
    if not any(map(_is_measure, table.frame)):
        table = _with_value_column(columns.named(table, ["value"]), told)
    elif not table.is_plain and "deaths" not in table.frame and "exposure" in table.frame:
        counts = [header for header in table.frame if words(header) in ("count", "number")]
        table = table.renamed(dict.fromkeys(counts[: not told.measure], "deaths"))
    table = parts_of_years.with_parts_apart(table)
    has_values = "value" in table.frame and not any(map(_is_measure, table.frame))
    table = replace(table, is_plain=table.is_plain and not has_values and not _is_divided(table))
    table = finished(table, told) if table.is_plain else _reduced(table, told, has_values)
    table = values.with_remarks_heeded(_with_year_from_names(table), told)
    places = (f"'{old}' as {new}" for new, old in table.origins.items() if old.lower() != new)
    return table.noting_any("columns are read", places)


def finished(table: RawTable, told: Instructions, done: Collection[str] = ()) -> RawTable:
    """A table that has a row for each cell, after the settings that apply to any table."""
    table = with_constants(table, told)
    keys = table.frame.columns.intersection(CELL).tolist()
    table = subgroups.with_rows_chosen(table, told, keys, done)
    table = dimensions.with_ages_read(values.with_zeros(table, told, keys), keys)
    return subgroups.without_subgroups(table, told, [])


def long_covariates(table: RawTable, told: Instructions, name: str) -> RawTable:
    """A table of covariates, whose numbers have this ``name`` if they have no header."""
    table = _with_keys(table, told, (*CELL, "value"))
    if not table.is_plain:
        table = dimensions.with_other_labels(table, list(filter(is_unnamed, table.frame)))
    table = with_chosen_rows(table, told)
    if "value" not in table.frame or set(MEASURES) & set(table.frame):
        return table
    described = [h for h in table.frame if is_unnamed(h) and values.describes_values(table, h)]
    keys = table.frame.columns.intersection(CELL).tolist()
    table = values.with_measures(table, Instructions(measure=name), keys, described)
    return (
        columns.described(table, name, f"{table.caption} {table.title}")
        if name not in MEASURES
        else table
    )


def _with_keys(
    table: RawTable, told: Instructions, names: Collection[str], elsewhere: Collection[str] = ()
) -> RawTable:
    """The table unpivoted and named. It stays plain if its headers gave its ages and years."""
    table.require_rows()
    told.headers.extend(table.frame)
    table = columns.mapped(unpivot.with_panels_stacked(table), told.mapping)
    given, is_data = table.frame.columns, "deaths" in names
    meanings = [
        "year" if is_birth_year(h) and table.is_numeric(h) else column_meaning(h) for h in given
    ]
    is_keyed = {"age", "year"} <= set(meanings)
    table = unpivot.with_sections(table)
    stub = given[: np.argmax(table.frame.iloc[:50][given].notna().all())]
    stub = [header for header in stub if not (is_keyed and table.is_numeric(header))]
    named = [header for header in given if column_meaning(header) in CELL]
    table = columns.filled_down(table, [*stub, *named]).encoded(named)
    is_given = bool({*told.mapping} & {*given} & {*MEASURES})
    table = unpivot.with_headings(table, is_keyed or is_given, joined=is_data)
    if is_data and not is_keyed and "value" not in table.frame:
        table = _with_sexes_stacked(table, fewest=2)
    table = _mapped_again(table, told)
    keys = [header.lower().removesuffix(" (2)") for header in named]
    is_shaped = not table.frame.columns.equals(given) or len(set(keys)) < len(keys)
    table = replace(table, is_plain=table.is_plain and not is_shaped and (is_keyed or not is_data))
    if not table.is_plain or (is_data and "value" in meanings and not {*MEASURES} & {*meanings}):
        table = dimensions.with_age_and_year(dimensions.without_code_prefixes(table), told.mapping)
        table = dimensions.with_labels_for_codes(table, told.mapping)
    table = columns.with_sex_from_indicator(columns.named(table, names, told, elsewhere))
    if not {"sex", "value", *MEASURES} & set(table.frame):
        table = _mapped_again(_with_sexes_stacked(table, fewest=1), told)
    return table


def _with_sexes_stacked(table: RawTable, fewest: int) -> RawTable:
    headers = [h for h in table.frame if sex_in(h) and not rest_of(h) and table.is_numeric(h)]
    if len({"male", "female"} & set(map(sex_in, headers))) < fewest:
        return table
    # Each header is spelt as a sex over what is left of it, since the columns may be few.
    rests = {h: " ".join(w for w in re.split("[ _]", h) if not sex_in(w)) for h in headers}
    sexes = {h: "Total" if (sex := sex_in(h)) == "all" else sex or "" for h in headers}
    levels = {header: (sexes[header], rests[header]) for header in headers}
    return unpivot.stacked(replace(table, levels=levels, is_plain=False), headers)


def _mapped_again(table: RawTable, told: Instructions) -> RawTable:
    """The user may also name a column that was made from headers or headings."""
    told.headers.extend(table.frame)
    unmet = {name: header for name, header in told.mapping.items() if name not in table.origins}
    return columns.mapped(table, {name: h for name, h in unmet.items() if is_unnamed(h)})


def _is_measure(header: str) -> bool:
    return header in MEASURES or column_meaning(header) in ("qx", "lx")


def _with_value_column(table: RawTable, told: Instructions) -> RawTable:
    """Find the numbers of a table whose headers name none of our measures."""
    if "value" in table.frame:
        return table
    numeric = [
        h for h in table.frame.dropna(axis=1, how="all") if h not in CELL and table.is_numeric(h)
    ]
    found = [h for h in numeric if not dimensions.is_code(table, h) and "birth" not in hints_in(h)]
    found = found or numeric[-1:]
    is_said, titled = bool(told.measure or told.values), measure_in(table.title)
    has_total = any(map(says_total, found))
    if len(found) == 1:
        # Beside plain ages and years, what a formula could name may be a response of its own.
        is_response = hints_in(found[0]) & {"derived", "subject"} or (
            found[0].isidentifier() and not titled
        )
        is_value = is_said or has_total or not table.is_plain or not is_response
        return table.renamed({found[0]: "value"}) if is_value else table
    is_titled = titled and (not table.is_plain or hints_in(table.title) & {"area", "cause"})
    is_headed = not table.is_plain and any(measure_in(h) or sex_in(h, False) for h in found)
    if (is_said or is_titled or is_headed or has_total) and found and not any(map(symbol, found)):
        return _mapped_again(unpivot.stacked(replace(table, is_plain=False), found), told)
    if table.is_plain or not found or "age" not in table.frame:
        return table
    found.sort(key=lambda header: np.nansum(table.numbers_or_text(header)[0]))
    pair = dict(zip(COUNTS, (found[0], found[-1]), strict=True))
    areas = Remedy("If all are deaths, by area", values="deaths", columns={"area": "heading 1"})
    raise table.doubt(
        f"nothing says what the numbers under {listing(map(repr, found), most=4)} are",
        Remedy("If these are the deaths and the population", columns=pair),
        *[areas] * ("area" not in table.frame and not any(map(symbol, found))),
    )


def _is_divided(table: RawTable) -> bool:
    """Whether further columns divide the cells, as far as the first age and year show."""
    frame, keys = table.frame, table.frame.columns.intersection(CELL).tolist()
    if parts_of_years.PART in frame:
        return True
    if "year" not in keys or all(h in keys or _is_measure(h) for h in frame):
        return False
    rows = frame[frame["age"].isin(frame["age"].iloc[:1])]
    rows = rows[rows["year"].isin(frame["year"].iloc[:1])]
    return bool(rows.dropna(subset=keys).duplicated(keys).any())


def _reduced(table: RawTable, told: Instructions, has_values: bool) -> RawTable:
    """Give each further column its part: a label, a unit, a subgroup, a covariate or none."""
    free = [h for h in table.frame if h not in (*CELL, "value") and not _is_measure(h)]
    numeric = [h for h in free if table.is_numeric(h) and not is_unnamed(h)]
    labels = [h for h in free if h not in numeric or dimensions.is_code(table, h)]
    times = [header for header in free if parts_of_years.unit_of(table, header)][:1]
    described = [
        h for h in labels if has_values and h not in times and values.describes_values(table, h)
    ]
    unknown = [h for h in labels if h not in times and not (h in described and is_unnamed(h))]
    table = with_constants(dimensions.with_other_labels(table, unknown), told)
    described = [header for header in described if header in table.frame]
    births = [h for h in labels if is_birth_year(h) and "year" not in table.frame]
    keys = [*table.frame.columns.intersection(CELL), *births, *times]
    labels = [h for h in labels if h in table.frame and h not in (*keys, *described)]
    extra = subgroups.dividing(table, [*keys, *described], labels)
    table = subgroups.with_rows_chosen(table, told, [*keys, *extra])
    table.require_rows()
    # Numbers that divide nothing stay as covariates, unless they are codes.
    kept = [h for h in numeric if "code" not in hints_in(h) and column_meaning(h) not in CELL]
    blank = [
        h for h in numeric if h in table.frame and h not in described and not table.frame[h].count()
    ]
    table = subgroups.without_idle(
        table, [*dict.fromkeys([*(h for h in labels if h not in (*extra, *kept)), *blank])]
    )
    keys += extra
    table = _without_workings(dimensions.with_ages_read(table, [*keys, *described]))
    table = _without_repeated_group(table)
    if has_values:
        table = values.with_measures(table, told, keys, described)
    else:
        table = values.with_zeros(table, told, keys)
    table = subgroups.without_subgroups(
        dimensions.with_sex_totals(table, keys), told, extra + times
    )
    is_undated = "exposure" not in told.values and "deaths" not in table.frame
    return parts_of_years.with_population_dated(table) if is_undated and "year" in keys else table


def _without_workings(table: RawTable) -> RawTable:
    """Drop what people keep under a table, after its open age group or its last number."""
    if "age" not in table.frame or not (ages := table.rows_with("age", is_age)).any():
        return table
    lines, labels = table.frame.index.to_numpy(), table.texts("age")
    below = lines > lines[ages | table.rows_with("age", is_unknown)].max()
    below &= ~table.rows_with("age", says_total)
    _, end = age_span(labels[ages].iloc[np.argmax(lines[ages])]) or (0, 0)
    numbers = [table.numbers_or_text(h)[0] for h in table.frame if h == "value" or _is_measure(h)]
    if not below.any() or (end < OPEN and not np.isnan([own[below] for own in numbers]).all()):
        return table
    places = (label or "(blank)" for label in labels[below].unique())
    return table.rows(~below).noting("rows under the last age are left out", places)


def _without_repeated_group(table: RawTable) -> RawTable:
    """A printed table may list one age group twice, as part of two broader ones."""
    counts = table.frame.get("age", pd.Series()).value_counts()
    if len(counts) < 3 or counts.iloc[0] != 2 * counts.iloc[1]:
        return table
    repeats = (
        table.frame.duplicated().to_numpy() & table.frame["age"].eq(counts.index[0]).to_numpy()
    )
    return table.rows(~repeats).noting("an age group is listed twice") if repeats.any() else table


def _with_year_from_names(table: RawTable) -> RawTable:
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
