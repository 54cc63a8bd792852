"""Choosing what a fit's plots show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from yourcast import settings
from yourcast.data.labels import LABELS, UNLABELLED, Population, describe, is_total
from yourcast.design.lexis import SCALES
from yourcast.fit.tables import parameters, request
from yourcast.messages import Note, YourcastError, suggestion
from yourcast.panel import shapes_of
from yourcast.plots import trends
from yourcast.plots.cells import Cells
from yourcast.plots.choropleth import comparison_notes, draw_map, layer_of
from yourcast.plots.forecast import draw_effects, draw_lexis, draw_population, draw_residuals
from yourcast.results.catalogue import table_name
from yourcast.results.context import Context
from yourcast.results.evaluator import tabulate
from yourcast.results.fit_results import FitResults
from yourcast.results.schedules import Selection
from yourcast.results.surface import stack

# The table that each kind of plot shows, and whose arguments it takes.
KINDS = {
    **dict.fromkeys(["both", "time", "age", "lexis", "residuals", "effects"], "forecast"),
    "life_expectancy": "life_expectancy",
    **dict.fromkeys(["areas", "causes", "map"], "standardised_rates"),
}
MAPPED = ("standardised_rate", "life_expectancy", "standardised_rates")


def plot(
    fit: FitResults,
    kind: str,
    labels: Mapping[str, Any],
    figure: Figure | None,
    options: dict[str, Any],
) -> tuple[Figure, Sequence[Note]]:
    name, context = KINDS[settings.choice("kind", kind, KINDS)], Context.of(fit)
    if kind == "map":
        typed = settings.choice("measure", options.pop("measure", name), MAPPED)
        name, options = table_name("measure", typed), {"draws": 0, **options}
    elif kind in ("areas", "causes") and not context.has_rates and "standard" not in options:
        name = "total_deaths"
    known = [] if kind == "effects" else [*parameters(name)]
    for key in options.keys() - known:
        hint = suggestion(key, [*LABELS, "figure", *known])
        raise YourcastError(f"The plot '{kind}' of {name} has no option {key}. {hint}")

    selection = context.select(**labels)
    if not (found := sorted(filter(selection.has, context.populations))):
        raise YourcastError("That population could not be fitted.\nSee the fit's failures.")
    if (
        name == "life_expectancy"
        and labels["cause"] is not None
        and selection.cause != {context.all_causes}
    ):
        raise YourcastError("Life expectancy is of all deaths.\nLeave out cause.")
    if kind == "effects":
        return plot_effects(fit, found[0], figure), ()
    chosen: dict[str, Any] = dict(zip(LABELS, found[0], strict=True))
    if kind == "map":  # Of one sex and cause, which are totals if there are any.
        _, sex, cause = min(
            found, key=lambda p: (not is_total(p[2], "cause"), not is_total(p[1], "sex"), p[1:])
        )
        chosen = {"area": labels["area"], "sex": sex, "cause": cause}
    elif kind in ("areas", "causes"):
        chosen, available = _largest(context, selection, kind[:-1])
    elif kind == "life_expectancy":
        chosen["sex"] = labels["sex"]
    table, context = request(fit, name, {k: x for k, x in chosen.items() if k in known} | options)
    rows, notes, _ = tabulate(table, context)
    if not (measure := table.indicator()):
        return plot_population(context, rows, kind, figure), notes
    if kind == "life_expectancy":
        return trends.draw_life_expectancy(rows, measure, fit.through, figure), notes
    ages, unit = trends.age_range(rows, options.get("ages")), measure.label or measure.unit
    if kind != "map":
        measure = measure._replace(label=unit + ages)
        return trends.draw_small_multiples(
            rows, measure, kind[:-1], available, fit.through, figure
        ), notes

    if (shapes := shapes_of(fit.panel)) is None:
        raise YourcastError(
            "A map needs the shapes of the areas.\nGive a GeoJSON file as --neighbours FILE, or "
            "neighbours= in yourcast.read, and fit again."
        )
    if (shapes := shapes if labels["area"] is None else shapes.among(selection.area)) is None:
        raise YourcastError("Those areas have no shapes.\nChoose others, or leave out area.")
    if options.get("age") is not None:
        settings.whole("The age of a map", options["age"], least=0)
    age = rows["age"].min() if "age" in rows else None
    rows = rows if age is None else rows[rows["age"] == age]
    if (layer := layer_of(rows, measure.expected, shapes, fit.through)) is None:
        raise YourcastError("No area on the map has a forecast.\nSee the fit's summary().")
    title = f"{measure.title(age)}{ages}: {describe(UNLABELLED, sex, rows['cause'].iloc[0])}"
    figure = draw_map(shapes, layer, title.removesuffix(": the population"), unit, figure)
    return figure, [*notes, *comparison_notes(rows, shapes)]


def worded(figure: Figure, fit: FitResults) -> Figure:
    for label in (text for axes in figure.axes for text in (axes.yaxis.label, axes.xaxis.label)):
        label.set_text(fit.worded(label.get_text()))
    for title in figure.texts:
        title.set_text(fit.worded(title.get_text()))
    return figure


def plot_population(
    context: Context, rows: pd.DataFrame, kind: str, figure: Figure | None
) -> Figure:
    """From its rows of the forecast table."""
    if rows.empty:
        raise YourcastError("That population has no forecast.\nSee the fit's summary().")
    fit, title = context.fit, describe(*rows[list(LABELS)].iloc[0])
    cells = Cells.of(rows, title, fit.response, fit.through, context.sampling.grids[0].step)
    if kind in ("lexis", "residuals"):
        return (draw_lexis if kind == "lexis" else draw_residuals)(cells, figure)
    return draw_population(cells, kind, figure)


def effect_names(fit: FitResults) -> dict[str, str]:
    """The fit's tables of effects, by their scales."""
    return {scale: name for scale in SCALES if (name := f"{scale}_effects") in fit.extra_names}


