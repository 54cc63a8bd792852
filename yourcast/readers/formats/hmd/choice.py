"""Which of the HMD's many files for a country to read."""

import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from yourcast.data.labels import UNLABELLED
from yourcast.readers.formats.hmd.titles import Title, title_of

# Each in order of preference.
OUTCOMES = ("deaths", "rate", "life table")
POPULATIONS = ("exposure", "population")

_FILE = re.compile(
    r"(?<![a-z])(c?(deaths|exposures?|mx)|pop(ulation)?|[fmb]?lt(per|coh)?|life ?(tables?)?)"
    r"(?![a-z]).*\.(txt|csv|tsv)(\.gz)?$",
    re.I,
)
_DEEPEST = 3


def in_folder(folder: Path, with_exposure: bool) -> list[Title]:
    """Each country's finest files, by period if there are any."""
    found = _titles(p for depth in range(_DEEPEST) for p in sorted(folder.glob("*/" * depth + "*")))
    periods = sorted((file for file in found if not file.by_cohort), key=lambda file: file.area)
    countries = [list(files) for _, files in groupby(periods, lambda file: file.area)]
    chosen = [file for files in countries for file in _finest(files, with_exposure)]
    return chosen or populations(periods) or found[:1]


def populations(files: Iterable[Title]) -> list[Title]:
    """The best file of exposure or population for each country."""
    best: dict[str, Title] = {}
    found = (file for file in files if file.kind in POPULATIONS and not file.by_cohort)
    for file in sorted(found, key=lambda f: (POPULATIONS.index(f.kind), f.grid, f.by_triangle)):
        best.setdefault(file.area, file)
    return list(best.values())


def with_partner(file: Title) -> list[Title]:
    """A file, and the exposure beside it. Rates can do without, so take none that is inexact."""
    if file.kind not in OUTCOMES or file.by_cohort:
        return [file]
    beside = _titles(sorted(file.path.parent.iterdir()))
    return [file, *_partner(file, [f for f in beside if "deaths" in file.kind or _fits(f, file)])]


def _titles(paths: Iterable[Path]) -> list[Title]:
    return [t for p in paths if _FILE.search(p.name) and p.is_file() and (t := title_of(p))]


def _fits(exposure: Title, outcome: Title) -> bool:
    return (exposure.kind, exposure.grid) == ("exposure", outcome.grid)


def _partner(outcome: Title, files: list[Title]) -> list[Title]:
    """Exposure on the same grid, or else on a finer one, or else the population."""
    own = [file for file in files if file.area == outcome.area]
    finer = [f for f in own if f.grid[0] in (1, outcome.grid[0]) and f.grid[1] <= outcome.grid[1]]
    return populations(file for file in own if _fits(file, outcome)) or populations(finer)


def _finest(files: list[Title], with_exposure: bool) -> list[Title]:
    def shortfall(file: Title) -> tuple[object, ...]:
        partner = _partner(file, files) if with_exposure else []
        lacks = (not partner, not any(_fits(exposure, file) for exposure in partner))
        return (
            *lacks,
            OUTCOMES.index(file.kind),
            file.sex == UNLABELLED,
            file.grid,
            file.by_triangle,
        )

    outcomes = sorted((file for file in files if file.kind in OUTCOMES), key=shortfall)
    if not outcomes:
        return []
    # Life tables come in a file for each sex.
    best = {f.sex: f for f in reversed(outcomes) if shortfall(f) == shortfall(outcomes[0])}
    return [*best.values(), *(_partner(outcomes[0], files) if with_exposure else [])]
