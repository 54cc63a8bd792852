"""The WHO Mortality Database's raw files: deaths by cause code, population and country names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.data.ages import OPEN, age_labels
from yourcast.data.labels import UNLABELLED, words
from yourcast.messages import Note, YourcastError, noted
from yourcast.readers import icd
from yourcast.readers.format import Database, Reading
from yourcast.readers.formats.delimited import read_table
from yourcast.readers.text import opening, read_bytes
from yourcast.tidying.table import RawTable

# The ages at which columns 2 to 25 start. Column 1 is the total, and column 26 is unknown age.
AGES = np.array([0, 1, 2, 3, 4, *range(5, 100, 5)])
# For each Frmat: whether ages 1 to 4 are single, the width from age 5, and the open group.
_SHAPES = {
    0: (True, 5, 95),
    1: (True, 5, 85),
    2: (False, 5, 85),
    3: (True, 5, 75),
    4: (False, 5, 75),
    5: (False, 5, 70),
    6: (False, 5, 65),
    7: (False, 10, 75),
    8: (False, 10, 65),
}
LAYOUTS = {
    frmat: np.isin(AGES, [*range(5 if single else 2), *range(5, last + 1, width)])
    for frmat, (single, width, last) in _SHAPES.items()
}
_SEXES = {1: "male", 2: "female"}
_HEADERS = {"country", "frmat", "deaths1", "deaths26"}
_UNIT = ["country", "part", "year", "sex"]
_FILES = {"deaths": r"mort_?icd", "population": r"pop(\.|$)", "names": r"country_codes"}


def files(path: Path, start: bytes, reading: Reading) -> list[Path]:
    """A folder's files of deaths, or the one named, with the population and names beside them."""
    if not (path.is_dir() or set(words(opening(start)).split()) >= _HEADERS):
        return []
    folder = path if path.is_dir() else path.parent
    found = {kind: _named(folder, pattern) for kind, pattern in _FILES.items()}
    deaths = found["deaths"] if path.is_dir() else [path]
    return [*deaths, *found["population"][:1], *found["names"][:1]] if deaths else []


def read(paths: Sequence[Path], reading: Reading) -> list[RawTable]:
    causes = reading.causes
    reading.used.add(("icd", "causes"))
    population, names = (
        next((path for path in paths[1:] if re.match(_FILES[kind], path.name, re.I)), None)
        for kind in ("population", "names")
    )
    parts = [_by_cause(path, causes) for path in paths if path not in (population, names)]
    deaths = pd.concat(parts, ignore_index=True)
    deaths["area"] = _areas(deaths, names)
    notes = [Note("Read as the WHO Mortality Database's raw files")]
    if not causes:
        notes.append(Note("Only deaths from all causes are read; the setting icd adds causes"))

    def note(rows: pd.Series, text: str, serious: bool = True) -> None:
        years = deaths[rows].groupby("area")["year"].agg(["min", "max"])
        places = tuple(f"{area}, {a}" + f" to {b}" * (a < b) for area, a, b in years.itertuples())
        notes.extend(noted(text, places, serious))

    def without(rows: pd.Series, text: str, serious: bool = True) -> pd.DataFrame:
        note(rows, text, serious)
        return deaths[~rows]

    national = deaths["country"].isin(deaths["country"][deaths["part"] == ""])
    deaths = without(national & (deaths["part"] != ""), "Parts of countries are left out", False)
    deaths = without(~deaths["frmat"].isin(LAYOUTS), "Left out, for lack of ages")
    if reading.spreads_unknown:
        deaths = _with_unknown_spread(deaths)
        notes.append(Note("Deaths of unknown age or sex are spread in proportion"))
    whole = deaths[deaths["cause"] == UNLABELLED]
    unsexed = whole[~whole["sex"].isin(_SEXES)][1].sum()
    if lost := unsexed + whole[whole["sex"].isin(_SEXES)][26].sum():
        notes.append(Note(f"Deaths of unknown age or sex are left out: {lost:,.0f} in all"))
    deaths = deaths[deaths["sex"].isin(_SEXES)]
    for cause in [UNLABELLED, *causes]:
        text = f"Deaths from {cause} are unknown, since its codes do not suit the list used in"
        deaths = without((deaths["cause"] == cause) & ~deaths["known"], text)
        text = (
            f"Deaths from {cause} are unknown, since Y34 or a like residual code holds nearly all "
            "external deaths (a group of all of them, V01-Y89, is known) in"
        )
        note((deaths["cause"] == cause) & deaths["lumped"], text)
    if population and reading.with_exposure:
        people = _rows(population, "pop").drop_duplicates(_UNIT, keep="last")
        people = people[people["frmat"].isin(LAYOUTS)].set_index(_UNIT).add_prefix("pop ")
        deaths = deaths.join(people, on=_UNIT)
        deaths = without(deaths["pop frmat"].isna(), "Left out, for lack of population by age")
    if deaths.empty:
        reasons = " ".join(str(note) for note in notes if note.serious)
        raise YourcastError(f"{paths[0].name} has no deaths that can be used.\n{reasons}")
    return [RawTable(_long(deaths), paths[0].name, None, notes=tuple(notes))]


