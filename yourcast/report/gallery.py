"""The report's figures: the populations with most deaths, and the others around them."""

import base64
import io
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from yourcast.data.labels import LABELS, Population, describe
from yourcast.fit.plotting import effect_names, plot_effects, plot_population
from yourcast.fit.tables import request
from yourcast.plots import trends
from yourcast.plots.fonts import save_figure
from yourcast.report.contents import COHERENT, Report
from yourcast.report.requests import DEATHS, LIFE_EXPECTANCY, RATES
from yourcast.results.evaluator import tabulate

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
        report.notes += save_figure(figure, file, dpi=DPI, metadata={"Software": None})
        width, height = map(int, figure.get_size_inches() * DPI)
        found.append(Picture(caption, base64.b64encode(file.getvalue()).decode(), width, height))
    return found


def _figures(report: Report, largest: list[Population]) -> Iterator[tuple[str, Figure]]:
    tables, through = report.tables, report.fit.through
    order = pd.DataFrame(largest, columns=list(LABELS))
    if LIFE_EXPECTANCY in tables and len(table := tables[LIFE_EXPECTANCY]):
        area = order["area"][order["area"].isin(table["area"])].iloc[0]
        figure = trends.draw_life_expectancy(
            table[table["area"] == area], report.yearly[LIFE_EXPECTANCY], through, Figure()
        )
        yield f"Life expectancy: {describe(area, 'all', 'all')}", figure
    name = RATES if RATES in tables else DEATHS
    for by, other in [("area", "cause"), ("cause", "area")] if name in tables else []:
        held = order[other].iloc[0]
        names = order[by][order[other] == held].unique()
        table = tables[name]
        table = table[(table[other] == held) & table[by].isin(names[: trends.MOST_PANELS])]
        if table[by].nunique() > 1:
            measure = report.yearly[name]
            measure = measure._replace(label=measure.label + trends.age_range(table))
            figure = trends.draw_small_multiples(table, measure, by, len(names), through, Figure())
            yield f"{by.capitalize()}s side by side", figure
    fitted = set(report.context.populations)
    for population in [labels for labels in largest if labels in fitted][:POPULATIONS_DRAWN]:
        if (rows := tables.get(COHERENT)) is None:
            labels = dict(zip(LABELS, population, strict=True))
            rows = tabulate(*request(report.context, "forecast", labels)).frame
        rows, name = (
            rows[(rows[list(LABELS)].to_numpy() == population).all(axis=1)],
            describe(*population),
        )
        for kind, view in VIEWS.items():
            yield f"{view}: {name}", plot_population(report.context, rows, kind, Figure())
        if effect_names(report.fit):
            yield f"Effects: {name}", plot_effects(report.fit, population, Figure())
