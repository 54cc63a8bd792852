"""Eurostat's downloads: the CSV with labels, SDMX-CSV 1.0 and 2.0, and the TSV."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, UNLABELLED, as_text, words
from yourcast.messages import listing
from yourcast.readers.format import Download, Reading
from yourcast.tidying import columns
from yourcast.tidying.age_groups import age_span
from yourcast.tidying.headers import scale_in
from yourcast.tidying.instructions import with_chosen_rows
from yourcast.tidying.structure import subgroups
from yourcast.tidying.table import RawTable, is_unnamed

_FLAG_COLUMNS = ("obs flag", "obs status", "conf status", "flag and footnotes", "flag", "flags")
# The confidentiality status follows the other flags, as in ": @C" or "12 p|N".
_FLAGGED = re.compile(r"(:|.*\d) ?\(?([a-z]{0,6} ?(?:[@|] ?[a-z])?)\)?", re.I)
_CONFIDENTIAL = "confidential"
_MEANINGS = {
    "b": "break in time series",
    "c": _CONFIDENTIAL,
    "d": "definition differs",
    "e": "estimated",
    "f": "forecast",
    "i": "imputed",
    "p": "provisional",
    "u": "low reliability",
}
_ACROSS = re.compile(r"\\ ?time", re.I)
_NAMES = {
    "geo": "area",
    "icd10": "cause",
    "time": "year",
    "time period": "year",
    "obs value": "value",
    "values": "value",
}
_ABOUT = ("dataflow", "structure id", "structure name")
_NO_DIMENSIONS = ("value", "structure", "action", "last update", *_ABOUT, *_FLAG_COLUMNS)
_ALL_CAUSES = r"All causes of death.*|A-R_V-Y|Total"
_GROUPS_OF_COUNTRIES = r"(EU|EA|EEA)(\d\d.*)?|EFTA|(European (Union|Economic|Free)|Euro area).*"
_OPEN_AGE = r"Y_OPEN|Open-ended age class"
_POPULATION = r"JAN|Population on 1.*"
_COUNTS = "nr|number|per|persons?"
# The indicators of a life table that give its rates, the better first.
_INDICATORS = {
    "rate": "DEATHRATE|Age.specific death rate.*",
    "qx": "PROBDEATH|Probability of dying.*",
}
# What is kept of a dimension that a panel has no column for, and that has no total.
_WANTED = {
    "resid": ["TOT_RESID|(All )?deaths of residents.*"],
    "unit": [_COUNTS],
    "indic de": list(_INDICATORS.values()),
    "agedef": ["COMPLET|Age in completed years"],
    "projection": ["BSL|Baseline.*"],
    "freq": ["A|Annual"],
}
_DOWNLOAD_DEATHS = "Download the numbers of deaths, such as hlth_cd_aro or demo_magec."


def _without_flags(table: RawTable) -> RawTable:
    """The column ``value`` with numbers alone. A confidential one is unknown, whatever it says."""
    codes, texts = table.distinct("value")
    found = [_FLAGGED.fullmatch(text) for text in texts]
    values = table.frame["value"].to_numpy(dtype=object, copy=True)
    flagged = np.array([bool(match and match[2]) for match in found])[codes]
    values[flagged] = np.array([match and match[1] for match in found])[codes[flagged]]
    flags = [(codes, [match[2] if match else "" for match in found])]
    flags += [table.distinct(name) for name in _FLAG_COLUMNS if name in table.frame]
    rows = {
        meaning: np.any([np.array([_says(t, letter) for t in ts])[cs] for cs, ts in flags], axis=0)
        for letter, meaning in _MEANINGS.items()
    }
    values[rows[_CONFIDENTIAL]] = np.nan
    table = table.assign(value=values)
    if hidden := rows.pop(_CONFIDENTIAL).sum():
        table = table.noting("confidential cells are unknown, not zero", [f"{hidden:,} in all"])
    counts = [f"{meaning} in {marked.sum():,}" for meaning, marked in rows.items() if marked.any()]
    return table.noting_any("flagged cells are used as they are", counts)


def _says(flags: str, letter: str) -> bool:
    """Flags come as letters, as words, or as both with a colon between them."""
    flags = flags.lower().partition(":")[0]
    is_letters = re.fullmatch(r"[a-z]{0,6} ?([@|] ?[a-z])?", flags)
    return letter in flags.replace("|p", "") if is_letters else _MEANINGS[letter] in flags


def recognises(table: RawTable) -> bool:
    if any(map(_ACROSS.search, table.frame.columns)):
        return True
    headers = set(map(_code, table.frame.columns))
    has_keys = "geo" in headers and bool({"unit", "indic de"} & headers)
    return has_keys and "value" in map(_name, table.frame.columns)


def _dataset_of(table: RawTable) -> str:
    """The words that tell which of Eurostat's tables this is."""
    about = [as_text(table.frame[h].iloc[0]) for h in table.frame if _code(h) in _ABOUT]
    return words(" ".join(about) or table.caption)