def _with_unknown_spread(rows: pd.DataFrame) -> pd.DataFrame:
    """Over the sexes at each age, and then over the ages. What has nowhere to go stays unknown."""
    counts, sexed = rows[list(range(2, 27))].copy(), rows["sex"].isin(_SEXES)
    keys = [rows[name] for name in ("country", "part", "year", "list", "frmat", "cause")]
    known, lost = (
        counts.mul(own, axis=0).groupby(keys).transform("sum") for own in (sexed, ~sexed)
    )
    counts[sexed] *= 1 + lost / known.where(known > 0, np.inf)
    counts[~sexed] *= known == 0
    aged, ageless = counts.drop(columns=26), counts.pop(26).fillna(0)
    total = aged.sum(axis=1)
    rows = rows.copy()
    rows[aged.columns] = aged.mul(1 + ageless / total.where(total > 0, np.inf), axis=0)
    rows[26], rows[1] = ageless * (total == 0), total + ageless
    return rows


def _named(folder: Path, pattern: str) -> list[Path]:
    """One file for each name, since a zip file often lies beside what was unpacked from it."""
    found = [p for p in sorted(folder.iterdir()) if re.match(pattern, p.name, re.I) and p.is_file()]
    return list({path.name.lower().split(".")[0]: path for path in reversed(found)}.values())[::-1]


def _rows(path: Path, prefix: str) -> pd.DataFrame:
    """The keys of each row, and its counts under the numbers 1 to 26."""
    table = read_table(read_bytes(path), path.name, ["Admin1", "SubDiv", "List"])
    table = table.with_frame(table.frame.rename(columns=lambda h: words(h).replace(" ", "")))
    counts = {number: f"{prefix}{number}" for number in range(1, 27)}
    table.require(["country", "admin1", "subdiv", "year", "sex", "frmat", *counts.values()])
    table.require_rows()
    rows = pd.DataFrame({name: table.numbers(name) for name in ("year", "sex", "frmat")})
    rows = rows.fillna(-1).astype(int)
    for name in table.frame.columns.intersection(["country", "admin1", "subdiv", "list", "cause"]):
        codes, texts = table.distinct(name)
        plain = [re.sub(r"(?<=^\d{3}) 0$|(?<=^\d{4}) 0$| ", "", words(t).upper()) for t in texts]
        rows[name] = np.array(plain, dtype=object)[codes]
    rows["part"] = (rows.pop("admin1") + " " + rows.pop("subdiv")).str.strip()
    if prefix == "deaths":
        table.require(["list", "cause"])
    return rows.join(pd.DataFrame({number: table.numbers(name) for number, name in counts.items()}))


