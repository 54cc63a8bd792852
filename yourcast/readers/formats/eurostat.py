"""Eurostat's downloads: the CSV with labels, SDMX-CSV with codes, and the TSV with years across."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import UNLABELLED, words
from yourcast.messages import listing
from yourcast.readers.format import Download, Reading
from yourcast.tidying.age_groups import age_span
from yourcast.tidying.headers import scale_in
from yourcast.tidying.table import RawTable

_NAMES = {
    "geo": "area",
    "sex": "sex",
    "icd10": "cause",
    "age": "age",
    "time": "year",
    "time period": "year",
    "value": "value",
    "obs value": "value",
}
_ALL_CAUSES = r"All causes of death.*|A-R_V-Y|TOTAL|Total"
_GROUPS_OF_COUNTRIES = r"(EU|EA|EEA)(\d\d.*)?|EFTA|(European (Union|Economic|Free)|Euro area).*"
_OPEN_AGE = r"Y_OPEN|Open-ended age class"
_COUNTS = ("nr", "number", "per", "person", "persons")


def recognises(table: RawTable) -> bool:
    headers = set(map(words, table.frame.columns))
    packed = re.search(r"\\time", table.frame.columns[0], re.I) if headers else None
    return bool(packed) or (
        "geo" in headers and "unit" in headers and bool({"value", "obs value"} & headers)
    )


def read(table: RawTable, reading: Reading) -> RawTable:
    """A long table. Unless a measure is wanted or its name says otherwise, it has deaths."""
    table.require_rows()
    measure = reading.measure
    frame = _unpacked(table.frame).rename(columns=words)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    table = table.with_frame(frame).noting("read as a download from Eurostat")
    # Some downloads write each entry as "code:label".
    for name in frame.columns.intersection(["geo", "sex", "icd10", "age", "unit", "resid"]):
        codes, texts = table.distinct(name)
        frame[name] = np.array([re.sub(r"^[\w-]+:(?=.)", "", t) for t in texts], dtype=object)[
            codes
        ]
    if "resid" in frame and frame["resid"].nunique() > 1:
        residents = frame["resid"].str.contains("TOT_RESID|of residents")
        table = table.with_frame(frame[residents]).noting("only deaths of residents are kept")
    if "unit" in frame and table.frame["unit"].nunique() > 1:
        counted = table.frame["unit"].map(words).isin(_COUNTS)
        if not counted.any():
            found = listing(table.frame["unit"].unique())
            raise table.error(f"it has several units: {found}", "Download the numbers of deaths.")
        table = table.with_frame(table.frame[counted]).noting("only the unit Number is kept")
    units = table.frame["unit"][:1].map(words).tolist() if "unit" in frame else []
    dataset = " ".join(
        [table.caption, *map(str, frame.filter(regex="dataflow|structure id")[:1].stack())]
    )
    kept = [header for header in frame if header in _NAMES]
    table = table.with_frame(table.frame[kept].rename(columns=_NAMES))
    table.require(("area", "age", "year", "value"))

    if units and units[0] not in _COUNTS:
        if not re.match("rt|rate", units[0]) or "cause" not in table.frame:
            raise table.error(f"its unit is '{units[0]}'", "Download the numbers of deaths.")
        measure, scale = "rate", min(scale_in(units[0]), 1e-5)
        table = table.with_frame(table.frame.assign(value=table.numbers("value") * scale))
        table = table.noting("rates are taken as per 100,000")
    measure = measure or ("exposure" if re.search("pjan|pop", dataset, re.I) else "deaths")
    frame = _with_open_ages(table)
    if "cause" in frame:
        frame["cause"] = frame["cause"].mask(frame["cause"].str.fullmatch(_ALL_CAUSES), UNLABELLED)
    table = table.with_frame(frame.rename(columns={"value": measure}))
    groups = frame["area"].str.fullmatch(_GROUPS_OF_COUNTRIES)
    if groups.any() and not groups.all():
        table = table.with_frame(table.frame[~groups])
        table = table.noting("groups of countries are left out", frame["area"][groups].unique())
    return replace(table, footer=())


def _unpacked(frame: pd.DataFrame) -> pd.DataFrame:
    """The TSV has all its keys in the first column, as in "sex,age,geo\\TIME_PERIOD"."""
    first = frame.columns[0]
    if "\\" not in first:
        return frame
    names = first.partition("\\")[0].split(",")
    keys = frame[first].astype(str).str.split(",", expand=True).reindex(columns=range(len(names)))
    wide = pd.concat([keys.set_axis(names, axis=1), frame.iloc[:, 1:]], axis=1)
    return wide.melt(names, var_name="time", ignore_index=False)


def _with_open_ages(table: RawTable) -> pd.DataFrame:
    """The open class starts after the last single age that a country reports that year."""
    frame = table.frame.copy()
    labels = frame["age"].astype(str)
    is_open = labels.str.fullmatch(_OPEN_AGE).to_numpy()
    if not is_open.any():
        return frame
    known = pd.notna(table.numbers("value"))
    first = labels.map({label: (age_span(label) or (-1,))[0] for label in labels.unique()})
    units = [frame[name].to_numpy() for name in ("area", "sex", "cause", "year") if name in frame]
    start = first.where(known, -1).groupby(units).transform("max") + 1
    frame["age"] = labels.mask(is_open, start.astype(str) + "+")
    return frame[(start > 0) & (known | (~is_open & (first < start)))]


FORMAT = Download(recognises, read)
