"""Choosing what a fit's plots show."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from yourcast import settings
from yourcast.data.labels import LABELS, UNLABELLED, Population, describe, is_total
from yourcast.design.lexis import SCALES
from yourcast.errors import YourcastError
from yourcast.messages import suggestion
from yourcast.panel import shapes_of
from yourcast.plots import trends
from yourcast.plots.cells import Cells
from yourcast.plots.choropleth import draw_map
from yourcast.plots.effects import draw_effects
from yourcast.plots.forecast import draw_population
from yourcast.plots.maps import draw_lexis, draw_residuals
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.selection import Labels, Selection
from yourcast.results.fit_results import FitResults
from yourcast.results.mapping import comparison_notes, layer_of
from yourcast.results.surface import stack
from yourcast.results.tables.life_tables import LifeTables
from yourcast.results.tables.standardised_rates import StandardPopulation, standardised_rates
from yourcast.results.tables.total_deaths import TotalDeaths

_OF_RATES = ("standard", "ages", "coherent", "draws", "seed")
_MAPPED = {
    "standardised_rate": ("standard", "ages"),
    "life_expectancy": ("age", "close", "sum_causes"),
}
_OPTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["both", "time", "age", "lexis", "residuals", "effects"], ()),
    "life_expectancy": ("age", "cohort", "close", "sum_causes", "draws", "seed"),
    "areas": _OF_RATES,
    "causes": _OF_RATES,
    "map": ("measure", "coherent", *chain(*_MAPPED.values())),
}


def checked_options(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """Those that concern the draws are taken out, and returned."""
    known = _OPTIONS[settings.choice("kind", kind, _OPTIONS)]
    for name in options.keys() - set(known):
        hint = suggestion(name, [*LABELS, "figure", *known])
        raise YourcastError(f"The plot '{kind}' has no option {name}. {hint}")
    drawing = {name: options.pop(name) for name in options.keys() & {"draws", "seed", "coherent"}}
    return drawing | ({"draws": 0} if kind == "map" else {})


def plot(
    joint: JointForecast,
    kind: str,
    labels: tuple[Labels, Labels, Labels],
    figure: Figure | None,
    options: Mapping[str, Any],
) -> Figure:
    selection = joint.select(*labels)
    found = sorted(filter(selection.has, joint.populations))
    if not found:
        raise YourcastError("That population could not be fitted.\nSee the fit's failures.")
    of_life = "life_expectancy" in (kind, options.get("measure"))
    if of_life and labels[2] is not None and not all(is_total(c, "cause") for c in selection.cause):
        raise YourcastError("Life expectancy is of all deaths.\nLeave out cause.")
    if kind == "map":
        return _map(joint, labels[0], found, figure, options)
    if kind == "life_expectancy":
        table = _life_expectancy(joint, joint.select(found[0][0], labels[1]), options)
        return trends.draw_life_expectancy(table, joint.fit.through, figure)
    if kind in ("areas", "causes"):
        return _small_multiples(joint, selection, kind[:-1], figure, options)
    return plot_population(joint, found[0], kind, figure)


def _life_expectancy(
    joint: JointForecast, selection: Selection, options: Mapping[str, Any]
) -> pd.DataFrame:
    given = {"age": None, "cohort": False, "close": None, "sum_causes": False, **options}
    tables = LifeTables(joint, given["cohort"], given["close"], given["sum_causes"])
    return tables.life_expectancy(selection, given["age"])


def _map(
    joint: JointForecast,
    area: Labels,
    found: list[Population],
    figure: Figure | None,
    options: Mapping[str, Any],
) -> Figure:
    """Of one sex and cause among those ``found``, which are totals if there are any."""
    measure = settings.choice("measure", options.get("measure", "standardised_rate"), _MAPPED)
    for name in options.keys() - {"measure", *_MAPPED[measure]}:
        hint = suggestion(name, _MAPPED[measure])
        raise YourcastError(f"A map of {measure} has no option {name}. {hint}")
    if (shapes := shapes_of(joint.fit.panel)) is None:
        raise YourcastError(
            "A map needs the shapes of the areas.\nGive a GeoJSON file as --neighbours FILE, or "
            "neighbours= in yourcast.read, and fit again."
        )
    if (shapes := shapes if area is None else shapes.among(joint.select(area).area)) is None:
        raise YourcastError("Those areas have no shapes.\nChoose others, or leave out area.")
    _, sex, cause = min(
        found, key=lambda p: (not is_total(p[2], "cause"), not is_total(p[1], "sex"), p[1:])
    )
    if in_years := measure == "life_expectancy":
        if options.get("age") is not None:
            settings.whole("The age of a map", options["age"], least=0)
        table = _life_expectancy(joint, joint.select(area, sex), options)
        age, cause = table["age"].min(), table["cause"].iloc[0]
        table, title = table[table["age"] == age], f"Life expectancy at {age or 'birth'}"
        unit = trends.LIFE_EXPECTANCY.label
    else:
        ages, standard = options.get("ages"), options.get("standard", "who")
        table = standardised_rates(joint, joint.select(area, sex, cause, ages), standard)
        title = f"Age-standardised rate{trends.age_range(table, ages)}"
        unit = trends.standardised(StandardPopulation(standard).name).label
    if (layer := layer_of(table, measure, shapes, joint.fit.through, in_years)) is None:
        raise YourcastError("No area on the map has a forecast.\nSee the fit's summary().")
    joint.notes += comparison_notes(table, shapes)
    title += f": {describe(UNLABELLED, sex, cause)}".removesuffix(": the population")
    return draw_map(shapes, layer, title, unit, figure)


def plot_population(
    joint: JointForecast, population: Population, kind: str, figure: Figure | None
) -> Figure:
    fit, (area, *rest) = joint.fit, population
    grids = joint.sampling.grids
    index = next(i for i, g in enumerate(grids) if [g.sex, g.cause] == rest and area in g.areas)
    if kind == "effects":
        return _effects(joint, index, population, figure)
    table = fit.forecast([joint.sampling.surface(index)])
    if not (rows := table["area"] == area).any():
        raise YourcastError(f"{describe(*population)} has no forecast.\nSee the fit's summary().")
    cells = Cells.of(
        table[rows], describe(*population), fit.response, fit.through, grids[index].step
    )
    if kind == "lexis":
        return draw_lexis(cells, figure)
    return (
        draw_residuals(cells, figure)
        if kind == "residuals"
        else draw_population(cells, kind, figure)
    )


def effect_names(fit: FitResults) -> dict[str, str]:
    """The fit's tables of effects, by their scales."""
    return {scale: name for scale in SCALES if (name := f"{scale}_effects") in fit.extra_names}