def _dimensions(table: RawTable) -> list[str]:
    return [name for name in table.frame if name not in _NO_DIMENSIONS]


def _long(table: RawTable, reading: Reading) -> RawTable:
    frame = _with_labels_joined(_unpacked(table.frame))
    reading.headers.extend(frame)
    frame = frame[[header for header in frame if not is_unnamed(header)]]
    table = columns.mapped(table.with_frame(frame), reading.mapping)
    names = {h: _name(h) for h in table.frame if _name(h) not in table.frame}
    frame = table.frame.rename(columns=names)
    origins = {name: header for header, name in names.items()}
    table = replace(table, frame=frame.loc[:, ~frame.columns.duplicated()], origins=origins)
    table.require(("area", "age", "year", "value"))
    table.require_rows()
    return table.assign(**{name: _labels(table, name) for name in _dimensions(table)})


def _code(header: str) -> str:
    """A header may have a label after its code, as in "age: Age class"."""
    return words(header.partition(":")[0])


def _name(header: str) -> str:
    return _NAMES.get(_code(header), _code(header))


def _unpacked(frame: pd.DataFrame) -> pd.DataFrame:
    """The TSV has years across, and its keys in one column, as in "sex,age,geo\\TIME_PERIOD"."""
    if not any(map(_ACROSS.search, frame.columns)):
        return frame
    years = [header for header in frame if re.match(r"[xX]?\d{4}", header)]
    keys: dict[str, pd.Series | None] = {}
    for header in frame.columns.difference(years, sort=False):
        names = header.partition("\\")[0].split(",")
        split = frame[header].astype(str).str.split(",", n=len(names) - 1, expand=True)
        keys |= {name: split.get(position) for position, name in enumerate(names)}
    wide = frame[years].astype(object).assign(**keys)
    return wide.melt(list(keys), var_name="time", ignore_index=False)


def _with_labels_joined(frame: pd.DataFrame) -> pd.DataFrame:
    """SDMX-CSV 2.0 may follow each column of codes with one of labels."""
    headers = list(map(words, frame.columns))
    if "structure name" not in headers:
        return frame
    first = headers.index("structure name") + 1
    pairs = list(zip(frame.columns[first::2], frame.columns[first + 1 :: 2], strict=False))
    if any(_name(label) in ("area", "value") for _, label in pairs):
        return frame  # Its labels have been taken out.
    joined = {
        code: frame[code].astype(str) + ":" + frame[label].astype(object).fillna("").astype(str)
        for code, label in pairs
        if _name(code) in ("area", "cause")
    }
    return frame.assign(**joined).drop(columns=[label for _, label in pairs])


def _labels(table: RawTable, name: str) -> np.ndarray:
    """Of "code:label", the label. Regions that share one are told apart by their codes."""
    codes, texts = table.distinct(name)
    found = [re.fullmatch(r"([\w-]+): ?(.*)", text) for text in texts]
    pairs = [(m[1], m[2] or m[1]) if m else ("", t) for m, t in zip(found, texts, strict=True)]
    seen, labels = Counter[str](), {}
    for code, label in sorted(set(pairs), key=lambda pair: (len(pair[0]), pair)):
        labels[code, label] = f"{label} ({code})" if seen[label] else label
        seen[label] += 1
    return np.array([labels[pair] for pair in pairs], dtype=object)[codes]


