"""What a table's numbers are, in which unit, and which marks among them mean zero."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.labels import CELL, COUNTS, MEASURES, words
from yourcast.messages import Remedy, listing
from yourcast.tidying import columns
from yourcast.tidying.headers import (
    QUANTITIES,
    column_meaning,
    counts_cases,
    day_in,
    hints_in,
    measure_in,
    scale_in,
    sex_in,
    symbol,
)
from yourcast.tidying.hidden import with_ranges
from yourcast.tidying.instructions import Instructions
from yourcast.tidying.margins import says_total
from yourcast.tidying.numerals import DASHES
from yourcast.tidying.structure.dimensions import is_code
from yourcast.tidying.structure.unpivot import stacked
from yourcast.tidying.table import RawTable, is_unnamed

HIGHEST_USUAL_RATE = 0.4
_OTHER, _POWERS = "\0other", {"3": "thousands", "6": "millions"}
_WORDS = {"exposure": "population", "rate": "mx"}


def with_value_column(table: RawTable, told: Instructions) -> RawTable:
    """Find the numbers of a table whose headers name none of our measures, and call them value."""
    filled = table.frame.dropna(axis=1, how="all").columns.difference(CELL, sort=False)
    numeric = list(filter(table.is_numeric, filled))
    found = [h for h in numeric if not is_code(table, h) and "birth" not in hints_in(h)]
    if "value" in table.frame or not (found := found or numeric[-1:]):
        return table
    titled, are_symbols = measure_in(table.title), any(map(symbol, found))
    is_said = bool(told.measure or told.values) or any(map(says_total, found))
    if len(found) == 1:
        # Beside plain ages and years, what a formula could name may be a response of its own.
        is_other = hints_in(found[0]) & {"derived", "subject"}
        is_response = table.is_plain and (is_other or (found[0].isidentifier() and not titled))
        return table if is_response and not is_said else table.renamed({found[0]: "value"})
    if table.is_plain:
        is_said |= bool(titled and hints_in(table.title) & {"area", "cause"})
    else:
        is_said |= bool(titled) or any(measure_in(h) or sex_in(h, False) for h in found)
    if is_said and not are_symbols:
        return stacked(replace(table, is_plain=False), found)
    if table.is_plain or "age" not in table.frame:
        return table
    found.sort(key=lambda header: np.nansum(table.numbers_or_text(header)[0]))
    pair = {"deaths": found[0], "exposure": found[-1]}
    remedies = [Remedy("If these are the deaths and the population", columns=pair)]
    if "area" not in table.frame and not are_symbols:
        remedies.append(Remedy("If all are deaths", values="deaths", columns={"area": "heading 1"}))
    problem = f"nothing says what the numbers under {listing(map(repr, found), most=4)} are"
    raise table.doubt(problem, *remedies)


def describes_values(table: RawTable, header: str) -> bool:
    """Whether a column says what the number in each row is, or gives its unit or date."""
    if table.is_numeric(header):
        return "power" in hints_in(header)
    labels = [label for label in table.labels_in(header) if len(label) > 1]
    starts = [*labels, *(first for label in labels if len(first := label.split()[0]) > 1)]
    is_exact = any(column_meaning(x) in (*QUANTITIES, "value") or scale_in(x) != 1 for x in starts)
    is_exact = is_exact or any(day_in(label) is not None for label in labels)
    said = [_quantity([label]) or _symbol([label]) for label in labels]
    return "indicator" in hints_in(header) or is_exact or (bool(said) and all(said))


def with_measures(
    table: RawTable, told: Instructions, keys: list[str], described: list[str]
) -> RawTable:
    """Spread ``value`` into a column for each measure, as the ``described`` columns tell."""
    kind = table.groups(described)
    cell = table.groups(keys) if kind.any() else np.arange(len(kind))
    firsts = table.with_frame(table.frame.iloc[np.unique(kind, return_index=True)[1]])
    texts = {h: firsts.texts(h, lambda x: _POWERS.get(x, x)).to_numpy() for h in described[::-1]}
    kinds = pd.DataFrame(texts, range(len(firsts.frame)), dtype=object)
    labels = [[*filter(None, row)] for row in kinds.to_numpy()]
    table, names = _names(table, told, kinds, kind)
    chosen = {name: np.flatnonzero(names == name).tolist() for name in dict.fromkeys(names)}
    lost = chosen.pop(_OTHER, [])
    for name, own in chosen.items():
        units = {scale_in(" ".join(labels[index])) for index in own}
        if len(own) > 1 and (len(units) > 1 or not pd.Index(cell[np.isin(kind, own)]).is_unique):
            chosen[name] = [index for index in own if name in map(column_meaning, labels[index])]
            lost += [index for index in own if index not in chosen[name]]
            if len(chosen[name]) != 1:
                raise table.doubt(f"it has several kinds of {name}", *_one_of(kinds.iloc[own]))
    table = table.noting_any("other measures are left out", (", ".join(labels[i]) for i in lost))
    rows = {name: np.isin(kind, own) for name, own in chosen.items()}
    table = with_marks_read(_spread(table.without(described), cell, rows), told, keys)
    for name in (name for name in chosen if name in QUANTITIES):
        # Thousands in a title are of the people, if the table has deaths too.
        shared = [] if name == "deaths" and len(chosen) > 1 else _context(table)
        said = [*labels[chosen[name][0]], *shared]
        said = [x for x in said if measure_in(x) or scale_in(x) != 1 or day_in(x) is not None]
        table = columns.described(table, name, told.phrase(name), *said)
    return table.of_cases() if any(map(counts_cases, labels[0])) else table


def with_marks_read(table: RawTable, told: Instructions, keys: list[str]) -> RawTable:
    """Read the marks that hide a count, and those that the user or the totals show to be zero."""
    for name in table.frame.columns.intersection(QUANTITIES):
        if table.frame[name].dtype.kind != "O" and not told.zero:
            continue
        marks = {*told.zero, *DASHES * (told.absent_is_zero and name == "deaths")}
        zeros, text = table.rows_with(name, marks), "marks are read as zero"
        dashes = table.rows_with(name, DASHES) & ~zeros
        if name in COUNTS and dashes.any() and _totals_hold(table, name, dashes, keys):
            zeros, text = zeros | dashes, f"{text}, as the totals show"
        if zeros.any():
            told.used.update(("zero", mark) for mark in table.texts(name)[zeros].unique())
            table = table.assign(**{name: table.frame[name].astype(object).mask(zeros, 0)})
            table = table.noting(text, [f"{zeros.sum():,} of the {name}"])
    if told.hidden and "deaths" in table.frame:
        marks = set(map(str.casefold, table.labels_in("deaths")))
        told.used.update(("hidden", mark) for mark in told.hidden if mark.casefold() in marks)
    return with_ranges(table, told.hidden)


def with_remarks_heeded(table: RawTable, told: Instructions) -> RawTable:
    """Warn of a unit or a date that stands too far from the numbers to be applied unasked."""
    remarks = [*table.title.splitlines(), *(line for _, line in table.footer)]
    name = next((name for name in ("exposure", "deaths") if name in table.frame), None)
    if not name or name in told.values:
        return table
    word, scale = _WORDS.get(name, name), max(map(scale_in, remarks), default=1)
    if scale > 1 and not any(note.kind == columns.RESCALED for note in table.notes):
        unit = "thousands" if scale == 1e3 else "millions"
        remedies = (Remedy(values=f"{word} in {each}") for each in (unit, "units"))
        table = table.doubting(f"its text speaks of {unit}, so say which is right", *remedies)
    side = next(filter(None, map(day_in, remarks)), None)
    if side and "deaths" not in table.frame and day_in(table.population) is None:
        days = ("1 January" if side > 0 else "31 December", "1 July")
        text = (
            f"its text speaks of {days[0]}, but it is taken as of mid-year, so say which is right"
        )
        table = table.doubting(text, *(Remedy(values=f"population on {day}") for day in days))
    return table


def _names(
    table: RawTable, told: Instructions, kinds: pd.DataFrame, kind: Integers
) -> tuple[RawTable, np.ndarray]:
    """The column that each kind of value goes to. ``kinds`` has the labels of each."""
    labels = [[*filter(None, row)] for row in kinds.to_numpy()]
    names = np.array([_quantity(own) for own in labels], dtype=object)
    if {"qx", "lx"} & set(names):  # In a life table, the symbol says more than the words over it.
        symbols = list(map(_symbol, labels))
        names[:] = [
            "rate" if x == "mx" else x or name for x, name in zip(symbols, names, strict=True)
        ]
    if len(names) == 1 and told.sole and len(told.values) == 1:
        return table, np.array([*told.values], dtype=object)
    is_bare = np.array(
        [
            not x and (len(names) == 1 or _is_count(own))
            for x, own in zip(names, labels, strict=True)
        ]
    )
    if is_bare.any():
        unread = [h for h in kinds if "indicator" in hints_in(h) and not _is_count([*kinds[h]])]
        values = table.numbers_or_text("value")[0][is_bare[kind]]
        table, names[is_bare] = _unlabelled(
            table, told, values[(values > 0) & (values < np.inf)], unread, len(names) > 1
        )
    if not set(names) & {*QUANTITIES, told.measure} - {None}:
        problem = f"its values are {listing((repr(own[0]) for own in labels if own), most=4)}"
        remedies = _one_of(kinds, values="deaths") if len(names) > 1 else _any_of(told)
        raise table.doubt(f"{problem}, which are not known as deaths, people or rates", *remedies)
    # What stood in columns of its own stays a covariate, if a formula could name it.
    is_column = all(map(is_unnamed, kinds))
    own = [x[0] if is_column and x and x[0].isidentifier() else _OTHER for x in labels]
    return table, np.where(pd.isna(names), own, names)


def _unlabelled(
    table: RawTable, told: Instructions, values: Floats, unread: list[str], is_count: bool
) -> tuple[RawTable, str]:
    """What some positive ``values`` are, by the settings, the names and titles, or their size."""
    context = _context(table)
    stated, said = list(filter(None, map(measure_in, context))), hints_in(" ".join(context))
    outcomes = [name for name in told.values if name != "exposure" and stated[:1] != ["exposure"]]
    if given := told.measure or next(iter(outcomes), None):
        return table, given
    is_small = len(values) > 0 and np.median(values) < HIGHEST_USUAL_RATE
    is_whole = not (values % 1 > 0).any()
    could_be_rates = not is_count and not (is_whole and "deaths" in stated)
    stated = [name for name in stated if (not is_small if name in COUNTS else could_be_rates)]
    if "life_table" in said and (is_small or values.max(initial=0) in (1e3, 1e4, 1e5, 1e6)):
        stated.append("qx" if is_small else "lx")
    name = "rate" if stated[:1] == ["deaths"] and "rate" in stated else next(iter(stated), None)
    is_other = said & {"derived", "subject", "life_table"}
    if not name and (unread or (is_other and not is_whole)):
        source = f"the column '{unread[0]}'" if unread else "its title or name"
        raise table.doubt(f"{source} does not say that its values are deaths", *_any_of(told))
    if is_small and not name:
        text = "its values are taken as the rates mx, but could be probabilities, so say which"
        return table.doubting(text, Remedy(values="mx"), Remedy(values="qx")), "rate"
    text = f"numbers without a header are taken as {name or 'deaths'}"
    if "derived" in said or (not name and (is_other or not is_whole)):
        return table.doubting(f"{text}, so say what they are", *_any_of(told)), name or "deaths"
    return table.noting(text), name or "deaths"


def _context(table: RawTable) -> list[str]:
    title = " ".join(table.title.splitlines())
    sheet = table.caption * (table.caption != table.file)
    return [table.origins.get("value", ""), sheet, title, table.file]


def _quantity(labels: Sequence[str]) -> str | None:
    said = hints_in(text := " ".join(labels))
    name = measure_in(text) or next((x for x in map(column_meaning, labels) if x in MEASURES), None)
    return _OTHER if "derived" in said or ("subject" in said and name in (None, "rate")) else name


def _symbol(labels: Sequence[str]) -> str | None:
    ends = (word for label in labels for word in (label, *label.split(" - ")))
    return next(filter(None, map(symbol, ends)), None)


def _is_count(labels: Sequence[str]) -> bool:
    starts = (words(label).partition(" ")[0] for label in labels)
    counts = (column_meaning(x) == "value" or x in ("persons", "nr") for x in starts)
    return all(day_in(label) is not None for label in filter(None, labels)) or any(counts)


def _any_of(told: Instructions) -> list[Remedy]:
    words = ["deaths", *["population"] * (told.sole and not told.values), "mx", "qx"]
    return [Remedy(f"If they are {word}", values=word) for word in words]


def _one_of(kinds: pd.DataFrame, **settings: str) -> list[Remedy]:
    key = kinds.nunique().idxmax()
    return [Remedy(f"To take '{x}'", where={key: x}, **settings) for x in kinds[key].unique()[:4]]


def _spread(table: RawTable, cell: Integers, rows: dict[str, Mask]) -> RawTable:
    """A cell that has a measure twice keeps two rows, and so is refused later."""
    if len(rows) == 1:
        return table.with_frame(table.frame[rows[min(rows)]].rename(columns={"value": min(rows)}))
    repeat = np.max([pd.Series(own).groupby(cell).cumsum() * own for own in rows.values()], axis=0)
    kept = np.flatnonzero(repeat)
    place = pd.factorize(cell[kept] * (repeat.max() + 1) + repeat[kept])[0]
    frame = table.frame.iloc[kept[np.unique(place, return_index=True)[1]]].drop(columns="value")
    values = pd.Series(table.frame["value"].to_numpy()[kept], place)
    spread = {x: values[own[kept]].reindex(range(len(frame))).array for x, own in rows.items()}
    return table.with_frame(frame.assign(**spread))


def _totals_hold(table: RawTable, name: str, dashes: Mask, keys: list[str]) -> bool:
    values = np.nan_to_num(table.numbers_or_text(name)[0])
    for key in keys:
        is_total, cell = table.rows_with(key, says_total), table.groups(set(keys) - {key})
        totals, parts = np.bincount(cell, values * is_total), np.bincount(cell, values * ~is_total)
        judged = (np.bincount(cell, dashes & ~is_total) > 0) & (totals > 0)
        if judged.any() and np.allclose(totals[judged], parts[judged], rtol=0, atol=0.01):
            return True
    return False
