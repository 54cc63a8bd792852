"""The report as one HTML page that needs no other file."""

import base64
import hashlib
import io
from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from yourcast.data.labels import LABELS, UNLABELLED, Population, describe
from yourcast.fit.plotting import effect_names, plot_effects, plot_population, worded
from yourcast.fit.tables import request
from yourcast.messages import counted, merge
from yourcast.plots import Indicator, trends
from yourcast.plots.fonts import save_figure
from yourcast.report.atlas import atlas
from yourcast.report.charts import packed
from yourcast.report.contents import COHERENT, Report
from yourcast.report.requests import DEATHS, LIFE_EXPECTANCY, RATES
from yourcast.results.evaluator import tabulate

MOST_HEADLINES = 8
DPI = 110
POPULATIONS_DRAWN = 2
VIEWS = {"both": "Forecast by age", "lexis": "Lexis maps", "residuals": "Residuals"}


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
        report.notes += save_figure(
            worded(figure, report.fit), file, dpi=DPI, metadata={"Software": None}
        )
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
        rows = rows[(rows[list(LABELS)].to_numpy() == population).all(axis=1)]
        name = describe(*population)
        for kind, view in VIEWS.items():
            yield f"{view}: {name}", plot_population(report.context, rows, kind, Figure())
        if effect_names(report.fit):
            yield f"Effects: {name}", plot_effects(report.fit, population, Figure())


def render(report: Report, version: str, run_file: str = "", caption: str = "") -> str:
    """``run_file`` is the text of the run's settings. ``caption`` says whose the data are."""
    fit, context, largest = report.fit, report.context, by_deaths(report)
    populations = sorted(largest)
    values = [{labels[position] for labels in populations} for position in range(len(LABELS))]
    varying = [position for position, found in enumerate(values) if len(found) > 1]
    title = ", ".join(min(found) for found in values if len(found) == 1 and found != {UNLABELLED})
    # First, since drawing them may add a note.
    figures, mapped = pictures(report, largest), atlas(report, populations)
    notes = merge([*fit.notes, *report.notes])
    script = _asset("page.js") + (_asset("atlas.js") if mapped else "")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted}
    return environment.from_string(_asset("page.html")).render(
        title=title,
        caption=caption,
        version=version,
        fit=fit,
        facts={name: text for name, text in fit.facts.items() if text},
        run_file=run_file,
        options=report.options,
        standard=report.yearly.get(RATES),
        draws=context.sampling.draws,
        fitted=len(context.populations),
        warnings=[note for note in notes if note.serious],
        notes=[note for note in notes if not note.serious],
        failures=[(describe(*row[:3]), row[3]) for row in fit.failures],
        labels={position: LABELS[position] for position in varying or [0]},
        populations=[(p, describe(*p), packed(report.charts[p])) for p in populations],
        first=largest[0] if largest else None,
        columns=columns(report),
        tables={name: report.meanings[name] for name in report.tables},
        pictures=figures,
        atlas=mapped,
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files("yourcast.report") / name).read_text(encoding="utf-8")
