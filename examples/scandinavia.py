"""The cross-prediction study of Riebler, Held and Rue (2012, Table 1).

Half a century of one country's female deaths is hidden, and predicted by three models: from its
own other half by Lee-Carter and by an age-period-cohort model, and with the two other countries by
the correlated model.

    python examples/scandinavia.py scandinavia_female.csv.gz

The file has the Human Mortality Database's deaths and exposure for DNK, NOR and SWE, 1900-1999.
"""

import sys

import numpy as np
import pandas as pd

import yourcast as yc

HYPERPRIORS = {
    **{scale: {"shape": 1, "rate": 0.00005} for scale in ("age", "period", "cohort")},
    "overdispersion": {"shape": 1, "rate": 0.005},
}
MODELS = {
    "Lee-Carter": yc.PoissonLeeCarter(),
    "APC": yc.BayesAPC(hyperpriors=HYPERPRIORS, rates="realised"),
    "correlated": yc.CorrelatedAPC(),
}
# The mean Dawid-Sebastiani score, mean squared error and 95% coverage of each model.
PUBLISHED = {
    ("NOR", 1900): [(232.4, 3.49e6, 19), (38.9, 7.21e6, 66), (17.9, 1.73e6, 70)],
    ("NOR", 1950): [(13.5, 3.10e6, 91), (16.8, 1.92e7, 96), (15.0, 1.50e7, 78)],
    ("DNK", 1900): [(50.5, 3.37e6, 24), (41.2, 2.30e7, 58), (14.7, 3.56e6, 96)],
    ("DNK", 1950): [(22.2, 2.03e7, 66), (17.1, 6.43e7, 95), (13.7, 1.80e7, 99)],
    ("SWE", 1900): [(249.6, 4.45e7, 11), (43.4, 9.48e7, 64), (15.4, 9.04e6, 99)],
    ("SWE", 1950): [(24.7, 9.43e7, 70), (18.5, 2.04e8, 97), (13.6, 3.05e6, 95)],
}


def five_year_cells(path: str) -> pd.DataFrame:
    rows = pd.read_csv(path).query("age < 85")
    groups = ["area", rows["age"] // 5 * 5, rows["year"] // 5 * 5]
    return rows.groupby(groups)[["deaths", "exposure"]].sum().reset_index()


def scores(name: str, cells: pd.DataFrame, area: str, start: int) -> tuple[float, float, float]:
    """For the fifty years from ``start``."""
    hidden = (cells["area"] == area) & cells["year"].between(start, start + 49)
    if name == "Lee-Carter" and start == 1900:  # It only looks forward, so turn time round.
        cells = cells.assign(year=1900 + 1995 - cells["year"])
    known = cells.assign(deaths=cells["deaths"].mask(hidden))
    fit = MODELS[name].fit(
        yc.Panel(known if name == "correlated" else known[known["area"] == area]), to=1995
    )
    truth = cells[hidden].set_index(["area", "age", "year"])
    forecast = fit.forecast().set_index(["area", "age", "year"]).loc[truth.index]
    spread = forecast["log_rate_sd"] ** 2
    mean = forecast["expected_deaths"] * np.exp(spread / 2)
    variance, squared_error = mean + mean**2 * np.expm1(spread), (truth["deaths"] - mean) ** 2
    covered = truth["deaths"].between(forecast["deaths_lower_95"], forecast["deaths_upper_95"])
    score = squared_error / variance + np.log(variance)
    return score.mean(), squared_error.mean(), 100 * covered.mean()


def main(path: str) -> None:
    cells = five_year_cells(path)
    print("Ours, with the published figure in brackets\n")
    print("| hidden | model | score | mean squared error | 95% coverage |\n|---|---|---|---|---|")
    for (area, start), published in PUBLISHED.items():
        for name, theirs in zip(MODELS, published, strict=True):
            pairs = zip(
                scores(name, cells, area, start), theirs, (".1f", ".2e", ".0f"), strict=True
            )
            figures = " | ".join(f"{ours:{form}} ({their:{form}})" for ours, their, form in pairs)
            print(f"| {area} {start}-{start + 49} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
