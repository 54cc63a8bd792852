"""Data in which log mortality rises by a known amount with the log of tobacco."""

import numpy as np
import pandas as pd

import yourcast as yc

EFFECT, THROUGH, TO = 0.4, 2004, 2014
YEARS = np.arange(1970, TO + 1)


def world(areas=2, sexes=("female", "male"), ages=(0, 40, 60, 80), lag=0, tobacco=None, seed=0):
    """``tobacco`` is by area and year. The column ``truth`` has the expected log rate."""
    rng = np.random.default_rng(seed)
    if tobacco is None:
        tobacco = 100 * np.exp(rng.normal(0, 0.25, (areas, len(YEARS))))
    names = [f"a{index:03}" for index in range(areas)]
    keys = ["area", "sex", "age", "year"]
    rows = pd.MultiIndex.from_product([names, sexes, ages, YEARS], names=keys).to_frame(index=False)
    area, time = np.searchsorted(names, rows.area), rows.year.to_numpy() - YEARS[0]
    rows["tobacco"], rows["exposure"] = tobacco[area, time], 1e6
    acting = np.log(tobacco[area, (time - lag).clip(0)] / 100)
    rows["truth"] = -7 + 0.06 * rows.age - 0.01 * time + EFFECT * acting
    deaths = rng.poisson(rows.exposure * np.exp(rows.truth))
    return rows.assign(deaths=np.where(rows.year <= THROUGH, deaths, np.nan))


def stopping_short(rows):
    return yc.Panel(rows[rows.year <= THROUGH])
