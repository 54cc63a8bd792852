"""Deaths simulated from known effects."""

import numpy as np
import pandas as pd

AGES, YEARS = np.arange(40, 80, 5), np.arange(1960, 2020, 5)
AGE = -7 + 0.09 * (AGES - 40) - 0.0006 * (AGES - 60) ** 2
PERIOD = 0.15 * np.sin(np.arange(len(YEARS)) / 1.5) - 0.03 * np.arange(len(YEARS))
COHORT = 0.2 * np.cos(np.arange(len(AGES) + len(YEARS) - 1) / 2)
COHORT_OF = np.arange(len(AGES))[::-1, None] + np.arange(len(YEARS))
APC = AGE[:, None] + PERIOD + COHORT[COHORT_OF]
BETA = np.linspace(1.6, 0.4, len(AGES))
LEE_CARTER = AGE[:, None] + BETA[:, None] * 2 * PERIOD


def table(log_rates, people=1e6, scatter=0.0, seed=0, ages=AGES, years=YEARS, **columns):
    rng = np.random.default_rng(seed)
    rates = np.exp(log_rates + scatter * rng.normal(size=log_rates.shape))
    age, year = np.meshgrid(ages, years, indexing="ij")
    cells = {"age": age, "year": year, "deaths": rng.poisson(people * rates) * 1.0, **columns}
    flat = {name: np.broadcast_to(values, age.shape).ravel() for name, values in cells.items()}
    return pd.DataFrame(flat).assign(exposure=people)


def strata(people=1e6):
    """Three areas with levels 0, 0.2 and 0.4, and one epidemic among the young in 1970."""
    epidemic = 0.8 * (AGES[:, None] < 55) * (YEARS == 1970)
    shared = APC + epidemic + np.random.default_rng(9).normal(0, 0.05, APC.shape)
    areas = [table(shared + 0.2 * i, people, 0.01, i, area=name) for i, name in enumerate("ABC")]
    return pd.concat(areas, ignore_index=True)
