"""Counts that a publisher hides, as the ranges that they lie in."""

import re

import numpy as np

from yourcast.data.labels import LEAST, MOST
from yourcast.data.limits import HIGHEST_THRESHOLD
from yourcast.messages import Remedy
from yourcast.tidying.table import RawTable

RANGE = r"(?P<below>[<≤]=?) ?(?P<bound>\d+)|(?P<least>\d+) ?[-–] ?(?P<most>\d+)"
SUPPRESSED = "suppressed"


def range_of(mark: str, shows_zeros: bool = False) -> tuple[int, int] | None:
    """Under a bound, it starts at 1 if the table shows its zeros."""
    if not (found := re.fullmatch(RANGE, mark)):
        return None
    if found["below"]:
        most = int(found["bound"]) - (found["below"] == "<")
        return min(int(shows_zeros), most), most
    return int(found["least"]), int(found["most"])


def with_ranges(table: RawTable, marks: dict[str, str]) -> RawTable:
    """``marks`` has the range, such as ``<10``, for each further mark among the deaths."""
    if "deaths" not in table.frame or table.frame["deaths"].dtype.kind != "O":
        return table
    codes, texts = table.distinct("deaths")
    values = table.numbers_or_text("deaths")[0]
    shown = values[values > 0]
    told = {mark.casefold(): text for mark, text in marks.items() if mark}
    if "" in marks:
        told.setdefault(SUPPRESSED, marks[""])
    if SUPPRESSED not in told and SUPPRESSED in map(str.casefold, texts):
        # The threshold shows as the smallest count, if that is not so by chance.
        lowest = shown.min(initial=np.inf)
        if 1 < lowest <= HIGHEST_THRESHOLD and np.count_nonzero(shown == lowest) > 1:
            told[SUPPRESSED] = f"<{lowest:.0f}"
        else:
            text = "suppressed counts are left out, which raises the rates, so give their range"
            table = table.doubting(text, Remedy(hidden={"Suppressed": "<10"}))
    ranges = [range_of(told.get(x.casefold(), x), bool((values == 0).any())) for x in texts]
    if not any(ranges):
        return table
    least, most = np.array([own or (np.nan, np.nan) for own in ranges])[codes].T
    table.refuse(least > most, lambda row: f"deaths is {texts[codes[row]]}", "Correct it.")
    deaths = table.frame["deaths"].astype(object).where(np.isnan(least))
    places = (f"'{x}' as {own[0]} to {own[1]}" for x, own in zip(texts, ranges, strict=True) if own)
    table = table.assign(**{"deaths": deaths, LEAST: least, MOST: most})
    return table.noting("hidden counts are known by their ranges", places)


def with_blanks_hidden(table: RawTable, mark: str) -> RawTable:
    """Blank deaths lie in this range, in the years for which the table has any deaths."""
    table.require(["deaths"])
    deaths, frame = table.numbers("deaths"), table.frame
    ranges = frame.reindex(columns=[LEAST, MOST]).to_numpy(dtype=float, copy=True)
    blank = np.isnan(deaths) & np.isnan(ranges[:, 0])
    blank &= frame["year"].isin(frame["year"][~blank].unique()).to_numpy()
    ranges[blank] = least, most = range_of(mark, bool((deaths == 0).any())) or (0, 0)
    if not blank.any():
        return table
    table = table.assign(**{LEAST: ranges[:, 0], MOST: ranges[:, 1]})
    return table.noting(f"{blank.sum():,} blank counts are taken as {least} to {most}")
