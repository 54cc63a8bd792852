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
# The range of a hidden count, and the share of deaths that were registered, with its sd.
LEAST, MOST = "deaths_least", "deaths_most"
REGISTERED, REGISTERED_SD = "share_registered", "share_registered_sd"
ABOUT_DEATHS = (LEAST, MOST, REGISTERED, REGISTERED_SD)
UNLABELLED = "all"
ORDER = ("sex", "cause", "area", "age", "year")
Population = tuple[str, str, str]


def unaccented(text: str) -> str:
    """Only the accents of alphabets go. In other scripts, marks are vowels."""
    return re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def vocabulary(**patterns: str) -> dict[str, str]:
    """Patterns that are written with their accents, to match what `words` makes of a text."""
    return {name: unaccented(pattern) for name, pattern in patterns.items()}


SEX_WORDS = vocabulary(
    male=r"males?|m[ae]n|boys?|hommes?|masc(ulin[oe]?)?|hombres?|varon(es)?|home(ns|m)|mae?nner|mann"
    r"|mae?nnlich|mænd|menn|mannen|miehet|karlar|maschi(o|le)?|uomini|mężczyźni|muži|moški|muškarci"
    r"|férfi(ak)?|bărbați|erkek|mehed|vyrai|vīrieši|мужчины|чоловіки|мъже|άνδρεσ|άρρενεσ|男性?|남자|남성",
    female=r"females?|wom[ae]n|girls?|femmes?|f[eé]m([ei]nin[oe]?)?|mujer(es)?|mulher(es)?|frau(en)?"
    r"|weiblich|kvin[dn]er|kvinnor|vrouw(en)?|naiset|konur|femmin(a|e|ile)|donne|kobiety|žen[ye]"
    r"|ženske|femei|kad[ıi]n|naised|moterys|sievietes|женщины|жінки|жени|γυναίκεσ|θήλεισ|女性?|여자|여성",
)
MARGINS = vocabulary(
    total=r"total[tei]?|totaal|(ins)?gesamt|zusammen|ensemble|i alt|yhteensä|samtals|ogółem|razem"
    r"|celkem|spolu|összesen|skupaj|ukupno|kokku|kopā|iš viso|toplam|всего|итого|всього|общо|σύνολο"
    r"|[合総总]?[計计]|総数|(합|총)?계",
    both=r"both( sexes| genders)?|persons|unisex|ambos( (los |os )?sexos)?|beide geschlechter"
    r"|(les )?deux sexes|båda könen|begge kjønn|obie płci|оба пола|男女計",
    unknown=r"unknown|unspecified|not (stated|known|specified|reported|recorded)|unbekannt|inconnu"
    r"|ohne angabe|no (consta|especificad[oa])|desconocid[oa]|ignorad[oa]|ignot[oa]|non indicat[oa]"
    r"|onbekend|okän[dt]|uoplyst|uoppgitt|tuntematon|nieustalony|неизвестно|不詳|(연령)?미상",
)
_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?( (all )?(ages|years|causes|deaths))?|all causes?( of death)?"
    r"|all( (ages?|age groups|years|sexes|genders|persons|areas|regions|countries))?|sum|overall"
    rf"|{MARGINS['total']}|{MARGINS['both']}"
)
_ALL_DEATHS = re.compile(
    r"(total )?(all|total)( ?causes?)?( (of )?(deaths?|mortality))?( combined| together)?"
    r"|deaths from all causes|toutes causes|todas las causas|alle todesursachen"
    r"|(.* )?a00( r99 v01)? [yz](8[5-9]|9\d)( (?![a-z]\d).*)?"
)
_BOTH_SEXES = ("t", "b", "mf", "bothsexes", "allsexes")
_UNKNOWN = re.compile(
    rf"((age|alter|edad|idade|eta) )?({MARGINS['unknown']})( ages?| sex| alder)?|unk"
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
    plain = " ".join(re.findall(r"[^\W_]+|[%‰]", unaccented(str(text)).casefold()))
    return re.sub(r"^([一-龥]) ([一-龥])$", r"\1\2", plain)  # Short Chinese words are spaced out.


def standard_sexes(labels: Collection[str]) -> list[str]:
    """Words and initials as ``male`` and ``female``. Other labels stay as they are."""
    plain = [words(label.replace("\ufffd", "a")) for label in labels]  # A damaged männlich.
    initials = dict.fromkeys("fwkж", "female") | dict.fromkeys("mм", "male")
    if "ferfi" in plain:  # Hungarian women would be an English "no".
        initials |= dict.fromkeys(["no", "nok"], "female")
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
    if column == "sex" and (text in _BOTH_SEXES or len(sexes_in(text)) == 2):
        return True
    return bool(_TOTAL.fullmatch(text) or re.fullmatch("males? and females?", text))


def sexes_in(text: str) -> list[str]:
    """The sexes that some text speaks of. The Isle of Man is no sex."""
    plain = re.sub(r"\bof man\b", "", words(text.replace("\ufffd", "a")))
    return [sex for sex, pattern in SEX_WORDS.items() if re.search(rf"\b({pattern})\b", plain)]


def is_unknown(label: str, column: str = "") -> bool:
    text = words(label)
    if column == "area" and len(text) <= 3:
        return False
    return bool(_UNKNOWN.fullmatch(text)) or (column != "area" and text in ("ns", "u"))