def read(table: RawTable, reading: Reading) -> RawTable:
    """A long table. Unless a measure is wanted or its name says otherwise, it has deaths."""
    table.require_rows()
    dataset, given = _dataset_of(table), table.frame.columns
    table = _long(table, reading).noting("read as a download from Eurostat")
    table = with_chosen_rows(table, reading, done=given)
    for name in table.frame.columns.intersection(list(_WANTED)):
        table = _with_one(table, name)
    table, measure = _measured(_without_flags(table), dataset, reading.measure)
    keys = [name for name in CELL if name in table.frame]
    extra = subgroups.dividing(table, keys, [n for n in _dimensions(table) if n not in keys])
    counts = table.with_frame(_with_open_ages(table).filter([*keys, *extra, "value"]))
    name = "exposure" if measure.startswith("population") else measure
    table = subgroups.without_subgroups(counts.renamed({"value": name}), reading, extra)
    frame = table.frame.rename(columns={name: measure})
    if "cause" in frame:
        frame["cause"] = frame["cause"].mask(_is(frame["cause"], _ALL_CAUSES), UNLABELLED)
    table = replace(table, frame=frame, footer=(), origins={})
    groups = _is(frame["area"], _GROUPS_OF_COUNTRIES)
    if groups.any() and not groups.all():
        table = table.with_frame(frame[~groups])
        table = table.noting("groups of countries are left out", frame["area"][groups].unique())
    return table


def _is(labels: pd.Series, pattern: str) -> pd.Series:
    return labels.isin([label for label in labels.unique() if re.fullmatch(pattern, label, re.I)])


def _with_one(table: RawTable, dimension: str) -> RawTable:
    labels = table.frame[dimension]
    if labels.nunique() == 1:
        return table
    for pattern in _WANTED[dimension]:
        if (kept := _is(labels, pattern)).any():
            table = table.with_frame(table.frame[kept])
            return table.noting(f"of several labels of {dimension}, one is kept", labels[kept][:1])
    problem = f"it has several labels of {dimension}: {listing(labels.unique())}"
    raise table.error(problem, _DOWNLOAD_DEATHS)


def _measured(table: RawTable, dataset: str, wanted: str | None) -> tuple[RawTable, str]:
    """The table with any rates per person-year, and the name for its values."""
    frame = table.frame
    if "indic de" in frame:
        for measure, pattern in _INDICATORS.items():
            if _is(frame["indic de"], pattern).all():
                return table, measure
        if not _is(frame["indic de"], f"{_POPULATION}|DEATH|Deaths.*").all():
            raise table.error(f"its indicator is '{frame['indic de'].iloc[0]}'", _DOWNLOAD_DEATHS)
        dataset = "population" if _is(frame["indic de"], _POPULATION).all() else "deaths"
    unit = words(frame["unit"].iloc[0]) if "unit" in frame else "number"
    if not re.fullmatch(_COUNTS, unit):
        _refuse_standardised(table, f"{dataset} {unit}")
        if not re.match("rt|rate", unit) or "cause" not in frame:
            raise table.error(f"its unit is '{unit}'", _DOWNLOAD_DEATHS)
        rates = table.numbers("value") * min(scale_in(unit), 1e-5)
        return table.assign(value=rates).noting("rates are taken as per 100,000"), "rate"
    if "cause" in frame or re.search(r"\bdemo (r )?mage", dataset):
        return table, "deaths"
    named = re.search(r"[p\d]jan|pop|\bproj \d", dataset) and "death" not in dataset
    if named or wanted == "exposure":
        # Eurostat counts people by age on 1 January, unless it says otherwise.
        return table, "exposure" if re.search("avg|average", dataset) else "population on 1 January"
    return table, wanted or "deaths"


def _refuse_standardised(table: RawTable, described: str) -> None:
    """Standardised rates come for all ages, for those under 65 and for the rest."""
    firsts = {span[0] for label in table.frame["age"].unique() if (span := age_span(label))}
    broad = len(firsts) != 1 and firsts <= {0, 65} and not re.search("cdr|crude", described)
    if re.search(r"sdr|standardi[sz]ed", described) or (broad and "cause" in table.frame):
        raise table.error("standardised death rates are not the rates at an age", _DOWNLOAD_DEATHS)


def _with_open_ages(table: RawTable) -> pd.DataFrame:
    """The open class starts after the last single age that a country reports that year."""
    frame = table.frame.copy()
    labels = frame["age"]
    is_open = _is(labels, _OPEN_AGE).to_numpy()
    if not is_open.any():
        return frame
    known = pd.notna(table.numbers("value"))
    first = labels.map({label: (age_span(label) or (-1,))[0] for label in labels.unique()})
    units = [frame[name].to_numpy() for name in ("area", "sex", "cause", "year") if name in frame]
    start = first.where(known, -1).groupby(units).transform("max") + 1
    frame["age"] = labels.mask(is_open, start.astype(str) + "+")
    return frame[(start > 0) & (known | (~is_open & (first < start)))]


FORMAT = Download(recognises, read, CELL)
