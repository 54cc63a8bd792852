"""The words that people use for our columns, and for their units."""

import re
from collections.abc import Mapping
from functools import lru_cache

from yourcast.data.labels import (
    MARGINS,
    MEASURES,
    SEX_WORDS,
    UNLABELLED,
    sexes_in,
    vocabulary,
    words,
)

QUANTITIES = (*MEASURES, "qx", "lx")
_PER = (
    r"\b(per|pour|por|je|pro|na|на) (?P<per>10{1,3}(?: ?000)+|1(?: ?000)+|100k|hundred thousand"
    r"|thousand|mill?e?|million)\b|‰|\b(promille|1 ?000 ?n?[qm] ?x)\b"
)
_THOUSANDS = (
    r"(?<!\d )\b(thousands?|(1 ?)?000 ?s|[xи] ?1 ?000|milliers|miles|milhares|migliaia|tausend"
    r"|tusen(tal)?|tusinde?|tys|тыс\w*)\b|\bin 1 ?000\b"
    r"|(?<!\d )\b1 ?000 (pers|people|inhab|einw|hab)|^\D* (1 ?)?000$|千人|천명"
)
_DEATHS = (
    r"muertes|defunciones|fallecidos|fallecimientos|décès|sterbefa?e?lle|todesfa?e?lle"
    r"|gestorbenen?|døde|dødsfall?d?|döda|dödsfall|dánir|kuolleet|decessi|morti|[óo]bitos|zgony"
    r"|overledenen|sterfgevallen|zemřelí|zomretí|umrli|halálozás(ok)?|умерши[ех]|померлих"
    r"|死亡(人口|[者人]?[数數]?)|사망자(수)?"
)
_PEOPLE = (
    r"población|habitantes|habitants|\w*bevoe?lkerung(ss?tand(es)?)?|einwohner(zahl)?|bevolking"
    r"|befolkning(en)?|(middel)?folketall?|(medel)?folkmängd(en)?|(middel)?folkemengde|väestö"
    r"|(meðal)?mannfjöldi|(keski)?väkiluku|popolazione|população|ludność|népesség|населени[ея]"
    r"|pop ?est(imate)?s?|(総|平均)?人口|인구"
)
_DYING = (
    r"(1 ?000 ?|\d\d?|n)? ?q ?x|probabilit(y|ies) of (death|dying)|(death|mortality) probabilit\w+"
    r"|sterbe ?wahr ?schein ?lichkeit\w*|quotients? de mortalité|probabilità di morte"
    r"|sterftekans\w*|probabilidade?s? de m(ue|o)rte|riesgo de muerte|dödsrisk\w*|死亡確率"
)
_ALIVE = (
    r"l ?x|survivors|number (surviving|alive)|über ?lebende|survivants|sopravviventi|supervivientes"
)
_SYNONYMS = vocabulary(
    area=r"(area|country|region|state|province|county|district|municipality|location|territory"
    r"|nation|entity|geo|geography|country or area|land|pays|pais)( ?(name|code|id))?"
    r"|iso ?[23]?( code)?|pop ?name",
    sex=r"(sex|gender|sexe|sexo|geschlecht)( ?(name|code|label))?",
    cause=r"(underlying )?(causes?( of death)?|disease|icd ?(10)?)( ?(name|code|group))?|cod",
    age=r"ages?( ?(group|grp|class|band|range|interval|category|cat|start|from|years?|in years"
    r"|at death)s?)?( name| label)?|.* age groups?|single year (ages|of age)|alter|alder|edad",
    year=r"(calendar |reference |registration )?years?( of (death|registration|occurrence))?"
    r"|yr|period|time( period)?|date|jahr|annee|ano",
    deaths=r"((number|no|num|n|count|total|observed|registered|all)( of)? ?)?deaths?"
    r"( (counts?|number|n|total|registrations|registered))?|dx",
    exposure=r"((total|mid ?year|mean|average|resident) )?(exposures?|populations?|pops?|popn)"
    r"( (size|counts?|estimates?|total|(at|to) risk|mid ?year))?"
    r"|person ?years?( (at risk|lived))?|pyrs?|py",
    qx=rf"({_DYING})\b.*",
    lx=_ALIVE,
    rate=r"(((crude|central|age specific) )?((deaths?|mortality) )?rates?|n?mx|mortality)"
    r"( (per [\d\w]|‰).*)?|deaths per \d.*|deaths per (hundred|thousand|million).*",
    value=r"(obs )?values?|val|counts?|number|n|valeur|valore?|wert|anzahl|antall?|aantal|nombre"
    r"|hodnota|wartość|liczba|значение|число|cuenta|cantidad",
    neighbour=r"neighbou?r(ing)?s?( (area|country|region|name|code))?",
    weight=r"weights?|proximity",
)
_CASES = (
    r"((number|no|n|count) (of )?)?((new|incident|cancer|observed) )*cases( (counts?|number|n))?"
    r"|(case|incidence) (counts?|numbers?)|(nuevos )?casos|(nouveaux )?cas|neuerkrankungen"
)
# The day on which people were counted, by the side of mid-year that the year's other count is on.
_DAYS = {
    -1: r"31(st)? (de )?(12|xii|(de[csz]|dic|grud|pros|joulu|дек)\w*)|dec\w* 31(st)?"
    r"|end of (the )?year|year end|jahresende\w*|12月31日\w*",
    1: r"0?1(st|er|o)? (de )?(ja+n|ene|gen|stycz|ledn|tammi|янв)\w*|jan\w* 0?1(st)?|01 01"
    r"|1 1 \d{4}|(start|beginning) of (the )?year|jahres(beginn|anfang)|1月1日\w*",
    0: r"0?1(st)? ?july?|july? ?0?1(st)?|30(th)? ?june?|june? ?30(th)?",
}
_DAY = "|".join(_DAYS.values())
# These yield to the words above, since a table may well hold them as covariates.
_SECOND_CHOICES = vocabulary(
    sex=r"kon|køn|kjønn|kyn|sukupuoli",
    age=r"aldur|ika|altersgruppe|grupo de edad|(groupe|classe) d ages?",
    year=r"a?ar|anio|vuosi",
    deaths=rf"((numero de|nombre de|anzahl( der)?|antal|antall) )?({_DEATHS})|{_CASES}",
    exposure=rf"({_PEOPLE}|population moyenne)( (total|media))?|({_DAY}) pop(ulation)?"
    rf"|((total|resident) )?pop(ulation)? ((on|at|as of|as at) )?(the )?({_DAY})",
)
# Words anywhere in a header or a title.
_HINTS = vocabulary(
    age=r"^x$|ages?|agegr\w*|alter\w*|[aå]lder\w*|\w*edad(es)?|età|idade|leeftijd\w*|ikä\w*|wiek|věk|kor"
    r"|возраст\w*|年[齢龄齡]\w*|연령\w*",
    sex=r"sex[eo]?|gender|ges(chle|la)cht|sesso|k[öø]n|kjønn|płeć|pohlaví|пол|性[別别]|성별",
    year=r"years?|time|dates?|period\w*|jahre?|stichtag|zeit|ann[oi]|années?|a[ñn]os?|jaar|år|tid"
    r"|rok|év|год|[時年](?![齢龄齡])\w?|시점",
    area=r"areas?|countr(y|ies)|regi[oó]\w*|(?<!united )states?|provin\w+|count(y|ies)|districts?"
    r"|municip\w+|geo\w*|territor\w+|(bundes)?l[aä]nd(er)?|\w*kreise?|[kc]antone?s?|gemein(de|te)n?"
    r"|[kc]omm?un(e|en|er|es|i|idad\w*)?|d[ée]part[ae]ment\w*|län|fylke|område|alue|maakunta|kunta"
    r"|województw\w|kraje?|okres|prefectures?|cit(y|ies)|регион\w*|област\w+|都道府県|地[域区]|시도(별)?",
    cause=r"(?<!all )caus(es?|as?)|icd ?\d*|c[il][ed] ?10|diagnos\w+|\w*ursachen?|\w*orsak\w*"
    r"|\w*årsa[gk]\w*|\w*oorza\w+|kuolemansyy|przyczyn\w|причин\w|死因\w*",
    birth=r"births?|born|cohorte?|geburt\w*|jahrgang|naissance|nacimiento|nasci\w+|f[öø]dsel\w*"
    r"|födelse\w*|geboorte\w*|citizenship|origin",
    code=r"code?s?|codigo|codice|kode?|id|iso ?\d?|flags?|decimals",
    name=r"names?|label|text|nom|nombre|nome|navn|namn|naam|nazwa|název|bezeichnung",
    indicator=r"indicat\w+|indikator\w*|indic|measures?|variables?|statistics?|series|contents?",
    power=r"unit mult\w*|power ?code|scalar id",
    week=r"weeks?|\w*wochen?|semaines?|semanas?|settiman[ae]|vecka|uge|uke|viikko|недел\w",
    month=r"months?|monate?|mois|mes(es|e|i)?|maand(en)?|måna?e?d(er)?|kuukau\w+|месяц\w*",
    quarter=r"quarters?|[qk][uvw]arta+le?|trimestr\w+",
    day=r"days?|tage?n?|jours?|días?|giorn[oi]|dag(en|ar|e|er)?|дн\w+",
    rate=r"rates?|n?m ?x|taux|tasas?|taxas?|tass[oi]|\w*(sterbe|mortalitäts)(rate|ziffer)n?|死亡率",
    qx=_DYING,
    lx=_ALIVE,
    deaths=rf"deaths?|dxt?|{_DEATHS}",
    exposure=rf"exposures?|^ext$|populations?|pops?|popn|person years|{_PEOPLE}",
    life_table=r"life ?tables?|sterbetafeln?|tab(les?|las?) de mortali\w+|tavol[ae] di mortalità"
    r"|tábuas?|livslängdstabell\w*|overlevingstafels?|生命表",
    derived=r"percent\w*|per cent|prozent|pourcentage|porcentaje|shares?|proportions?|ratios?|log"
    r"|changes?|growth|increase|standardi\w+|adjusted|density|excess|upper|lower|margin|errors?",
    subject=r"expectancy|expectation|lebens ?erwartung|esp[ée]ran\w+|speranza|births|\w*migra\w+"
    r"|marriages|fertility|dalys?|yl[ld]s?|prevalence",
)


