"""Selecting, regrouping and merging the rows of a panel."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Mask
from yourcast.data import layouts
from yourcast.data.adding import add_up
from yourcast.data.labels import (
    CELL,
    LABELS,
    as_text,
    describe_row,
    is_total,
    is_unknown,
    standard_sexes,
)
from yourcast.data.succession import existing
from yourcast.data.totals import LARGEST_GAP, Totals, counted_once, find_totals
from yourcast.messages import Note, YourcastError, listing, noted, suggestion

PLURALS = {"area": "areas", "sex": "sexes", "cause": "causes"}
ADDED_TOTALS = {"area": "total", "sex": "both"}


def among(frame: pd.DataFrame, name: str, wanted: object) -> Mask:
    return frame[name].isin(_labels(frame, name, wanted)).to_numpy()


def within(frame: pd.DataFrame, name: str, limits: object) -> Mask:
    if isinstance(limits, range):
        return frame[name].isin(limits).to_numpy()
    if not isinstance(limits, list | tuple) or len(limits) != 2:
        raise YourcastError(f"{name}s must be a first and a last {name}, not {limits!r}.")
    first, last = (settings.optional(settings.whole, f"Each of {name}s", x) for x in limits)
    low, high = -np.inf if first is None else first, np.inf if last is None else last
    return frame[name].between(low, high).to_numpy()


def regrouped(frame: pd.DataFrame, ages: object) -> tuple[pd.DataFrame, list[Note]]:
    if not isinstance(ages, Real | Iterable) or isinstance(ages, str):
        raise YourcastError(f"Age groups must be a width or a list of lower bounds, not {ages!r}.")
    width = 0 if isinstance(ages, Iterable) else settings.whole("The width", ages, least=1)
    given = [] if width else [settings.whole("Each age", age, 0) for age in settings.listed(ages)]
    parts, notes = [], []
    for _, rows in frame.groupby("cause", observed=True):
        first = rows["age"].to_numpy()
        have = np.unique(first)
        wanted = np.arange(0, have[-1] + 1, width) if width else np.unique(given).astype(int)
        if not len(wanted) or wanted[0] > have[0]:
            raise YourcastError(
                f"The age groups {listing(wanted)} leave out age {have[0]}.\n"
                "Start them there, or select the ages first."
            )
        bounds = np.append(have[0], wanted[(wanted > have[0]) & (wanted <= have[-1])])
        if len(inside := np.setdiff1d(bounds, have)):
            raise YourcastError(
                f"No age group starts at {inside[0]}, and groups cannot be split.\n"
                f"Choose lower bounds from: {listing(have, most=30)}."
            )
        part, found = layouts.regrouped(rows, layouts.next_bounds(first), bounds)
        parts.append(part)
        notes += found
    return pd.concat(parts, ignore_index=True), notes


def members(frame: pd.DataFrame, name: str, groups: object) -> pd.DataFrame:
    """A row for each label and what it becomes. Labels in no group stay as they are."""
    if not isinstance(groups, Mapping):
        raise YourcastError(
            f"{PLURALS[name]} must be a table from new names to lists of labels, not {groups!r}."
        )
    pairs = []
    for group, wanted in groups.items():
        labels = _labels(frame, name, wanted)
        total = next((label for label in labels if is_total(label, name)), None)
        if total and len(labels) > 1:
            raise YourcastError(
                f"'{group}' would count deaths twice, since '{total}' holds the others.\n"
                "Leave it out of the group."
            )
        pairs += [(label, as_text(group)) for label in labels]
    rest = frame[name].cat.categories.difference([label for label, _ in pairs])
    for group in dict.fromkeys(group for _, group in pairs):
        marginal = name != "cause" and (is_total(group, name) or is_unknown(group, name))
        if group in rest or (marginal and len(rest) + len(groups) > 1):
            problem = "is in the data already" if group in rest else "would be left out as a total"
            raise YourcastError(f"The {name} '{group}' {problem}.\nChoose another name.")
    return pd.DataFrame([*pairs, *zip(rest, rest, strict=True)], columns=[name, "\0group"])


def merged(frame: pd.DataFrame, name: str, pairs: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    totals = find_totals(frame)
    twice = tuple(
        str(group)
        for group, labels in pairs.groupby("\0group")[name]
        if len(counted_once(labels.tolist(), name, totals)) < len(labels)
    )
    text = "These seem to count deaths twice, since one of their members holds those of another"
    rows, notes = _added(frame, name, pairs)
    return rows, notes + noted(text, twice)


def with_totals(frame: pd.DataFrame, totals: Totals) -> tuple[pd.DataFrame, list[Note]]:
    """With a total of the areas and one of the sexes. What the data lack of them is added up."""
    notes: list[Note] = []
    for name, added in ADDED_TOTALS.items():
        labels = sorted(frame[name].unique())
        tops = counted_once(labels, name, totals)
        total = tops[0] if len(tops) == 1 else added
        others = [label for label in labels if label != total and not is_total(label, name)]
        if len(parts := counted_once(others, name, totals)) < 2:
            continue
        if "deaths" not in frame and "rate" in frame:
            if total in labels:
                continue
            raise YourcastError(
                f"The {PLURALS[name]} have no total, and rates alone cannot be added up.\n"
                "Add the population with --exposure FILE, or exposure= in yourcast.read."
            )
        rows = frame[frame[name].isin(parts)]
        rows, spared = _with_spared_sexes(rows, parts) if name == "sex" else (rows, [])
        sums, found = _added(rows, name, pd.DataFrame({name: parts, "\0group": total}))
        given = frame[frame[name] == total]
        whole = _completed(given, sums)
        if whole.count().sum() > given.count().sum():
            done = "completed from" if len(given) else "added as"
            text = f"The {name} '{total}' is {done} the sum of"
            notes += [Note(text, tuple(sorted(parts))), *spared, *found]
            frame = pd.concat([frame[frame[name] != total], whole], ignore_index=True)
            frame = frame.astype(dict.fromkeys(LABELS, "category"))
    return frame, notes


def _with_spared_sexes(rows: pd.DataFrame, sexes: list[str]) -> tuple[pd.DataFrame, list[Note]]:
    """A sex that never has some cause at some age has no deaths from it, but still has people."""
    kinds = rows[["sex", "cause", "age"]].drop_duplicates().assign(occurs=True)
    cells = rows.drop(columns=["sex", "exposure"], errors="ignore")
    cells = cells.drop_duplicates([key for key in CELL if key != "sex"])
    spared = cells.merge(pd.DataFrame({"sex": sexes}), how="cross")
    spared = spared[spared[list(CELL)].merge(kinds, how="left")["occurs"].isna().to_numpy()]
    if spared.empty:
        return rows, []
    if "exposure" in rows:
        keys = ["area", "sex", "age", "year"]
        people = rows.groupby(keys, observed=True, as_index=False)["exposure"].max()
        spared = spared.merge(people, how="left", on=keys)
    spared[spared.columns.intersection(["deaths", "rate"])] *= 0
    places = sorted(set(spared["sex"] + ", " + spared["cause"].astype(str)))
    text = "In the sum of the sexes, these have no deaths at ages for which they have no rows"
    return pd.concat([rows, spared], ignore_index=True), noted(text, places)


def _completed(given: pd.DataFrame, sums: pd.DataFrame) -> pd.DataFrame:
    """The sums fill the gaps of a total only if they agree with the rest of it."""
    if given.empty:
        return sums
    own, added = (
        rows.astype(dict.fromkeys(LABELS, str)).set_index(list(CELL)) for rows in (given, sums)
    )
    count = "deaths" if "deaths" in own else "exposure"
    both = pd.concat([own[count], added[count]], axis=1).dropna().sum().to_numpy()
    if abs(both[1] - both[0]) > LARGEST_GAP * both[0]:
        return given
    return own.combine_first(added).reset_index()


def _added(frame: pd.DataFrame, name: str, pairs: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    rows = frame.merge(pairs, on=name)
    group = rows.pop("\0group")
    # A cause that no area has at some sex and age cannot occur there, and so is not missing.
    scope = [group, *(rows[key] for key in ("sex", "age") if name == "cause")]
    parts = rows.groupby(scope, observed=True)[name].transform("nunique").to_numpy()
    if name == "area":
        # An area is no missing part in the years before it was made, or after it was merged.
        cells = rows[["area"]].assign(group=group).drop_duplicates()
        cells = cells.merge(rows[["year"]].drop_duplicates(), how="cross")
        cells["exists"] = existing(rows, group, cells)
        own = cells.groupby(["group", "year"])["exists"].transform("sum").where(cells["exists"])
        found = (
            rows[["area", "year"]].assign(group=group).merge(cells.assign(parts=own), how="left")
        )
        kept = found["exists"].to_numpy()
        rows, group, parts = rows[kept], group[kept], found["parts"].to_numpy()[kept]
    share = 1 / parts
    rows = rows.assign(**{name: group}).astype(dict.fromkeys(LABELS, "category"))
    if name != "cause":
        return add_up(rows, share)
    if "exposure" in rows:
        most = rows.groupby(list(CELL), observed=True)["exposure"].transform("max")
        if (differs := rows["exposure"] < most * (1 - 1e-3)).any():
            raise YourcastError(
                f"The causes to merge differ in exposure for "
                f"{describe_row(rows, int(np.argmax(differs)))}.\nGive them the same population."
            )
    return add_up(rows, share, ("deaths", "rate"))


def merged_links(links: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """Merged areas have their members' neighbours, each with the greatest of its weights."""
    for end in ("area", "neighbour"):
        links = links.merge(pairs.set_axis([end, "group"], axis=1), on=end)
        links[end] = links.pop("group")
    links[["area", "neighbour"]] = np.sort(links[["area", "neighbour"]].to_numpy(), axis=1)
    apart = links[links["area"] != links["neighbour"]]
    return apart.groupby(["area", "neighbour"], as_index=False)["weight"].max()


def _labels(frame: pd.DataFrame, name: str, wanted: object) -> list[str]:
    labels = [as_text(label) for label in settings.listed(wanted)]
    available: Collection[str] = frame[name].cat.categories.tolist()
    if not labels:
        raise YourcastError(f"A list of {PLURALS[name]} is empty.\nName at least one.")
    for label in (labels := standard_sexes(labels) if name == "sex" else labels):
        if label not in available:
            hint = suggestion(label, available)
            raise YourcastError(f"The data have no {name} '{label}'. {hint}")
    return list(dict.fromkeys(labels))
