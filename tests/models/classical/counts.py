"""Small tables of deaths whose true log rates are known."""

import numpy as np
import pandas as pd

import yourcast as yc


def table(ages=range(60, 68), years=range(1990, 2006), exposure=1e5, seed=0, bend=0.0, **labels):
    """Lee-Carter rates with a cohort wave. ``bend`` curves the trend, and ``truth`` is a column."""
    age, year = (x.ravel() for x in np.meshgrid(ages, years, indexing="ij"))
    time, older = year - 1998, (age - np.mean(ages)) / max(np.ptp(ages), 1)
    kappa = -0.02 * time + bend * time**2 + 0.04 * np.sin(2 * time)
    truth = -4 + 2 * older + (1 - older) * kappa + 0.05 * np.sin((year - age) / 2)
    deaths = np.random.default_rng(seed).poisson(exposure * np.exp(truth)).astype(float)
    columns = {"deaths": deaths, "exposure": float(exposure), "truth": truth}
    return pd.DataFrame({**labels, "age": age, "year": year, **columns})


def changed(rows, where, **values):
    return rows.assign(**{name: rows[name].mask(rows.eval(where), v) for name, v in values.items()})


def fit(model, rows, **arguments):
    return model.fit(yc.Panel(rows), **{"to": 2012, "jobs": 1, **arguments})
