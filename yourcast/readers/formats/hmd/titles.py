"""What the first line of one of the HMD's files says that it holds."""

import re
from dataclasses import dataclass
from pathlib import Path

from yourcast.readers.text import opening, read_bytes
from yourcast.tidying.headers import sex_in

_KINDS = {
    "deaths": "Deaths",
    "rate": "Death rates",
    "life table": "Life tables?",
    "exposure": "Exposure[- ]to[- ]risk|Exposures?",
    "population": "Population size",
}
TITLE = re.compile(
    rf'"?(?P<area>[^\r\n]+?)\s*[,;\t]\s*(?P<kind>{"|".join(_KINDS.values())})\s*\('
    r"(?:(?P<basis>period|cohort),? ?)?"
    r"(?:(?P<ages>\d+)x(?P<years>\d+)|(?P<lexis>lexis)[^)]*|abridged|\d-year)\)"
    r'(?:[ ,;\t"]*(?P<sex>females?|males?|total|both))?',
    re.I,
)


@dataclass(frozen=True)
class Title:
    path: Path
    area: str
    kind: str
    grid: tuple[int, int]  # The widths of periods and of age groups.
    sex: str | None  # Only a life table has one.
    by_cohort: bool
    by_triangle: bool


def title_of(path: Path) -> Title | None:
    if not (found := TITLE.match(opening(read_bytes(path)))):
        return None
    return Title(
        path,
        " ".join(found["area"].split()),
        next(kind for kind, said in _KINDS.items() if re.fullmatch(said, found["kind"], re.I)),
        (int(found["years"] or 1), int(found["ages"] or 1)),
        sex_in(found["sex"] or ""),
        (found["basis"] or "").lower() == "cohort",
        bool(found["lexis"]),
    )
