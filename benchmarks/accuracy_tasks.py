"""The backtests on real data that `accuracy.py` runs."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

POPULATION = ["area", "sex", "cause"]
FEWEST_FITTED_YEARS, FEWEST_SCORED_YEARS = 15, 3


@dataclass(frozen=True)
class Task:
    """``rows`` picks the data, and ages below ``youngest`` are fitted but not scored.

    With ``alone``, each area is fitted by itself. ``sparse`` counts are scored by deviance.
    """

    about: str
    file: str
    origin: int
    horizon: int = 10
    rows: str = "age >= 0"
    neighbours: str | None = None
    formula: str | None = None
    alone: bool = False
    sparse: bool = False
    youngest: int = 0

    def data(self, folder: Path) -> pd.DataFrame:
        table = pd.read_csv(folder / self.file, dtype={"area": str}).query(self.rows)
        table = table[table["year"] <= self.origin + self.horizon]
        years = table.dropna(subset="deaths")[[*POPULATION, "year"]].drop_duplicates()
        counts = years.assign(past=years["year"] <= self.origin).groupby(POPULATION)["past"]
        fitted, scored = counts.sum(), counts.size() - counts.sum()
        enough = (fitted >= FEWEST_FITTED_YEARS) & (scored >= FEWEST_SCORED_YEARS)
        return table.merge(enough[enough].index.to_frame(index=False))


def hmd(origin: int, since: int, horizon: int = 10, areas: str = "") -> Task:
    rows, about = f"age <= 95 and year >= {since}", f"all causes in 20 countries, from {since}"
    if areas:
        rows += f" and area in {areas.split()}"
        about = f"all causes from {since}, each alone: {', '.join(areas.split())}"
    return Task(about, "hmd_5x1.csv.gz", origin, horizon, rows, alone=bool(areas))


def causes(about: str, file: str, origin: int, horizon: int, names: str, rows: str) -> Task:
    about = f"{about}: {', '.join(names.split()).replace('_', ' ')}"
    return Task(about, file, origin, horizon, f"cause in {names.split()} and {rows}")


GRAPH = "book/neighbours.csv"
NORDIC, WHO = ("3 Nordic countries", "nordic_causes.csv.gz"), ("WHO", "who_causes.csv.gz")
LUNG = Task("the book's male lung cancer", "book/lung_male.csv.gz", 1990, neighbours=GRAPH)
BREAST = Task("the book's breast cancer", "book/breast_female.csv.gz", 1990, neighbours=GRAPH)
SINGLE = Task("20 countries in single ages", "hmd_single_ages.csv.gz", 1999, 17, "age <= 99")
LATER_SINGLE = replace(SINGLE, origin=2006, horizon=13, rows="age <= 99 and year >= 1965")
OLDEST = "the same fit, scored from age 80"
TURBULENT = Task("12 causes in Russia and Ukraine", "russia_ukraine_causes.csv.gz", 1990)
LIVER = Task(
    "liver cancer in 16 registries", "liver_incidence.csv.gz", 1997, rows="age >= 30", sparse=True
)
COUNTIES = Task(
    "21 Swedish counties", "sweden_counties.csv.gz", 2005, rows="year >= 1975", sparse=True
)
PORTUGAL = Task(
    "278 Portuguese municipalities",
    "portugal.csv.gz",
    2009,
    rows="cause == 'all'",
    neighbours="portugal_neighbours.csv",
    sparse=True,
)

DEVELOPED_ON = {
    "lung": LUNG,
    "lung_covariates": replace(
        LUNG, about="the same, with GDP and tobacco", formula="log(gdp) + log(tobacco)"
    ),
    "breast": BREAST,
    "all_cause": hmd(2009, 1974),
    "all_cause_1995": hmd(1995, 1960),
    "thirty_years": hmd(1989, 1950, 30),
    "alone": hmd(1999, 1960, 20, "AUS DNK ESP FRA JPN POL SWE USA"),
    "single_ages": SINGLE,
    "oldest": replace(SINGLE, about=OLDEST, youngest=80),
    "nordic": causes(
        *NORDIC,
        2004,
        10,
        "lung_cancer circulatory stroke respiratory suicide transport digestive",
        "age >= 25 and year >= 1969",
    ),
    "who": causes(
        *WHO, 2006, 9, "circulatory homicide infectious neoplasms respiratory", "age >= 0"
    ),
    "turbulent_1990": TURBULENT,
    "turbulent_2003": replace(TURBULENT, origin=2003),
    "incidence": LIVER,
    "counties": COUNTIES,
    "portugal": PORTUGAL,
}
SET_ASIDE = {
    "lung_1980": replace(LUNG, origin=1980),
    "breast_1980": replace(BREAST, origin=1980),
    "all_cause_2002": hmd(2002, 1967),
    "thirty_years_1979": hmd(1979, 1950, 30),
    "alone_others": hmd(1994, 1955, 20, "BEL CZE DEUTW FIN GBR HUN NLD NOR"),
    "single_ages_2006": LATER_SINGLE,
    "oldest_2006": replace(LATER_SINGLE, about=OLDEST, youngest=80),
    "nordic_others": causes(
        *NORDIC, 1998, 10, "cancer external stomach_cancer infectious homicide", "age >= 25"
    ),
    "who_others": causes(
        *WHO,
        2008,
        7,
        "digestive endocrine external_excl_homicide genitourinary nervous",
        "age >= 0",
    ),
    "turbulent_1982": replace(TURBULENT, origin=1982),
    "turbulent_2008": replace(TURBULENT, origin=2008, horizon=6),
    "incidence_1992": replace(LIVER, origin=1992),
    "counties_1995": replace(COUNTIES, origin=1995, rows="year >= 1969"),
    "portugal_lung": replace(
        PORTUGAL,
        about="lung cancer in the same, from age 35",
        origin=2012,
        rows="cause != 'all' and age >= 35",
    ),
}