def _effects(
    joint: JointForecast, index: int, population: Population, figure: Figure | None
) -> Figure:
    surface, tables = joint.sampling.surface(index), {}
    for scale, name in effect_names(joint.fit).items():
        rows = stack([(surface.grid, surface.extras[name])])
        rows = rows[rows["area"] == population[0]].drop(columns=list(LABELS))
        tables[scale] = _side_by_side(rows) if "component" in rows else rows
    if not tables:
        raise YourcastError(
            "This model has no effects of age, period or cohort.\nChoose another kind of plot."
        )
    return draw_effects(tables, describe(*population), joint.fit.through, figure)


def _side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    """Columns for each component, without those that only repeat the first's."""
    axis = rows.columns.drop("component")[0]
    wide = rows.pivot(index=axis, columns="component").T.drop_duplicates().T
    names = wide.columns.get_level_values(0)
    numbered = zip(wide.columns, names.duplicated(keep=False), strict=True)
    wide.columns = [f"{name}_{number}" if several else name for (name, number), several in numbered]
    return wide.reset_index()


def _small_multiples(
    joint: JointForecast,
    selection: Selection,
    by: str,
    figure: Figure | None,
    options: Mapping[str, Any],
) -> Figure:
    """A panel for each area or each cause, with the other label held at one value."""
    fit, other = joint.fit, "cause" if by == "area" else "area"
    found = pd.DataFrame(filter(selection.has, joint.populations), columns=list(LABELS))
    held = min(found[other], key=lambda label: (not is_total(label, other), label))
    selection = selection.only(other, [held])
    deaths = observed_deaths(joint, selection).groupby(by).sum()
    selection = selection.only(by, deaths.nlargest(trends.MOST_PANELS).index)
    labels = {label: sorted(getattr(selection, label)) for label in LABELS}
    selection = joint.select(**labels, ages=options.get("ages"))
    standard = options.get("standard", "who")
    if joint.has_rates:
        table = standardised_rates(joint, selection, standard)
        measure = trends.standardised(StandardPopulation(standard).name)
    else:
        if "standard" in options:
            joint.require_rates("An age-standardised rate")
        table, measure = TotalDeaths(joint, "age").table(selection), trends.DEATHS
    measure = replace(measure, label=measure.label + trends.age_range(table, options.get("ages")))
    return trends.draw_small_multiples(table, measure, by, len(deaths), fit.through, figure)


def observed_deaths(joint: JointForecast, selection: Selection) -> pd.Series:
    """Each population's deaths in all years, by area, sex and cause."""
    if not joint.has_rates:
        joint.require_counts("This plot")
    deaths = {
        (area, schedule.grid.sex, schedule.grid.cause): total
        for schedule in selection.apply(joint.schedules)
        for area, total in zip(
            schedule.grid.areas, np.nansum(schedule.observed().deaths, axis=(1, 2)), strict=True
        )
    }
    return pd.Series(deaths).rename_axis(list(LABELS))
