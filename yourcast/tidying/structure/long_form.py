"""A table in any layout as one with our column names and a row for each cell."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from yourcast.data.labels import CELL, MEASURES, words
from yourcast.tidying import columns, margins
from yourcast.tidying.headers import column_meaning, hints_in, is_measure
from yourcast.tidying.instructions import Instructions, with_chosen_rows, with_constants
from yourcast.tidying.periods import is_birth_year
from yourcast.tidying.structure import dimensions, parts_of_years, subgroups, unpivot, values
from yourcast.tidying.table import RawTable, is_unnamed


def long_form(
    table: RawTable, told: Instructions | None = None, elsewhere: Collection[str] = ()
) -> RawTable:
    """``elsewhere`` has the measures that other tables supply.

    A table is plain if its headers name its ages, years and measures, and it has one row for each
    cell. All of its other columns are covariates.
    """
    told = told or Instructions()
    table = _named(_unpivoted(table, told, is_data=True), told, columns.OURS, elsewhere)
    if not any(map(is_measure, table.frame)):
        table = _mapped_again(values.with_value_column(columns.named(table, ["value"]), told), told)
    elif {"exposure"} == {"deaths", "exposure"} & {*table.frame} and not table.is_plain:
        counts = [header for header in table.frame if words(header) in ("count", "number")]
        table = table if told.measure else table.renamed(dict.fromkeys(counts[:1], "deaths"))
    table = parts_of_years.with_parts_apart(table)
    if table.is_plain and not _has_bare_values(table) and not _is_divided(table):
        table = finished(table, told)
    else:
        table = _reduced(replace(table, is_plain=False), told)
    table = values.with_remarks_heeded(dimensions.with_year_from_names(table), told)
    places = (f"'{old}' as {new}" for new, old in table.origins.items() if old.lower() != new)
    return table.noting_any("columns are read", places)


def finished(table: RawTable, told: Instructions, done: Collection[str] = ()) -> RawTable:
    """A table that has a row for each cell, after the settings that apply to any table."""
    table = with_constants(table, told)
    keys = _keys_of(table)
    table, _ = subgroups.with_rows_chosen(table, told, keys, done)
    table = dimensions.with_ages_read(values.with_marks_read(table, told, keys), keys)
    return subgroups.without_subgroups(table, told, [])


def long_covariates(table: RawTable, told: Instructions, name: str) -> RawTable:
    """A table of covariates, whose numbers have this ``name`` if they have no header."""
    table = _named(_unpivoted(table, told, is_data=False), told, (*CELL, "value"))
    if not table.is_plain:
        table = dimensions.with_other_labels(table, list(filter(is_unnamed, table.frame)))
    table = with_chosen_rows(table, told)
    if not _has_bare_values(table):
        return table
    described = [h for h in table.frame if is_unnamed(h) and values.describes_values(table, h)]
    table = values.with_measures(table, Instructions(measure=name), _keys_of(table), described)
    unit = "" if name in MEASURES else f"{table.caption} {table.title}"
    return columns.described(table, name, unit) if unit else table


def _unpivoted(table: RawTable, told: Instructions, is_data: bool) -> RawTable:
    """With a column for each dimension. It stays plain if its headers gave its ages and years."""
    table.require_rows()
    told.headers.extend(table.frame)
    table = columns.mapped(unpivot.with_panels_stacked(table), told.mapping)
    given = table.frame.columns
    named = [header for header in given if column_meaning(header) in CELL]
    births = ["year" for header in given if is_birth_year(header) and table.is_numeric(header)]
    is_keyed = {"age", "year"} <= {*map(column_meaning, named), *births}
    table = unpivot.with_sections(table)
    # Labels that are written only once stand before the first column that is always filled.
    stub = given[: np.argmax(table.frame.iloc[:50][given].notna().all())]
    stub = [header for header in stub if not (is_keyed and table.is_numeric(header))]
    table = columns.filled_down(table, [*stub, *named]).encoded(named)
    is_chosen = any(name in given for name in told.mapping if name in MEASURES)
    table = unpivot.with_headings(table, is_keyed or is_chosen, joined=is_data)
    if is_data and not is_keyed and "value" not in table.frame:
        table = unpivot.with_sexes_stacked(table, fewest=2)
    has_twins = len({header.lower().removesuffix(" (2)") for header in named}) < len(named)
    is_plain = table.frame.columns.equals(given) and (is_keyed or not is_data) and not has_twins
    return _mapped_again(replace(table, is_plain=table.is_plain and is_plain), told)


def _named(
    table: RawTable, told: Instructions, names: Collection[str], elsewhere: Collection[str] = ()
) -> RawTable:
    meanings = set(map(column_meaning, table.frame))
    if not table.is_plain or ("deaths" in names and meanings & {"value", *MEASURES} == {"value"}):
        table = dimensions.with_age_and_year(dimensions.without_code_prefixes(table), told.mapping)
        table = dimensions.with_labels_for_codes(table, told.mapping)
    table = columns.with_sex_from_indicator(columns.named(table, names, told, elsewhere))
    if {"sex", "value", *MEASURES} & set(table.frame):
        return table
    return _mapped_again(unpivot.with_sexes_stacked(table, fewest=1), told)


def _reduced(table: RawTable, told: Instructions) -> RawTable:
    """Give each further column its part: a label, a unit, a subgroup, a covariate or none."""
    has_values = _has_bare_values(table)
    free = [h for h in table.frame if h not in (*CELL, "value") and not is_measure(h)]
    times = [header for header in free if parts_of_years.unit_of(table, header)][:1]
    numeric = [h for h in free if table.is_numeric(h) and not is_unnamed(h)]
    labels = [h for h in free if h not in (*numeric, *times) or dimensions.is_code(table, h)]
    described = [h for h in labels if has_values and values.describes_values(table, h)]
    unknown = [h for h in labels if h not in times and not (h in described and is_unnamed(h))]
    table = with_constants(dimensions.with_other_labels(table, unknown), told)

    births = [h for h in labels if is_birth_year(h) and "year" not in table.frame]
    keys = [*_keys_of(table), *births, *times]
    described = [h for h in described if h in table.frame and h not in keys]
    labels = [h for h in labels if h in table.frame and h not in (*keys, *described)]
    extra = subgroups.dividing(table, [*keys, *described], labels)
    keys += extra
    table, cut = subgroups.with_rows_chosen(table, told, keys)
    table.require_rows()
    # Numbers that divide nothing stay as covariates, unless they are codes or blank.
    kept = [h for h in numeric if "code" not in hints_in(h) and column_meaning(h) not in CELL]
    kept = [*keys, *described, *(h for h in kept if h in table.frame and table.frame[h].count())]
    spare = table.frame.columns.intersection([*labels, *numeric]).difference(kept, sort=False)
    idle = [header for header in spare if header in labels or not table.frame[header].count()]
    table = dimensions.with_ages_read(subgroups.without_idle(table, idle), [*keys, *described])
    table = margins.without_repeated_group(margins.without_workings(table))

    if has_values:
        table = values.with_measures(table, told, keys, described)
    else:
        table = values.with_marks_read(table, told, keys)
    table = dimensions.with_sex_totals(table, keys)
    table = subgroups.without_subgroups(table, told, extra + times, cut)
    is_undated = "exposure" not in told.values and "deaths" not in table.frame
    return parts_of_years.with_population_dated(table) if is_undated and "year" in keys else table


def _is_divided(table: RawTable) -> bool:
    """Whether further columns divide the cells, as far as the first and the last row show."""
    frame, keys = table.frame, _keys_of(table)
    if parts_of_years.PART in frame:
        return True
    if "year" not in keys or all(header in keys or is_measure(header) for header in frame):
        return False
    rows = frame[frame["age"].isin(frame["age"].iloc[[0, -1]])]
    rows = rows[rows["year"].isin(frame["year"].iloc[[0, -1]])]
    return bool(rows.dropna(subset=keys).duplicated(keys).any())


def _mapped_again(table: RawTable, told: Instructions) -> RawTable:
    """The user may also name a column that was made from headers or headings."""
    told.headers.extend(table.frame)
    unmet = {name: header for name, header in told.mapping.items() if name not in table.origins}
    return columns.mapped(table, {name: h for name, h in unmet.items() if is_unnamed(h)})


def _has_bare_values(table: RawTable) -> bool:
    return "value" in table.frame and not any(map(is_measure, table.frame))


def _keys_of(table: RawTable) -> list[str]:
    return [header for header in table.frame if header in CELL]