@lru_cache(4096)
def column_meaning(header: str) -> str | None:
    """Which of our columns a header names. A unit or a footnote mark may follow it."""
    second = None if scale_in(header) < 1 else _meaning(header, _SECOND_CHOICES)
    return None if symbol(header) == "Lx" else _meaning(header, _SYNONYMS) or second


def is_measure(header: str) -> bool:
    """Whether a column, once it has been named, holds deaths, people or what gives a rate."""
    return header in MEASURES or column_meaning(header) in ("qx", "lx")


def is_second_choice(header: str) -> bool:
    """Whether a header has its meaning only in a table that lacks a plainer one."""
    return bool(column_meaning(header)) and not _meaning(header, _SYNONYMS)


def counts_cases(header: str) -> bool:
    return _meaning(header, {"cases": _CASES}) is not None


def symbol(header: str) -> str | None:
    """A life table's function, such as qx of ``nq(x)``. The second ``lx`` of a table is Lx."""
    found = re.fullmatch(r"[n\d]?[ _]?([a-z])[ _]?\(?(x)(?:, ?[nt])?\)?( \(\d\))?", header, re.I)
    is_lived = found and (found[1] + found[2] == "Lx" or (found[1] in "lL" and found[3]))
    return "Lx" if is_lived else found and f"{found[1].lower()}x".replace("tx", "Tx")


