"""Adding up the groupings that a panel has no column for, such as race."""

import re
from dataclasses import replace

import pandas as pd

from yourcast.data.labels import CELL, is_unknown, words
from yourcast.messages import counted
from yourcast.tidying.table import RawTable

_OF_PEOPLE = re.compile(r"\b(race|origin|ethnicity)\b")


def added_up(table: RawTable, subgroups: list[str]) -> RawTable:
    """A row for each cell. A subgroup's label is missing in the rows that are totals over it."""
    frame = table.frame
    keys = frame.columns.intersection(CELL).tolist()
    if implied := [header for header in subgroups if _is_implied(frame, header)]:
        subgroups = [header for header in subgroups if header not in implied]
        frame = frame.drop(columns=implied).drop_duplicates([*keys, *subgroups])
    is_part = frame[subgroups].notna().all(axis=1)
    parts = frame[is_part]
    people = [header for header in subgroups if _divides_people(parts, keys, header, subgroups)]
    if "exposure" in frame:
        parts = parts.assign(exposure=_stated_exposure(parts, keys, people))
    if not subgroups:
        return table.with_frame(parts)

    deaths = parts.groupby(keys, sort=False)["deaths"]
    sums = deaths.sum().where(deaths.count() == deaths.size()).reset_index()
    totals = frame[frame[subgroups].isna().all(axis=1)].drop(columns=subgroups)
    # WONDER's own totals come first, since they count the rows that it hides.
    added = pd.concat([totals, sums], ignore_index=True).drop_duplicates(keys)
    if added["deaths"].count() * 2 <= len(added):
        return _as_areas(table.with_frame(parts), subgroups)
    if "exposure" in frame:
        added = added.assign(exposure=_summed_exposure(added, parts, keys, people))
    table = replace(table, frame=added, unit=None)
    if repeated := [h for h in subgroups if re.match("mcd|multiple cause", words(h))]:
        text = "a death counts under each of its multiple causes, so export again without"
        table = table.noting(text, repeated, serious=True)
    text = f'subgroups are added up (--column "area={subgroups[0]}" keeps them apart)'
    return table.noting(text, subgroups)


def _is_implied(frame: pd.DataFrame, header: str) -> bool:
    """Whether a finer grouping settles this one, as a county does its state."""
    return not _OF_PEOPLE.search(words(header)) and any(
        frame.groupby(name)[header].nunique().max() <= 1
        for name in frame.columns.intersection(["area", "cause", "age"])
    )


def _divides_people(parts: pd.DataFrame, keys: list[str], header: str, among: list[str]) -> bool:
    """A grouping of deaths alone, such as by intent, repeats the whole population in each row."""
    if "exposure" not in parts or _OF_PEOPLE.search(words(header)):
        return True
    others = [*keys, *(other for other in among if other != header)]
    return bool(parts[parts["exposure"] > 0].groupby(others)["exposure"].nunique().max() != 1)


def _stated_exposure(parts: pd.DataFrame, keys: list[str], people: list[str]) -> pd.Series:
    """The older databases write 0 where nobody died, but another cause's row may have it."""
    exposure = parts["exposure"]
    if not _counts_everyone(parts):
        exposure = exposure.where(exposure > 0)
    population = [parts[name] for name in [*keys, *people] if name != "cause"]
    return exposure.where(exposure > 0, exposure.groupby(population).transform("max"))


def _counts_everyone(parts: pd.DataFrame) -> bool:
    return bool(((parts["deaths"] == 0) & (parts["exposure"] > 0)).any())


def _summed_exposure(
    added: pd.DataFrame, parts: pd.DataFrame, keys: list[str], people: list[str]
) -> pd.Series:
    """The population of each cell, which is unknown unless it covers every subgroup."""
    # People of unstated race die, but are counted among the others while they live.
    parts = parts[~is_unstated(parts, people)]
    population = [name for name in keys if name != "cause"]

    def by_cell(values: pd.Series) -> pd.Series:
        return added.join(values.rename("found"), on=values.index.names)["found"]

    groups = parts.drop_duplicates([*population, *people]).groupby(population)["exposure"]
    expected = len(parts[people].drop_duplicates()) if people else 1
    sums = by_cell(groups.sum().where(groups.count() == expected))
    # A total may be trusted if the database is seen to count people among whom nobody died.
    with_deaths = parts[parts["deaths"] != 0].drop_duplicates([*keys, *people])
    shown = by_cell(with_deaths.groupby(keys)["exposure"].sum()).fillna(0)
    if (added["exposure"] > shown).any():
        sums = added["exposure"].fillna(sums)
    return sums.where(sums > 0)


def is_unstated(parts: pd.DataFrame, subgroups: list[str]) -> pd.Series:
    unstated = (
        parts[subgroups].map(lambda x: is_unknown(x) or words(x) == "not available").astype(bool)
    )
    return unstated.any(axis=1) & parts["exposure"].fillna(0).eq(0)


def _as_areas(table: RawTable, subgroups: list[str]) -> RawTable:
    text = "too many counts are suppressed to add subgroups up, so each is an area"
    table, parts = table.noting(text, subgroups, serious=True), table.frame
    if "exposure" in parts and (unstated := is_unstated(parts, subgroups)).any():
        text = f"left out {counted(unstated.sum(), 'row')} of subgroups without a population"
        table, parts = table.noting(text, serious=True), parts[~unstated]
    names = [", ".join(row) for row in parts.filter(["area", *subgroups]).to_numpy()]
    return table.with_frame(parts.drop(columns=subgroups).assign(area=names))
