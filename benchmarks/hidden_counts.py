"""How close `auto` stays to its fit of the full data when small counts are hidden."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import yourcast as yc

HORIZON = 5
# The least and the most that a hidden count can be.
RANGES = [(1, 4), (1, 9), (0, 4), (0, 9)]


def data_sets(folder: Path) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame | None]]:
    nordic = pd.read_csv(folder / "nordic_causes.csv.gz")
    yield "Nordic causes", nordic.query("year >= 1985 and cause != 'all'"), None
    yield "liver registries", pd.read_csv(folder / "liver_incidence.csv.gz"), None
    portugal = pd.read_csv(folder / "portugal.csv.gz", dtype={"area": str})
    links = pd.read_csv(folder / "portugal_neighbours.csv", dtype=str).iloc[:, :2]
    for cause, rows in portugal.groupby("cause"):
        yield f"Portugal, {cause}", rows, links


def scores(
    given: pd.DataFrame, truth: pd.DataFrame, links: pd.DataFrame | None
) -> tuple[pd.Series, float]:
    """The standardised rates, and the share of the last years' deaths in their 95% intervals."""
    last = truth.dropna(subset="deaths")["year"].max()
    fit = yc.Auto().fit(yc.read(given, links), through=last - HORIZON, to=last, progress=False)
    rates = fit.standardised_rates(draws=0).set_index(["area", "sex", "cause", "year"])
    ahead = fit.forecast().query(f"year > {fit.through}").drop(columns=["deaths", "exposure"])
    ahead = ahead.merge(truth).dropna(subset=["deaths", "deaths_lower_95"])
    covered = ahead["deaths"].between(ahead["deaths_lower_95"], ahead["deaths_upper_95"])
    return rates["standardised_rate"], covered.mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real data")
    warnings.simplefilter("ignore", yc.YourcastWarning)
    for name, rows, links in data_sets(parser.parse_args().data):
        right, coverage = scores(rows, rows, links)
        print(f"{name}: the full data's intervals cover {coverage:.1%}")
        for least, most in RANGES:
            hidden = rows["deaths"].between(least, most)
            marked = rows["deaths"].astype(object).mask(hidden, f"{least}-{most}")
            rates, coverage = scores(rows.assign(deaths=marked), rows, links)
            print(
                f"    {least} to {most}, {hidden.mean():.0%} of cells: a median difference of "
                f"{(rates / right - 1).abs().median():.1%}, and {coverage:.1%} covered",
                flush=True,
            )
