"""The words that people use for our columns, and for their units."""

import re
from collections.abc import Mapping
from functools import lru_cache

from yourcast.data.labels import SEX_WORDS, UNLABELLED, words

_PER = r"per (100 ?000|100k|10 ?000|1 ?000 ?000|1 ?000|hundred thousand|thousand|million)\b"
_SYNONYMS = {
    "area": r"(area|country|region|state|province|county|district|municipality|location|territory"
    r"|nation|entity|geo|geography|country or area|land|pays|pais)( ?(name|code|id))?"
    r"|iso ?[23]?( code)?|pop ?name",
    "sex": r"(sex|gender|sexe|sexo|geschlecht)( ?(name|code|label))?",
    "cause": r"(underlying )?(causes?( of death)?|disease|icd ?(10)?)( ?(name|code|group))?|cod",
    "age": r"ages?( ?(group|grp|class|band|range|interval|category|cat|start|from|years?|in years"
    r"|at death)s?)?( name| label)?|.* age groups?|single year (ages|of age)|alter|alder|edad",
    "year": r"(calendar |reference |registration )?years?( of (death|registration|occurrence))?"
    r"|yr|period|time( period)?|date|jahr|annee|ano",
    "deaths": r"((number|no|num|n|count|total|observed|registered|all)( of)? ?)?deaths?"
    r"( (counts?|number|n|total|registrations|registered))?|dx",
    "exposure": r"((total|mid ?year|mean|average|resident) )?(exposures?|populations?|pops?|popn)"
    r"( (size|counts?|estimates?|total|(at|to) risk|mid ?year))?"
    r"|person ?years?( (at risk|lived))?|pyrs?|py",
    "rate": rf"(((crude|central|age specific) )?((deaths?|mortality) )?rates?|n?mx|mortality)"
    rf"( {_PER}.*)?|deaths {_PER}.*",
    "value": r"(obs )?values?|val|counts?|number|n",
    "neighbour": r"neighbou?r(ing)?s?( (area|country|region|name|code))?",
    "weight": r"weights?|proximity",
}
_CASES = (
    r"((number|no|n|count) (of )?)?((new|incident|cancer|observed) )*cases( (counts?|number|n))?"
    r"|(case|incidence) (counts?|numbers?)|(nuevos )?casos|(nouveaux )?cas|neuerkrankungen"
)
_DAY = (
    r"(0?1(st)? jan(uary)?|jan(uary)? 0?1(st)?|31(st)? dec(ember)?|dec(ember)? 31(st)?"
    r"|(end|start|beginning) of (the )?year|year end"
    r"|0?1(st)? ?july?|july? ?0?1(st)?|30(th)? ?june?|june? ?30(th)?)"
)
# These yield to the words above, since a table may well hold them as covariates.
_SECOND_CHOICES = {
    "sex": r"kon|køn|kjønn|kyn|sukupuoli",
    "age": r"aldur|ika|altersgruppe|grupo de edad|(groupe|classe) d ages?",
    "year": r"a?ar|anio|vuosi",
    "deaths": r"((numero de|nombre de|anzahl( der)?|antal|antall) )?(muertes|defunciones"
    r"|fallecidos|fallecimientos|deces|sterbefa?e?lle|todesfa?e?lle|gestorbenen?|døde|dødsfall?d?"
    rf"|doda|dodsfall|danir|kuolleet)|{_CASES}",
    "exposure": r"poblacion( (total|media))?|habitantes|habitants|population moyenne"
    r"|(durchschnitts)?bevoe?lkerung(sstand)?|einwohner(zahl)?|befolkning|(middel)?folketall?"
    r"|(medel)?folkmangd|(middel)?folkemengde|(meðal)?mannfjoldi|vaesto|(keski)?vakiluku"
    rf"|((total|resident) )?pop(ulation)? ((on|at|as of|as at) )?(the )?{_DAY}"
    rf"|{_DAY} pop(ulation)?",
}
_MEASURE_WORDS = {
    "rate": rf"(death |mortality )?rates?|mx|{_PER}",
    "deaths": r"deaths?|dx",
    "exposure": r"exposures?|populations?|pops?|popn|person years",
}


@lru_cache(4096)
def column_meaning(header: str) -> str | None:
    """Which of our columns a header names. A unit or a footnote mark may follow it."""
    second = None if scale_in(header) < 1 else _meaning(header, _SECOND_CHOICES)
    return _meaning(header, _SYNONYMS) or second


def is_second_choice(header: str) -> bool:
    """Whether a header has its meaning only in a table that lacks a plainer one."""
    return column_meaning(header) != _meaning(header, _SYNONYMS)


def counts_cases(header: str) -> bool:
    return _meaning(header, {"cases": _CASES}) is not None


def _meaning(header: str, synonyms: Mapping[str, str]) -> str | None:
    whole = words(header)
    if "%" in whole:
        return None
    bare = words(re.sub(r"[(\[].*?[)\]]|[¹²³]|\W(in )?(thousands|millions)$", " ", header))
    for text in (whole, bare):
        for name, pattern in synonyms.items():
            if re.fullmatch(pattern, text):
                return name
    return None


def scale_in(text: str) -> float:
    """The factor that undoes a stated unit, such as "per 100,000" or "in thousands"."""
    plain = words(text)
    if per := re.search(_PER, plain):
        named = {"100k": 1e5, "hundred thousand": 1e5, "thousand": 1e3, "million": 1e6}
        return 1 / (named.get(per[1]) or float(per[1].replace(" ", "")))
    if re.search(r"\b(thousands?|(1 ?)?000 ?s|x ?1 ?000)\b|^\D* (1 ?)?000$", plain):
        return 1e3
    return 1e6 if re.search(r"\bmillions?\b", plain) else 1


def measure_in(text: str) -> str | None:
    """What a name or title says that its numbers are, if it says one thing."""
    found = [name for name, pattern in _MEASURE_WORDS.items() if _has(pattern, words(text))]
    return found[0] if len(found) == 1 or "rate" in found else None


def sex_in(text: str) -> str | None:
    found = [sex for sex, pattern in SEX_WORDS.items() if _has(f"{pattern}|{sex[0]}", words(text))]
    if not found and _has("both|persons|total", words(text)):
        return UNLABELLED
    return found[0] if len(found) == 1 else None


def rest_of(name: str) -> str:
    """A name without its words for a measure or a sex: "UK" of "UK male deaths"."""
    known = "|".join(
        [*_MEASURE_WORDS.values(), *SEX_WORDS.values(), "[mf]|both|sexes|persons|total"]
    )
    parts = re.findall(r"[^\s_,()]+", name)
    return " ".join(p for p in parts if re.sub(rf"\b({known})\b", "", words(p)).strip())


def _has(pattern: str, text: str) -> bool:
    return re.search(rf"\b({pattern})\b", text) is not None
