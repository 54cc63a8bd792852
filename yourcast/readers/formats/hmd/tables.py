"""One of the HMD's files as a long table."""

import re
from dataclasses import replace

import numpy as np

from yourcast.data.labels import UNLABELLED
from yourcast.readers.formats.delimited import read_table
from yourcast.readers.formats.hmd.titles import Title
from yourcast.readers.text import read_bytes
from yourcast.tidying.table import RawTable
from yourcast.tidying.wide import long_form

MEASURE_OF = {
    "deaths": "deaths",
    "rate": "rate",
    "life table": "rate",
    "exposure": "exposure",
    "population": "exposure",
}
_KEYS = ["area", "sex", "age", "year"]


def table_of(file: Title) -> RawTable:
    given = read_table(read_bytes(file.path), f"{file.path.parent.name}/{file.path.name}")
    if file.by_cohort:
        raise given.error(
            "it is a cohort file, whose years are years of birth",
            "Download the period files Deaths_1x1.txt and Exposures_1x1.txt instead.",
        )
    measure = MEASURE_OF[file.kind]
    table = replace(given, title="", caption="")
    table = _rates(table, file.sex) if file.kind == "life table" else long_form(table, measure)
    table.require(("year", "age", "sex", measure))
    codes, texts = table.distinct("age")
    # Beside wider groups, or alone, a bare number is a single year of age.
    ages = np.array([re.sub(r"^(\d+)$", r"\1-\1", text) for text in texts], dtype=object)[codes]
    frame = table.frame.assign(area=file.area, age=ages)[[*_KEYS, measure]]
    # A life table for both sexes needs their total exposure.
    if file.kind in ("deaths", "rate"):
        frame = frame[frame["sex"] != UNLABELLED]
    table = replace(table, frame=frame, notes=given.notes)
    if file.by_triangle:
        return _squares(table, measure)
    return _person_years(table) if file.kind == "population" else table


def _rates(table: RawTable, sex: str | None) -> RawTable:
    if not sex:
        raise table.error("its title names no sex", "End the title with Females, Males or Total.")
    table = table.with_frame(table.frame.rename(columns=str.lower))
    table.require(("year", "age", "mx"))
    return table.with_frame(table.frame.assign(sex=sex, rate=table.frame["mx"]))


def _squares(table: RawTable, measure: str) -> RawTable:
    """The two Lexis triangles of an age and year make up its square."""
    frame = table.frame.assign(**{measure: table.numbers(measure)})
    triangles = frame.groupby(_KEYS, sort=False, dropna=False)[measure]
    sums = triangles.sum().where(triangles.count() == triangles.size()).reset_index()
    return replace(table, frame=sums, unit=None).noting("Lexis triangles are added up")


def _person_years(table: RawTable) -> RawTable:
    """Where a territory changed, "2011-" ends the year 2010 and "2011+" starts 2011."""
    codes, texts = table.distinct("year")
    found = [re.fullmatch(r"(\d{4}) ?([-−–+]?)", text) for text in texts]
    if (wrong := np.array([not match for match in found])[codes]).any():
        row = int(np.argmax(wrong))
        problem = f"year is {texts[codes[row]] or 'blank'}"
        raise table.error(problem, "Write it as 2011, 2011- or 2011+.", [row])
    years = np.array([int(match[1]) if match else 0 for match in found])[codes]
    sides = np.array([match[2] if match else "" for match in found])[codes]
    counts = table.frame.assign(year=years, exposure=table.numbers("exposure"))
    starts = counts[np.isin(sides, ["", "+"])]
    ends = counts.assign(year=years - 1)[sides != "+"]
    both = starts.merge(ends, on=_KEYS)
    if both.empty:
        raise table.error(
            "no year has its population at both its start and its end",
            "Give the whole file, or download Exposures_1x1.txt.",
        )
    frame = both[_KEYS].assign(exposure=(both["exposure_x"] + both["exposure_y"]) / 2)
    text = "exposure is the mean of the populations on 1 January of the year and of the next"
    return replace(table, frame=frame, unit=None).noting(text)
