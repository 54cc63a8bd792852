"""Columns that have a meaning in one table, and are covariates in another."""

from collections.abc import Collection

import numpy as np

from yourcast.data.labels import CELL, MEASURES, standard_sexes, words
from yourcast.tidying import columns
from yourcast.tidying.headers import column_meaning, counts_cases, is_second_choice, sex_in
from yourcast.tidying.keys import year_of
from yourcast.tidying.table import RawTable

CASES = "the counts are new cases, so results that speak of deaths and mortality mean incidence"
_OTHER_SEX = {"male": "female", "female": "male"}
_YES, _NO = ("1", "true", "yes", "si", "oui", "ja"), ("0", "false", "no", "non", "nein", "nej")


def named(table: RawTable, names: Collection[str], elsewhere: Collection[str] = ()) -> RawTable:
    """As `columns.named`, but a header such as ``cases`` stays a covariate if it is not needed."""
    second = list(filter(is_second_choice, table.frame))
    if not second:
        return columns.named(table, names)
    plain = table.frame.columns.difference(second, sort=False)
    taken = {*map(column_meaning, plain)}
    if not taken & set(MEASURES) and ("value" in taken or _is_wide(plain)):
        taken |= set(MEASURES)
    taken |= {*elsewhere, *["deaths"] * ("rate" in taken)}
    has_deaths = any(column_meaning(h) == "deaths" and not counts_cases(h) for h in second)
    spare = [h for h in second if column_meaning(h) in taken or (has_deaths and counts_cases(h))]
    hidden = {header: f"\0spare {index}" for index, header in enumerate(spare)}
    table = columns.named(table.with_frame(table.frame.rename(columns=hidden)), names)
    table = table.with_frame(table.frame.rename(columns={v: k for k, v in hidden.items()}))
    cases = any(counts_cases(header) and header not in table.frame for header in second)
    return table.noting(CASES) if cases else table


def with_sex_from_indicator(table: RawTable) -> RawTable:
    """Read a column such as ``female``, of 0 and 1, as the sex."""
    frame = table.frame
    if "sex" in frame:
        return table
    found = {header: sexes for header in frame if (sexes := _indicated(table, header))}
    keys = frame.columns.intersection(CELL).tolist()
    if not found or not keys or len(set(map(tuple, found.values()))) > 1:
        return table
    sexes = next(iter(found.values()))
    constant = len(set(sexes)) == 1 and bool(set(MEASURES) & set(frame))
    if not (constant or frame.duplicated(keys).any()):
        return table  # Rows are told apart without it, so it holds counts or a covariate.
    table = table.with_frame(frame.drop(columns=list(found)).assign(sex=sexes))
    return table.noting("the sex is read from the indicator", found)


def _is_wide(headers: Collection[str]) -> bool:
    sexes = {"male", "female"} <= set(map(sex_in, headers))
    return sexes or sum(year_of(header) is not None for header in headers) > 1


def _indicated(table: RawTable, header: str) -> list[str]:
    """The sex of each row, if the header names a sex and the column says yes or no."""
    (sex,) = standard_sexes([words(header).removeprefix("is ")])
    if sex not in _OTHER_SEX or len(header) < 2:
        return []
    codes, texts = table.distinct(header)
    meanings = dict.fromkeys(_YES, sex) | dict.fromkeys(_NO, _OTHER_SEX[sex])
    answers = (words(text).removesuffix(" 0") for text in texts[:-1])
    sexes = standard_sexes([meanings.get(answer, answer) for answer in answers])
    if not sexes or not set(sexes) <= set(_OTHER_SEX):
        return []
    return list(np.array([*sexes, ""], dtype=object)[codes])
