"""Small seeded data of every shape, the models to fit to them, and the tables to ask for."""

from functools import cache

import numpy as np
import pandas as pd

import yourcast as yc
from tests.helpers import expecting

CELL = ["area", "sex", "cause", "age", "year"]
FIRST, THROUGH, TO = 1980, 2009, 2024
# Years that start a period too, so that every shape has them.
LAST_FITTED, LAST = 2005, 2020
GROUPS = [0, 10, 30, 50, 60, 70, 80, 90]
SHAPES = ("plain", "periods", "single ages", "closed", "late start", "small", "rates", "totals")
MODELS = {
    "auto": yc.Auto("log(tobacco)"),
    "map": yc.GirosiKing("year + log(tobacco)"),
    "pooled": yc.Pooled("year + log(tobacco)"),
    "poisson": yc.Poisson("year + log(tobacco)"),
    "lee-carter": yc.LeeCarter(),
    "random-walk": yc.RandomWalk(),
    "bayes-apc": yc.BayesAPC(cohort="none"),
    "empirical": yc.LeastSquares("year + log(tobacco)", intervals="empirical"),
    "average": yc.Average(
        [yc.LeastSquares("year + log(tobacco)"), yc.Pooled("log(tobacco) + year")]
    ),
}
# Each shape meets several models, and each model several shapes.
PAIRS = [
    *zip(SHAPES, MODELS, strict=False),
    *zip(SHAPES, [*MODELS][::-1], strict=False),
    ("totals", "auto"),
    ("totals", "lee-carter"),
]
TABLES = {
    "forecast": {},
    "life_expectancy": {"age": [0, 60]},
    "life_table": {},
    "standardised_rates": {},
    "total_deaths": {},
    "population": {"over": "age"},
    "change_in_deaths": {"years": (LAST_FITTED, LAST)},
    "change_in_life_expectancy": {"years": (LAST_FITTED, LAST)},
    "chance_of_dying": {},
    "years_of_life_lost": {},
    "qx": {},
    "annuity": {"age": 60, "term": 10},
}
NEED_PEOPLE = ("total_deaths", "population", "change_in_deaths", "years_of_life_lost")
# What these data rightly give rise to, whatever the law.
EXPECTED = expecting(
    "Life expectancy takes the last age group to be open, but it ends at 89",
    "Many zeros were taken as half a death",
    "Annuities are blank for cohorts",
)


def rows(shape="plain", causes=(), through=THROUGH, seed=0):
    """Two areas and sexes whose people age by cohort. ``causes`` share out all deaths."""
    rng, ages, years = np.random.default_rng(seed), np.arange(100), np.arange(FIRST, TO + 1)
    births, frames = 60 if shape == "small" else 20_000, []
    for area, size in {"North": 1.0, "South": 0.6}.items():
        tobacco = np.exp(np.cumsum(rng.normal(0, 0.08, len(years))))
        for sex, risk in {"female": 0.8, "male": 1.2}.items():
            trend = (
                np.exp(-0.015 * (years - FIRST) + rng.normal(0, 0.01, len(years))) * tobacco**0.3
            )
            rates = np.outer(1e-3 + 4e-5 * np.exp(0.095 * ages), risk * trend)
            people = np.empty(rates.shape)
            people[:, 0] = size * births * np.exp(rates[0, 0] - rates[:, 0].cumsum())
            for t in range(1, len(years)):
                older = people[:-1, t - 1] * np.exp(-rates[:-1, t - 1] + rng.normal(0, 0.002))
                people[:, t] = [size * births * rng.normal(1, 0.01), *older]
            for cause, share in (dict(causes) or {"all": 1}).items():
                index = pd.MultiIndex.from_product(
                    [[area], [sex], [cause], ages, years], names=CELL
                )
                columns = {"deaths": rng.poisson(share * rates * people), "exposure": people}
                columns["tobacco"] = tobacco + 0 * people
                frames.append(pd.DataFrame({n: x.ravel() for n, x in columns.items()}, index))
    frame = pd.concat(frames).reset_index()
    if shape == "single ages":
        frame["age"] = frame.age.clip(upper=85)
    else:
        frame["age"] = np.array(GROUPS)[np.searchsorted(GROUPS, frame.age, "right") - 1]
    if shape == "periods":
        frame["year"] -= frame.year % 5
    frame = frame.groupby(CELL, as_index=False).agg(
        {"deaths": "sum", "exposure": "sum", "tobacco": "mean"}
    )
    frame.loc[frame.year > through, ["deaths", "exposure"]] = np.nan
    if shape == "periods":
        frame["year"] = [f"{year}-{year + 4}" for year in frame.year]
    elif shape == "late start":
        frame = frame.query("area == 'North' or year >= 1990")
    elif shape == "rates":
        frame = frame.eval("rate = deaths / exposure").drop(columns=["deaths", "exposure"])
    return frame


def panel(shape, **options):
    data = yc.read(rows(shape, **options), totals="keep" if shape == "totals" else "drop")
    return data.select(ages=(0, 80)) if shape == "closed" else data


@cache
def fitted(shape, model):
    return MODELS[model].fit(panel(shape), jobs=1)


def future_population(shape="plain"):
    """The true one, in the layout of the data."""
    frame = rows("plain" if shape == "rates" else shape, through=TO)
    return frame[["area", "sex", "age", "year", "exposure"]]


def options_for(shape, seed):
    """Some of the options that all tables share, chosen at random among those that make sense."""
    rng = np.random.default_rng(seed)
    options = {"exposure": "projected"}
    if shape == "rates" or rng.random() < 0.4:
        options = {"exposure": future_population(shape)}
    elif rng.random() < 0.5:
        options["migration"] = 0
    if shape == "totals":
        options["coherent"] = [["sex"], ["area"], ["area", "sex"]][rng.integers(3)]
    return options


def believed(fit, sd=0.0, **labels):
    """With a life expectancy in the last year that is a little above the forecast."""
    labels = {"area": "North", "sex": "male", **labels}
    mean = fit.life_expectancy(draws=100, **labels).set_index("year").life_expectancy_upper_80[LAST]
    return fit.given(yc.Belief("life_expectancy", year=LAST, mean=mean, sd=sd, **labels)), mean