def plot_effects(fit: FitResults, population: Population, figure: Figure | None) -> Figure:
    surface, tables = next(s for s in fit.surfaces if population in s.grid.populations), {}
    for scale, name in effect_names(fit).items():
        rows = stack([(surface.grid, surface.extras[name])])
        rows = rows[rows["area"] == population[0]].drop(columns=list(LABELS))
        tables[scale] = _side_by_side(rows) if "component" in rows else rows
    if not tables:
        raise YourcastError(
            "This model has no effects of age, period or cohort.\nChoose another kind of plot."
        )
    return draw_effects(tables, describe(*population), fit.through, figure)


def _side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    """Columns for each component, without those that only repeat the first's."""
    axis = rows.columns.drop("component")[0]
    wide = rows.pivot(index=axis, columns="component").T.drop_duplicates().T
    names = wide.columns.get_level_values(0)
    numbered = zip(wide.columns, names.duplicated(keep=False), strict=True)
    wide.columns = [f"{name}_{number}" if several else name for (name, number), several in numbered]
    return wide.reset_index()


def _largest(context: Context, selection: Selection, by: str) -> tuple[dict[str, Any], int]:
    """The areas or causes with most deaths, with the other label at one value, and their number."""
    if not context.has_rates:
        context.require_counts("This plot")
    other = "cause" if by == "area" else "area"
    found = {p[LABELS.index(other)] for p in filter(selection.has, context.populations)}
    selection = selection.only(
        other, [min(found, key=lambda name: (not is_total(name, other), name))]
    )
    deaths: dict[Population, float] = {}
    for part in context.schedules(selection):
        totals = np.nansum(part.observed().deaths, axis=(1, 2))
        deaths |= zip(part.grid.populations, totals, strict=True)
    totals = pd.Series(deaths).groupby(level=LABELS.index(by)).sum()
    selection = selection.only(by, totals.nlargest(trends.MOST_PANELS).index)
    return {label: sorted(getattr(selection, label)) for label in LABELS}, len(totals)
