"""The report's figures: the populations with most deaths, and the others around them."""

import base64
import io
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from yourcast.data.labels import LABELS, Population, describe
from yourcast.plots import trends
from yourcast.plots.fonts import save_figure
from yourcast.report.contents import Report
from yourcast.report.yearly import DEATHS, LIFE_EXPECTANCY, RATES
from yourcast.results.draws.joint import JointForecast
from yourcast.results.figures import effect_names, plot_population

DPI = 110
POPULATIONS_DRAWN = 2
VIEWS = {"both": "Forecast by age", "lexis": "Lexis maps", "residuals": "Residuals"}


class Picture(NamedTuple):
    caption: str
    png: str
    width: int
    height: int


def pictures(report: Report, largest: list[Population]) -> list[Picture]:
    """``largest`` has every population, those with most deaths first."""
    found = []
    for caption, figure in _figures(report, largest):
        file = io.BytesIO()
        report.joint.notes += save_figure(figure, file, dpi=DPI, metadata={"Software": None})
        width, height = map(int, figure.get_size_inches() * DPI)
        found.append(Picture(caption, base64.b64encode(file.getvalue()).decode(), width, height))
    return found


def _figures(report: Report, largest: list[Population]) -> Iterator[tuple[str, Figure]]:
    tables, through = report.tables, report.fit.through
    order = pd.DataFrame(largest, columns=list(LABELS))
    if LIFE_EXPECTANCY in tables and len(table := tables[LIFE_EXPECTANCY]):
        area = order["area"][order["area"].isin(table["area"])].iloc[0]
        figure = trends.draw_life_expectancy(table[table["area"] == area], through, Figure())
        yield f"Life expectancy: {describe(area, 'all', 'all')}", figure
    name = RATES if RATES in tables else DEATHS
    for by, other in [("area", "cause"), ("cause", "area")] if name in tables else []:
        held = order[other].iloc[0]
        names = order[by][order[other] == held].unique()
        table = tables[name]
        table = table[(table[other] == held) & table[by].isin(names[: trends.MOST_PANELS])]
        if table[by].nunique() > 1:
            measure = report.yearly[name].indicator
            measure = replace(measure, label=measure.label + trends.age_range(table))
            figure = trends.draw_small_multiples(table, measure, by, len(names), through, Figure())
            yield f"{by.capitalize()}s side by side", figure
    fitted = set(report.joint.populations)
    views = VIEWS | ({"effects": "Effects"} if effect_names(report.fit) else {})
    for population in [labels for labels in largest if labels in fitted][:POPULATIONS_DRAWN]:
        for kind, view in views.items():
            figure = plot_population(report.joint, population, kind, Figure())
            own = " (before scaling)" * _is_scaled(report.joint, population)
            yield f"{view}: {describe(*population)}{own}", figure


def _is_scaled(joint: JointForecast, population: Population) -> bool:
    area, sex, cause = population
    return any(
        joint.scaled_areas(grid)[grid.areas.index(area)]
        for grid in joint.sampling.grids
        if (grid.sex, grid.cause) == (sex, cause) and area in grid.areas
    )