def _by_cause(path: Path, causes: Mapping[str, list[icd.Codes]]) -> pd.DataFrame:
    """A row for each country, year, sex and cause. A code without a row had no deaths."""
    rows = _rows(path, "deaths")
    unit = rows.groupby([*_UNIT, "list"], sort=False).ngroup().to_numpy()
    units = rows.iloc[np.unique(unit, return_index=True)[1]][[*_UNIT, "list", "frmat"]]
    code, codes = pd.MultiIndex.from_frame(rows[["list", "cause"]]).factorize()
    counts = rows[list(range(1, 27))].to_numpy()
    vague = icd.lacks_external_detail(list(codes), code, unit, np.nansum(counts[:, 1:], axis=1))
    parts = []
    for cause, ranges in {UNLABELLED: [], **causes}.items():
        if ranges:
            held = np.array([any(r.holds(*c) for r in ranges) for c in codes])[code]
            divided = np.array([any(r.divides(*c) for r in ranges) for c in codes])[code]
            known = units["list"].map({name: _suits(ranges, name) for name in set(units["list"])})
            known &= np.bincount(unit, divided) == 0
        else:
            held = np.array([icd.TOTALS.get(name) == label for name, label in codes])[code]
            known = np.bincount(unit, held) > 0
        sums = np.zeros((len(units), counts.shape[1]))
        np.add.at(sums, unit[held], counts[held])
        needy = [name for name in set(units["list"]) if icd.needs_external_detail(ranges, name)]
        lumped = vague & units["list"].isin(needy).to_numpy()
        sums[lumped] = np.nan
        found = units.assign(cause=cause, known=known, lumped=lumped).reset_index(drop=True)
        parts.append(found.join(pd.DataFrame(sums, columns=range(1, 27))))
    return pd.concat(parts)


def _suits(ranges: list[icd.Codes], tabulation: str) -> bool:
    """Whether the list has codes of its own, or can tell apart all those of ICD-10."""
    own = [codes for codes in ranges if codes.tabulation == tabulation]
    general = [codes for codes in ranges if codes.tabulation is None]
    return bool(own) or (bool(general) and all(codes.applies_to(tabulation) for codes in general))


def _areas(rows: pd.DataFrame, names: Path | None) -> pd.Series:
    areas = rows["country"]
    if names:
        table = read_table(read_bytes(names), names.name)
        code, name = (table.labels(header) for header in table.frame.columns[[0, -1]])
        areas = areas.map(dict(zip(code, name, strict=True))).fillna(areas)
    return areas.mask(rows["part"] != "", areas + " (" + rows["part"] + ")")


def _long(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the age groups that a year's deaths and population have in common."""
    parts = []
    exposed = "pop frmat" in rows
    for formats, alike in rows.groupby(["frmat", "pop frmat"] if exposed else ["frmat"]):
        (starts,) = np.nonzero(np.logical_and.reduce([LAYOUTS[int(f)] for f in formats]))
        repeated = np.arange(len(alike)).repeat(len(starts))
        part = alike[["area", "sex", "cause", "year"]].iloc[repeated]
        part = part.assign(
            sex=part["sex"].map(_SEXES),
            age=np.tile(AGES[starts], len(alike)),
            end=np.tile(np.append(AGES[starts[1:]], OPEN), len(alike)),
            deaths=_grouped(alike[list(range(2, 26))], formats[0], starts),
        )
        if exposed:
            people = alike[[f"pop {number}" for number in range(2, 26)]]
            part["exposure"] = _grouped(people, formats[1], starts)
            part["deaths"] = part["deaths"].where(part["exposure"].notna())
        parts.append(part)
    frame = pd.concat(parts, ignore_index=True)
    frame["age"] = age_labels(frame["age"].to_numpy(), frame.pop("end").to_numpy())
    return frame


def _grouped(counts: pd.DataFrame, frmat: float, starts: np.ndarray) -> Floats:
    """Columns that the layout does not use are blank. A blank in one that it uses is unknown."""
    values = counts.to_numpy(dtype=float)
    values = np.where(LAYOUTS[int(frmat)], values, np.nan_to_num(values))
    return np.add.reduceat(values, starts, axis=1).ravel()


FORMAT = Database(files, read)
