"""Eurostat's downloads: the CSV with labels, SDMX-CSV 1.0 and 2.0, and the TSV."""

import re
from dataclasses import replace

import pandas as pd

from yourcast.data.labels import CELL, UNLABELLED, words
from yourcast.messages import listing
from yourcast.readers.format import Download, Reading
from yourcast.readers.formats.eurostat import flags, layouts
from yourcast.tidying.age_groups import age_span
from yourcast.tidying.headers import scale_in
from yourcast.tidying.table import RawTable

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
# What is kept of a dimension that a panel has no column for, if it is not the total.
_WANTED = {
    "resid": ["TOT_RESID|(All )?deaths of residents.*"],
    "unit": [_COUNTS],
    "indic de": list(_INDICATORS.values()),
    "agedef": ["COMPLET|Age in completed years"],
    "projection": ["BSL|Baseline.*"],
    "freq": ["A|Annual"],
}
_DOWNLOAD_DEATHS = "Download the numbers of deaths, such as hlth_cd_aro or demo_magec."


def read(table: RawTable, reading: Reading) -> RawTable:
    """A long table. Unless a measure is wanted or its name says otherwise, it has deaths."""
    table.require_rows()
    dataset = layouts.dataset(table)
    table = layouts.long(table).noting("read as a download from Eurostat")
    for name in layouts.dimensions(table):
        table = table if name in CELL else _with_one(table, name)
    table, measure = _measured(flags.without_flags(table), dataset, reading.measure)
    frame = _with_open_ages(table).filter([*CELL, "value"]).rename(columns={"value": measure})
    if "cause" in frame:
        frame["cause"] = frame["cause"].mask(_is(frame["cause"], _ALL_CAUSES), UNLABELLED)
    table = replace(table, frame=frame, footer=())
    groups = _is(frame["area"], _GROUPS_OF_COUNTRIES)
    if groups.any() and not groups.all():
        table = table.with_frame(frame[~groups])
        table = table.noting("groups of countries are left out", frame["area"][groups].unique())
    return table


def _is(labels: pd.Series, pattern: str) -> pd.Series:
    return labels.isin([label for label in labels.unique() if re.fullmatch(pattern, label, re.I)])


def _with_one(table: RawTable, dimension: str) -> RawTable:
    """The rows for one label of a further dimension, such as the unit or citizenship."""
    labels = table.frame[dimension]
    if labels.nunique() == 1:
        return table
    for pattern in _WANTED.get(dimension, ["total"]):
        if (kept := _is(labels, pattern)).any():
            table = table.with_frame(table.frame[kept])
            return table.noting(f"of several labels of {dimension}, one is kept", labels[kept][:1])
    if dimension in _WANTED:
        problem = f"it has several labels of {dimension}: {listing(labels.unique())}"
        raise table.error(problem, _DOWNLOAD_DEATHS)
    if table.frame.duplicated([n for n in layouts.dimensions(table) if n != dimension]).any():
        problem = f"it is divided by {dimension}, without a total: {listing(labels.unique())}"
        raise table.error(problem, f"Download it again with the total of {dimension}.")
    return table  # A column of remarks.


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
        table = table.with_frame(frame.assign(value=rates))
        return table.noting("rates are taken as per 100,000"), "rate"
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


FORMAT = Download(layouts.recognises, read)
