"""The names of our columns, and what the labels of areas, sexes and causes mean."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

import numpy as np
import pandas as pd

LABELS = ("area", "sex", "cause")
CELL = (*LABELS, "age", "year")
COUNTS = ("deaths", "exposure")
COLUMNS = (*CELL, *COUNTS)
MEASURES = (*COUNTS, "rate")
UNLABELLED = "all"
ORDER = ("sex", "cause", "area", "age", "year")
Population = tuple[str, str, str]

SEX_WORDS = {
    "male": r"males?|m[ae]n|boys?|hommes?|masculin|masculino|hombres?|manner|mannlich|mænd",
    "female": r"females?|wom[ae]n|girls?|femmes?|feminin|fem[ei]nino|mujer|mujeres|frauen|weiblich"
    r"|kvinder",
}
_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?( (all )?(ages|years|causes|deaths))?|both( sexes| genders)?|persons"
    r"|all( (ages?|age groups|years|sexes|genders|persons|areas|regions|countries))?"
    r"|all causes?( of death)?|males? and females?|sum|overall|insgesamt|ensemble|i alt"
)
_ALL_DEATHS = re.compile(
    r"(all|total)( ?causes?)?( (of )?(deaths?|mortality))?( combined| together)?( a00 [yz]\d\d)?"
    r"|deaths from all causes|toutes causes|todas las causas|alle todesursachen"
)
_BOTH_SEXES = ("t", "b", "mf", "bothsexes", "allsexes")
_UNKNOWN = re.compile(
    r"(age )?(unknown|unspecified|not (stated|known|specified|reported|recorded))( ages?| sex)?|unk"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))


class Place(str):
    """The name of a population, cross section or cell, which knows its ``population``."""

    population: Population

    def at(self, detail: str) -> "Place":
        place = Place(f"{self}, {detail}")
        place.population = self.population
        return place


def describe(
    area: str, sex: str, cause: str, age: int | None = None, year: int | None = None
) -> Place:
    """A population, cross section or cell as messages name it."""
    parts = [label for label in (area, sex, cause) if label != UNLABELLED]
    parts += [] if age is None else [f"age {age}"]
    parts += [] if year is None else [str(year)]
    place = Place(", ".join(parts) or "the population")
    place.population = area, sex, cause
    return place


def describe_row(frame: pd.DataFrame, row: int) -> str:
    area, sex, cause = (frame[n].iloc[row] if n in frame else UNLABELLED for n in LABELS)
    age, year = (frame[n].iloc[row] if n in frame else None for n in ("age", "year"))
    return describe(area, sex, cause, age, year)


def as_text(value: object) -> str:
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    text = "" if value is None else str(value).translate(_INVISIBLE)
    return " ".join(unicodedata.normalize("NFC", text).split())


@lru_cache(4096, typed=True)
def words(text: str) -> str:
    """Text in lower case, without accents or punctuation."""
    bare = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", str(text)))
    return " ".join(re.findall(r"[^\W_]+|%", bare.casefold()))


def standard_sexes(labels: Collection[str]) -> list[str]:
    """Words and initials as ``male`` and ``female``. Other labels stay as they are."""
    plain = [words(label) for label in labels]
    initials = dict.fromkeys("fwk", "female") | {"m": "male"}
    if "h" in plain:  # Hombre and mujer, or homme and femme.
        initials |= {"h": "male", "m": "female"}
    return [
        initials.get(text)
        or next((s for s, p in SEX_WORDS.items() if re.fullmatch(p, text)), label)
        for text, label in zip(plain, labels, strict=True)
    ]


def is_total(label: str, column: str = "") -> bool:
    text = words(label)
    if column == "area" and len(text) <= 3 and label.isupper():
        return False  # A code, such as SUM.
    if column == "cause" and _ALL_DEATHS.fullmatch(text):
        return True
    return bool(_TOTAL.fullmatch(text)) or (column == "sex" and text in _BOTH_SEXES)


def is_unknown(label: str, column: str = "") -> bool:
    text = words(label)
    if column == "area" and len(text) <= 3:
        return False
    return bool(_UNKNOWN.fullmatch(text)) or (column != "area" and text in ("ns", "u"))
