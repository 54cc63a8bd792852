"""The table with a row for each population."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from yourcast.data.labels import LABELS, Population, describe
from yourcast.plots import Indicator
from yourcast.report.contents import Report
from yourcast.report.requests import DEATHS, LIFE_EXPECTANCY, RATES

MOST_HEADLINES = 8


class Column(NamedTuple):
    """One year of a measure: each population's value and its 95% interval, as text."""

    name: str
    year: int
    cells: dict[Population, tuple[str, str]]


def columns(report: Report) -> list[Column]:
    """Each measure in the last fitted year, and in the last year that it is known."""
    found = []
    for name, measure in report.yearly.items():
        table, title = report.tables[name], measure.heading + " per 100,000" * (name == RATES)
        if name == LIFE_EXPECTANCY:
            table = table[table["age"] == table.groupby(list(LABELS))["age"].transform("min")]
            ages = table["age"].unique()
            title = measure.title(ages[0]) if len(ages) == 1 else f"{title} at the youngest age"
        table = table.dropna(subset=measure.expected)
        years = table["year"]
        last_fitted = years[years <= report.fit.through].max()
        for year in pd.Series([last_fitted, years.max()]).dropna().unique():
            found.append(Column(title, int(year), _cells(table[years == year], measure)))
    return found


def headlines(report: Report) -> dict[str, str]:
    """Life expectancy in words, if there are few enough populations to print."""
    lines: dict[Population, list[str]] = {}
    name = "Life expectancy"
    own = [column for column in columns(report) if column.name.startswith(name)]
    for column in own:
        for population, (value, interval) in column.cells.items():
            text = f"{value} in {column.year}" + f" (95%: {interval})" * bool(interval)
            lines.setdefault(population, []).append(text)
    if not 0 < len(lines) <= MOST_HEADLINES:
        return {}
    text = "\n".join(f"{describe(*labels)}: {', '.join(years)}" for labels, years in lines.items())
    return {name: f"{own[0].name.removeprefix(name).strip()}\n{text}"}


def by_deaths(report: Report) -> list[Population]:
    """The populations, those with most observed deaths first."""
    deaths = {}
    if DEATHS in report.tables:
        deaths = report.tables[DEATHS].groupby(list(LABELS))["deaths"].sum().to_dict()
    return sorted(report.charts, key=lambda population: (-deaths.get(population, 0), population))


def _cells(rows: pd.DataFrame, measure: Indicator) -> dict[Population, tuple[str, str]]:
    values = rows[[measure.expected, *measure.bounds[2:]]].to_numpy()
    cells = {}
    for labels, (value, low, high) in zip(rows[list(LABELS)].to_numpy(), values, strict=True):
        places = 0 if value >= 120 else 1 if value >= 1 else 2
        ends = 0 if measure.stem == "deaths" else places
        interval = "" if np.isnan(low) else f"{low:,.{ends}f}–{high:,.{ends}f}"
        cells[tuple(labels)] = (f"{value:,.{places}f}", interval)
    return cells
