"""The Human Mortality Database's period text files, for one country or many."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from yourcast.data.labels import UNLABELLED
from yourcast.messages import Note, YourcastError, noted
from yourcast.readers.format import Database, Reading
from yourcast.readers.formats.delimited import read_table
from yourcast.readers.text import opening, read_bytes
from yourcast.tidying import columns
from yourcast.tidying.headers import sex_in
from yourcast.tidying.structure import unpivot
from yourcast.tidying.table import RawTable

_KINDS = {
    "deaths": "Deaths",
    "rate": "Death rates",
    "life table": "Life tables?",
    "exposure": "Exposure[- ]to[- ]risk|Exposures?",
    "population": "Population size",
}
_TITLE = re.compile(
    rf'"?(?P<area>[^\r\n]+?)\s*[,;\t]\s*(?P<kind>{"|".join(_KINDS.values())})\s*\('
    r"(?:(?P<basis>period|cohort),? ?)?"
    r"(?:(?P<ages>\d+)x(?P<years>\d+)|(?P<lexis>lexis)[^)]*|abridged|\d-year)\)"
    r'(?:[ ,;\t"]*(?P<sex>females?|males?|total|both))?',
    re.I,
)
_MEASURE_OF = {
    "deaths": "deaths",
    "rate": "rate",
    "life table": "rate",
    "exposure": "exposure",
    "population": "exposure",
}
_KEYS = ["area", "sex", "age", "year"]
# Each in order of preference.
_OUTCOMES = ("deaths", "rate", "life table")
_POPULATIONS = ("exposure", "population")

_FILE = re.compile(
    r"(?<![a-z])(c?(deaths|exposures?|mx)|pop(ulation)?|[fmb]?lt(per|coh)?|life ?(tables?)?)"
    r"(?![a-z]).*\.(txt|csv|tsv)(\.gz)?$",
    re.I,
)
_DEEPEST = 3


@dataclass(frozen=True)
class _Title:
    path: Path
    area: str
    kind: str
    grid: tuple[int, int]  # The widths of periods and of age groups.
    sex: str | None  # Only a life table has one.
    by_cohort: bool
    by_triangle: bool


def _title_of(path: Path) -> _Title | None:
    if not (found := _TITLE.match(opening(read_bytes(path)))):
        return None
    return _Title(
        path,
        " ".join(found["area"].split()),
        next(kind for kind, said in _KINDS.items() if re.fullmatch(said, found["kind"], re.I)),
        (int(found["years"] or 1), int(found["ages"] or 1)),
        sex_in(found["sex"] or ""),
        (found["basis"] or "").lower() == "cohort",
        bool(found["lexis"]),
    )


def _table_of(file: _Title) -> RawTable:
    given = read_table(read_bytes(file.path), f"{file.path.parent.name}/{file.path.name}")
    if file.by_cohort:
        raise given.error(
            "it is a cohort file, whose years are years of birth",
            "Download the period files Deaths_1x1.txt and Exposures_1x1.txt instead.",
        )
    measure = _MEASURE_OF[file.kind]
    table = columns.named(given, ["age", "year"])
    if file.kind == "life table":
        table = _rates(table, file.sex)
    else:
        sexes = {header: sex for header in table.frame if (sex := sex_in(header))}
        table = unpivot.stacked(table, [*sexes]).relabelled("heading 1", sexes) if sexes else table
        table = table.renamed({"heading 1": "sex", "value": measure})
    table.require(("year", "age", "sex", measure))
    # Beside wider groups, or alone, a bare number is a single year of age.
    ages = table.texts("age", lambda text: re.sub(r"^(\d+)$", r"\1-\1", text))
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
    return table.assign(sex=sex, rate=table.frame["mx"])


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


def _best_in_folder(folder: Path, with_exposure: bool) -> list[_Title]:
    """Each country's finest files, by period if there are any."""
    found = _titles(p for depth in range(_DEEPEST) for p in sorted(folder.glob("*/" * depth + "*")))
    periods = sorted((file for file in found if not file.by_cohort), key=lambda file: file.area)
    countries = [list(files) for _, files in groupby(periods, lambda file: file.area)]
    chosen = [file for files in countries for file in _finest(files, with_exposure)]
    return chosen or _best_populations(periods) or found[:1]


