"""The United Nations' World Population Prospects: workbooks, and the long CSV files."""

import re

import pandas as pd

from yourcast.data.ages import OPEN, age_label
from yourcast.data.labels import UNLABELLED, words
from yourcast.messages import listing
from yourcast.readers import published
from yourcast.readers.format import Download, Reading
from yourcast.tidying.age_groups import age_span, is_age, undated
from yourcast.tidying.headers import sex_in
from yourcast.tidying.keys import year_of
from yourcast.tidying.table import RawTable

_AREA = "(major area )?region (subregion )?country or area"
_CODE = "loc ?id|(country|location) code"
_YEAR = "time|period|year|reference date.*"
_AGE = ("age ?grp", "age x")
_RATE = "mx|central death rate.*"
_BY_SEX = re.compile(r"(pop|death)s?(male|female|total)")
_LETTERHEAD = re.compile(r"population division|world population prospects|suggested citation")
_LAST_ESTIMATES = {"2015": 2015, "2017": 2015, "2019": 2020, "2022": 2021, "2024": 2023}
_FIRST_AGGREGATE = 900  # Lower codes are those of countries and areas.
_THOUSAND = 1000


def recognises(table: RawTable) -> bool:
    long = all(published.header(table, name) for name in (_CODE, "location", _AGE[0]))
    return bool(published.header(table, _YEAR)) and (long or bool(published.header(table, _AREA)))


def read(table: RawTable, reading: Reading) -> RawTable:
    table = _with_countries(_with_one_variant(table))
    about = _LETTERHEAD.sub("", words(f"{table.title} {table.name} {table.caption}"))
    area = published.chosen(table, reading, "area", _AREA, "location") or ""
    years = table.texts(published.chosen(table, reading, "year", _YEAR) or "", _period)
    keys = pd.DataFrame({"area": table.texts(area), "year": years})
    if sex := published.header(table, "sex"):
        keys["sex"] = table.texts(sex)
    if age := published.header(table, *_AGE):
        ages = table.texts(age)
        frame = _from_long(table, keys.assign(age=ages.map(_age_labels(ages.unique().tolist()))))
    else:
        labels = _age_labels([header for header in table.frame if is_age(header)])
        if len(labels) < 2:
            raise table.error("it is not by age", "Download the deaths or population by age.")
        frame = published.stacked(table, keys, "age", labels, _measure(table, about, reading))
    if "sex" not in frame:
        frame["sex"] = _sex(table, about)
    # A region that belongs to two groupings is listed in each.
    frame = frame.drop_duplicates()
    counts = frame.columns.intersection(["deaths", "exposure"])
    source = "a file of the World Population Prospects" + ", in thousands" * len(counts[:1])
    read = published.rebuilt(table, frame, source)
    read = read.assign(**{name: frame[name] * _THOUSAND for name in counts})
    if "deaths" in frame and not (frame["deaths"] % 1 > 0).any() and frame["deaths"].min() < 10:
        text = "deaths are rounded to thousands, which spoils small counts; use the UN's workbook"
        read = read.noting(text, serious=True)
    if re.search(r"\b(population)?1 ?january", about):
        dated = read.frame.rename(columns={"exposure": "population on 1 January"})
        return read.with_frame(dated)
    return _without_projections(read, table) if {"deaths", "rate"} & set(frame) else read


def _with_one_variant(table: RawTable) -> RawTable:
    if not (header := published.header(table, "variant")):
        return table
    variants = table.texts(header, words)
    kept = variants.isin(["estimates", "medium", "medium variant", ""])
    if variants.nunique() == 1 or kept.all():
        return table
    if not kept.any():
        problem = f"it has the variants {listing(variants.unique())}"
        raise table.error(problem, "Use the file of estimates, or keep the rows of one variant.")
    table = table.with_frame(table.frame[kept])
    return table.noting("other variants are left out", variants[~kept].unique())