def _meaning(header: str, synonyms: Mapping[str, str]) -> str | None:
    whole = words(header)
    if "%" in whole:
        return None
    bare = words(re.sub(r"[(\[].*?[)\]]|[¹²³]|\W(in )?(thousands|millions)$", " ", header))
    code = words(header.partition(": ")[0]) if re.match(r"[A-Z_]+: \D+$", header) else whole
    for text in (whole, code, whole if symbol(header) else bare):  # N(x) is no N with a remark.
        for name, pattern in synonyms.items():
            if re.fullmatch(pattern, text):
                return name
    return None


@lru_cache(4096)
def hints_in(text: str) -> frozenset[str]:
    """What a header, a label or a title speaks of."""
    plain = words(text)
    found = {name for name, pattern in _HINTS.items() if re.search(rf"\b({pattern})\b", plain)}
    return frozenset(found | ({"derived"} if "%" in plain else set()))


def scale_in(text: str) -> float:
    """The factor that undoes a stated unit, such as "per 100,000" or "in thousands"."""
    plain = words(text)
    if found := re.search(_PER, plain):
        per = (found["per"] or "").replace(" ", "")
        named = {"100k": 1e5, "hundredthousand": 1e5, "million": 1e6}
        return 1 / (float(per) if per.isdecimal() else named.get(per, 1e3))
    if re.search(_THOUSANDS, plain):
        return 1e3
    return 1e6 if re.search(r"(?<!\d )\bmillions?\b", plain) else 1


def day_in(text: str) -> int | None:
    """-1 for a count at the end of the year, 1 for its start and 0 for its middle."""
    return next(
        (side for side, day in _DAYS.items() if re.search(rf"\b({day})\b", words(text))), None
    )


def measure_in(text: str) -> str | None:
    """Which of `QUANTITIES` a name or title says that its numbers are, if it says one."""
    found = hints_in(text).intersection(QUANTITIES)
    if "qx" in found:
        return "qx" if "rate" not in found or re.search(r"q ?x\b", words(text)) else None
    if "rate" in found or scale_in(text) < 1:
        return "rate"
    return min(found) if len(found) == 1 else None


def sex_in(text: str, initials: bool = True) -> str | None:
    letters = [sex for sex in SEX_WORDS if initials and sex[0] in words(text).split()]
    if len(found := sexes_in(text) or letters) == 1:
        return found[0]
    both = re.search(rf"\b(both|{MARGINS['both']}|{MARGINS['total']})\b", words(text))
    return UNLABELLED if found or both else None


def rest_of(name: str) -> str:
    """A name without its words for a measure or a sex: "UK" of "UK male deaths"."""
    parts = re.findall(r"[^\s_,()]+", name)
    return " ".join(part for part in parts if not all(map(_is_known, words(part).split())))


def _is_known(word: str) -> bool:
    return bool(word in ("sexes", "person", "years") or measure_in(word) or sex_in(word))
