"""The families of real data that forecasts are judged on, each from several origins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

POPULATION = ["area", "sex", "cause"]
CELL = [*POPULATION, "age", "year"]
FEWEST_FITTED_YEARS, MOST_FITTED_YEARS, FEWEST_SCORED_YEARS = 15, 36, 3


@dataclass(frozen=True)
class Family:
    """``rows`` picks the data. With ``alone``, each area is fitted by itself."""

    about: str
    file: str
    origins: Sequence[int]
    rows: str = "age >= 0"
    horizon: int = 10
    alone: bool = False
    sparse: bool = False

    def data(self, folder: Path, origin: int) -> pd.DataFrame:
        table = _read(folder / self.file).query(self.rows)
        table = table[table["year"].between(origin - MOST_FITTED_YEARS + 1, origin + self.horizon)]
        years = table.dropna(subset="deaths")[[*POPULATION, "year"]].drop_duplicates()
        counts = years.assign(past=years["year"] <= origin).groupby(POPULATION)["past"]
        fitted, scored = counts.sum(), counts.size() - counts.sum()
        enough = (fitted >= FEWEST_FITTED_YEARS) & (scored >= FEWEST_SCORED_YEARS)
        return table.merge(enough[enough].index.to_frame(index=False))


@cache
def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"area": str})[[*CELL, "deaths", "exposure"]]


def _among(column: str, names: str) -> str:
    return f"{column} in {names.split()}"


HMD, NATIONAL, NORDIC = "hmd_5x1.csv.gz", "age <= 95 and year <= 2019", "nordic_causes.csv.gz"
TEN = _among("area", "AUS DNK ESP FIN FRA HUN JPN POL SWE USA")
OTHERS = _among("cause", "circulatory stroke respiratory suicide transport digestive infectious")
CANCERS = _among("cause", "lung_cancer stomach_cancer")
CANCERS += " or (cause == 'breast_cancer' and sex == 'female')"

DEVELOPED_ON = {
    "all_cause": Family("all causes in 20 countries", HMD, range(1969, 2010, 5), NATIONAL),
    "thirty_years": Family("the same", HMD, range(1969, 1990, 10), NATIONAL, 30),
    "alone": Family(
        "ten of them, each alone", HMD, range(1974, 2000, 8), f"{NATIONAL} and {TEN}", 20, True
    ),
    "lung": Family("the book's male lung cancer", "book/lung_male.csv.gz", range(1972, 1991, 6)),
    "nordic": Family(
        "7 causes in 3 Nordic countries", NORDIC, range(1981, 2006, 8), f"age >= 25 and {OTHERS}"
    ),
    "cancers": Family(
        "3 cancers in each of them alone",
        NORDIC,
        range(1979, 1996, 8),
        f"age >= 25 and ({CANCERS})",
        20,
        True,
    ),
    "incidence": Family(
        "new liver cancers in 16 registries",
        "liver_incidence.csv.gz",
        range(1987, 1998, 5),
        "age >= 30",
        20,
        sparse=True,
    ),
    "turbulent": Family(
        "12 causes in Russia and Ukraine", "russia_ukraine_causes.csv.gz", range(1982, 2004, 7)
    ),
}
SET_ASIDE = {
    "breast": Family("the book's breast cancer", "book/breast_female.csv.gz", range(1972, 1991, 6)),
    "who": Family(
        "4 causes in 50 countries",
        "who_causes.csv.gz",
        (2005, 2009),
        _among("cause", "circulatory digestive neoplasms respiratory"),
    ),
    "counties": Family(
        "21 Swedish counties", "sweden_counties.csv.gz", range(1989, 2006, 8), sparse=True
    ),
}