def _best_populations(files: Iterable[_Title]) -> list[_Title]:
    """The best file of exposure or population for each country."""
    best: dict[str, _Title] = {}
    found = (file for file in files if file.kind in _POPULATIONS and not file.by_cohort)
    for file in sorted(found, key=lambda f: (_POPULATIONS.index(f.kind), f.grid, f.by_triangle)):
        best.setdefault(file.area, file)
    return list(best.values())


def _with_partner(file: _Title) -> list[_Title]:
    """A file, and the exposure beside it. Rates can do without, so take none that is inexact."""
    if file.kind not in _OUTCOMES or file.by_cohort:
        return [file]
    beside = _titles(sorted(file.path.parent.iterdir()))
    return [file, *_partner(file, [f for f in beside if "deaths" in file.kind or _fits(f, file)])]


def _titles(paths: Iterable[Path]) -> list[_Title]:
    return [t for p in paths if _FILE.search(p.name) and p.is_file() and (t := _title_of(p))]


def _fits(exposure: _Title, outcome: _Title) -> bool:
    return (exposure.kind, exposure.grid) == ("exposure", outcome.grid)


def _partner(outcome: _Title, files: list[_Title]) -> list[_Title]:
    """Exposure on the same grid, or else on a finer one, or else the population."""
    own = [file for file in files if file.area == outcome.area]
    finer = [f for f in own if f.grid[0] in (1, outcome.grid[0]) and f.grid[1] <= outcome.grid[1]]
    return _best_populations(file for file in own if _fits(file, outcome)) or _best_populations(
        finer
    )


def _finest(files: list[_Title], with_exposure: bool) -> list[_Title]:
    def shortfall(file: _Title) -> tuple[object, ...]:
        partner = _partner(file, files) if with_exposure else []
        lacks = (not partner, not any(_fits(exposure, file) for exposure in partner))
        for_both_sexes = file.sex == UNLABELLED
        return *lacks, _OUTCOMES.index(file.kind), for_both_sexes, file.grid, file.by_triangle

    outcomes = sorted((file for file in files if file.kind in _OUTCOMES), key=shortfall)
    if not outcomes:
        return []
    # Life tables come in a file for each sex.
    best = {f.sex: f for f in reversed(outcomes) if shortfall(f) == shortfall(outcomes[0])}
    return [*best.values(), *(_partner(outcomes[0], files) if with_exposure else [])]


def files(path: Path, start: bytes, reading: Reading) -> list[Path]:
    """The files to read: in a folder, each country's finest, or else one file and its partner."""
    if path.is_dir():
        return [file.path for file in _best_in_folder(path, reading.with_exposure)]
    if not (named := _TITLE.match(opening(start)) and _title_of(path)):
        return []
    return [file.path for file in _with_partner(named)] if reading.with_exposure else [path]


def read(paths: Sequence[Path], reading: Reading) -> list[RawTable]:
    found = [file for path in paths if (file := _title_of(path))]
    exposed = {file.area for file in found if file.kind in _POPULATIONS}
    lacking = tuple(sorted({file.area for file in found} - exposed)) if exposed else ()
    notes = [Note("Read as files of the Human Mortality Database, leaving out their totals")]
    notes += noted("Left out, for lack of an Exposures file", lacking)
    found = [file for file in found if file.area not in lacking]
    found = [file for file in found if _MEASURE_OF[file.kind] == reading.measure] or found
    if {"deaths", "rate"} <= {_MEASURE_OF[file.kind] for file in found}:
        raise YourcastError(
            f"{paths[0].parent} has rates but no deaths for some countries.\n"
            "Download each country's Deaths file."
        )
    first, *others = map(_table_of, found)
    return [first.with_frame(first.frame, *notes), *others]


FORMAT = Database(files, read)