def _with_countries(table: RawTable) -> RawTable:
    """Drop the headings among the rows, and the regions if there are countries."""
    if kind := published.header(table, "type|loc ?type ?name"):
        heading = table.texts(kind, words) == "label separator"
        table = table.with_frame(table.frame[~heading])
    if not (code := published.header(table, _CODE)):
        return table
    regions = table.numbers(code) >= _FIRST_AGGREGATE
    if regions.all() or not regions.any():
        return table
    names = table.texts(published.header(table, _AREA, "location") or code)
    table = table.with_frame(table.frame[~regions])
    return table.noting("regions and other groups are left out", names[regions].unique())


def _period(text: str) -> str:
    """The UN's periods run from the middle of one year to the middle of another."""
    found = re.fullmatch(r"(\d{4}) ?[-–—] ?(\d{4})", text)
    return f"{found[1]}-{int(found[2]) - 1}" if found else text


def _age_labels(given: list[str]) -> dict[str, str]:
    """Labels that say where groups end. Of bare lower bounds, the last is open."""
    spans = {text: age_span(undated(text) or text) for text in given}
    firsts = sorted({span[0] for span in spans.values() if span})
    labels = {text: text for text in given}
    for text, span in spans.items():
        if span and not span[1]:
            end = next((first for first in firsts if first > span[0]), OPEN)
            if end < OPEN or span[0] >= 80:
                labels[text] = age_label(span[0], end)
    return labels


def _from_long(table: RawTable, keys: pd.DataFrame) -> pd.DataFrame:
    if rate := published.header(table, _RATE):
        return keys.assign(rate=table.numbers(rate))
    sexes: dict[str, dict[str, object]] = {}
    for header in table.frame:
        if found := _BY_SEX.fullmatch(words(header).replace(" ", "")):
            name = "deaths" if found[1] == "death" else "exposure"
            sexes.setdefault(found[2], {})[name] = table.numbers(header)
    if not sexes:
        remedy = "Download the deaths, the population or the life tables, by age."
        raise table.error("it has no column such as DeathMale, PopMale or mx", remedy)
    _refuse_shares(table, words(table.name))
    return pd.concat(keys.assign(sex=sex, **values) for sex, values in sexes.items())


def _measure(table: RawTable, about: str, reading: Reading) -> str:
    _refuse_shares(table, about)
    if re.search(r"\bdeaths\b", about):
        return "deaths"
    if re.search(r"\bpopulation\b", about) or (reading.measure == "exposure" and not table.title):
        return "exposure"
    raise table.error(
        "neither its title nor its name says that it holds deaths or a population",
        "Use the UN's file of deaths or of population by age, with its title lines.",
    )


def _refuse_shares(table: RawTable, about: str) -> None:
    if re.search(r"percent|\bratios?\b|\bper (100|1 000)\b", about):
        remedy = "Download the deaths or the population by age, in thousands."
        raise table.error("it holds percentages or ratios", remedy)


def _sex(table: RawTable, about: str) -> str:
    if "both sexes" in about:
        return UNLABELLED
    if sex := sex_in(" ".join(re.findall(r"\b(?:fe)?males?\b", about))):
        return sex
    remedy = "Keep the UN's title lines, or put male, female or both sexes in the file's name."
    raise table.error("nothing says which sex it is for", remedy)


def _without_projections(read: RawTable, given: RawTable) -> RawTable:
    """The medium variant goes on from the estimates with no mark, so the revision must tell."""
    header = published.header(given, "variant")
    if header and (given.texts(header, words) == "estimates").all():
        return read
    found = re.search(r"(?:wpp|prospects(?: the)?) ?(20\d\d)", words(f"{given.title} {given.name}"))
    last = _LAST_ESTIMATES.get(found[1]) if found else None
    ends = read.texts("year", lambda text: text[-4:]).map(year_of).astype(float)
    later = (ends > (last or min(_LAST_ESTIMATES.values()))).to_numpy()
    if not later.any():
        return read
    if not last or later.all():
        text = "it may hold the UN's projections, which are no observations; select the estimates"
        return read.noting(text, serious=True)
    return read.with_frame(read.frame[~later]).noting(f"projections after {last} are left out")


FORMAT = Download(recognises, read, ("area", "year"), sheet="estimates")
