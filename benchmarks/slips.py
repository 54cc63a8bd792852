"""Which slips in preparing a table the checks catch, and what the others cost."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from checks import warnings_of

import yourcast as yc

Slip = Callable[[pd.DataFrame], pd.DataFrame]
COUNTRIES, YEARS, OPEN_AGE = ("DNK", "ESP", "JPN", "POL", "USA"), (1990, 2019), 90
# A slip matters if it moves the last year's life expectancy by this many years.
HARMFUL = 0.25


def scaled(column: str, factor: float, where: str = "year > 0") -> Slip:
    return lambda t: t.assign(**{column: t[column].mask(t.eval(where), t[column] * factor)})


def moved(column: str, along: str, by: int, where: str = "year > 0") -> Slip:
    others = [key for key in ("sex", "age", "year") if key != along]

    def slip(t: pd.DataFrame) -> pd.DataFrame:
        shifted = t.groupby(others)[column].shift(by).fillna(t[column])
        return t.assign(**{column: t[column].mask(t.eval(where), shifted)})

    return slip


def taken(column: str, along: str, how: str, where: str = "year > 0") -> Slip:
    others = [key for key in ("sex", "age", "year") if key != along]
    return lambda t: t.assign(
        **{column: t[column].mask(t.eval(where), t.groupby(others)[column].transform(how))}
    )


def reversed_along(column: str, along: str, where: str = "year > 0") -> Slip:
    others = [key for key in ("sex", "age", "year") if key != along]

    def slip(t: pd.DataFrame) -> pd.DataFrame:
        turned = t.groupby(others)[column].transform(lambda x: x.to_numpy()[::-1])
        return t.assign(**{column: t[column].mask(t.eval(where), turned)})

    return slip


def cumulated(column: str, order: int) -> Slip:
    return lambda t: t.assign(**{column: t[::order].groupby(["sex", "year"])[column].cumsum()})


SLIPS: dict[str, Slip] = {
    "population of both sexes for men": taken("exposure", "sex", "sum", "sex == 'male'"),
    "deaths of both sexes for women": taken("deaths", "sex", "sum", "sex == 'female'"),
    "deaths of both sexes for each": taken("deaths", "sex", "sum"),
    "half of the people for each sex": taken("exposure", "sex", "mean"),
    "women's population for both": taken("exposure", "sex", "first"),
    "populations of the sexes swapped": reversed_along("exposure", "sex"),
    "the same from 2010": reversed_along("exposure", "sex", "year >= 2010"),
    "deaths of the sexes swapped": reversed_along("deaths", "sex"),
    "population's years reversed": reversed_along("exposure", "year"),
    "deaths' years reversed": reversed_along("deaths", "year"),
    "population of five years before": moved("exposure", "year", 5),
    "population of ten years before": moved("exposure", "year", 10),
    "population of the first year throughout": taken("exposure", "year", "first"),
    "mean population throughout": taken("exposure", "year", "mean"),
    "deaths one age group too old": moved("deaths", "age", 1),
    "deaths one age group too young": moved("deaths", "age", -1),
    "men's population one group too young": moved("exposure", "age", -1, "sex == 'male'"),
    "population slips a group from 2012": moved("exposure", "age", 1, "year >= 2012"),
    "last year's deaths copied": moved("deaths", "year", 1, "year == 2019"),
    "last three years' deaths copied": moved("deaths", "year", 3, "year >= 2017"),
    "deaths cumulated over ages": cumulated("deaths", 1),
    "population at each age and over": cumulated("exposure", -1),
    "population for each single age": scaled("exposure", 0.2, "5 <= age < 90"),
    "population doubled": scaled("exposure", 2),
    "deaths doubled": scaled("deaths", 2),
    "deaths of half a year": scaled("deaths", 0.5),
    "70% of deaths registered": scaled("deaths", 0.7),
    "70% of the population": scaled("exposure", 0.7),
    "open group lacks most deaths": scaled("deaths", 0.4, "age == 90"),
    "open group lacks most people": scaled("exposure", 0.4, "age == 90"),
    "open group has thrice the people": scaled("exposure", 3, "age == 90"),
    "deaths of one group doubled": scaled("deaths", 2, "age == 70"),
    "ages as the groups' ends": lambda t: t.assign(age=t["age"] + 4 * (t["age"] >= 5)),
    "ages numbered": lambda t: t.assign(age=t["age"].rank(method="dense").astype(int)),
    "ages five years too old": lambda t: t.assign(age=t["age"] + 5 * (t["age"] > 0)),
    "a group left out": lambda t: t[t["age"] != 60],
    "the last group but one left out": lambda t: t[t["age"] != 85],
    "the open group left out": lambda t: t[t["age"] != 90],
    "all groups from 75 left out": lambda t: t[t["age"] < 75],
}


def life_expectancy(panel: yc.Panel) -> np.ndarray:
    table = yc.RandomWalk().fit(panel, to=YEARS[1] + 1, progress=False).life_expectancy(draws=0)
    return table[table["year"] == YEARS[1]]["life_expectancy"].to_numpy()


def outcome(table: pd.DataFrame, right: np.ndarray) -> tuple[bool, float]:
    """Whether a warning or an error came, and otherwise the error in life expectancy."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", yc.YourcastWarning)
        try:
            panel = yc.Panel(table)
            if warnings_of(panel):
                return True, np.nan
            error = np.abs(life_expectancy(panel) - right).max()
        except yc.YourcastError:
            return True, np.nan
    return bool(said), np.nan if said else error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real data")
    whole = yc.read(parser.parse_args().data / "hmd_5x1.csv.gz").select(years=YEARS)
    rows = []
    for country in COUNTRIES:
        panel = whole.select(areas=country).regroup([0, 1, *range(5, OPEN_AGE + 1, 5)])
        table, right = panel.to_frame().astype({"sex": str}), life_expectancy(panel)
        rows += [(name, *outcome(slip(table), right)) for name, slip in SLIPS.items()]
    found = pd.DataFrame(rows, columns=["slip", "caught", "error"])
    print(found.groupby("slip", sort=False).agg({"caught": "sum", "error": "max"}).round(2))
    harmful = (found["error"] > HARMFUL).sum()
    print(f"{found['caught'].sum()} of {len(found)} are caught, and {harmful} do harm in silence.")
