"""The plots of one population: its forecast, Lexis maps, residuals and effects."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from scipy.special import ndtri

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths
from yourcast.plots.cells import Cells
from yourcast.plots.style import (
    AGE_COLOURS,
    BLUE,
    YEAR_COLOURS,
    fan,
    mark_forecast,
    panels,
    thinned,
    tidy,
    whole_ticks,
)

MOST_AGES = 13
MOST_YEARS = 20
# Zeros have no logarithm, and without them the dots seem to lie above the lines.
ZEROS_WORTH_A_NOTE = 0.05
BLANK = "0.82"
YEARS_BETWEEN_COHORTS = 20
SMALLEST_DEVIANCE_SCALE = 3.0
_EFFECT_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
MOST_COLUMNS = 3
_OF_ANOTHER = ("_sd", "_lower_95", "_upper_95")


def draw_population(cells: Cells, kind: str, figure: Figure | None) -> Figure:
    views = {"time": [_over_time], "age": [_over_age], "both": [_over_time, _over_age]}[kind]
    figure, axes = panels(figure, len(views), title=cells.title)
    for view, panel in zip(views, axes, strict=True):
        view(panel, cells)
        panel.set_ylabel(cells.label, parse_math=False)
        whole_ticks(panel.xaxis)
        _keep_in_view(panel, cells)
    return figure


def _over_time(panel: Axes, cells: Cells) -> None:
    colours = _colour_bar(panel, cells.ages, "Age", AGE_COLOURS)
    future = cells.years > cells.through - cells.step
    for row in thinned(len(cells.ages), MOST_AGES):
        colour = colours.to_rgba(cells.ages[row])
        fan(panel, cells.years[future], list(cells.bounds[:, row, future]), colour, 0.13)
        panel.plot(cells.years, cells.observed[row], ".", color=colour, markersize=3, alpha=0.7)
        panel.plot(cells.years, cells.expected[row], color=colour, linewidth=1.2)
    mark_forecast(panel, cells.through + 0.5)
    hidden = cells.is_log and cells.share_of_zeros >= ZEROS_WORTH_A_NOTE
    note = f" (the {cells.share_of_zeros:.0%} of shown counts that are zero have no dot)"
    panel.set_xlabel("Year" + note * hidden)
    panel.set_title("Observed (dots) and expected, with 80% and 95% intervals", fontsize="medium")


def _over_age(panel: Axes, cells: Cells) -> None:
    colours = _colour_bar(panel, cells.years, "Year", YEAR_COLOURS)
    last, marker = colours.to_rgba(cells.years[-1]), "." * (len(cells.ages) == 1)
    fan(panel, cells.ages, list(cells.bounds[..., -1]), last, 0.2)
    seen = np.flatnonzero(np.isfinite(cells.observed).any(axis=0) & (cells.years <= cells.through))
    for column in seen[-1:]:
        observed, label = cells.observed[:, column], f"Observed in {cells.years[column]}"
        panel.plot(cells.ages, observed, "k.", markersize=3.5, zorder=3, label=label)
        panel.legend(frameon=False, handletextpad=0, loc="upper left")
    for column in thinned(len(cells.years), MOST_YEARS):
        year = cells.years[column]
        line = marker + ("-" if year <= cells.through else "--")
        panel.plot(cells.ages, cells.expected[:, column], line, color=colours.to_rgba(year), lw=0.9)
    panel.set_xlabel("Age")
    title = f"Fitted (solid) and forecast (dashed), with intervals for {cells.years[-1]}"
    panel.set_title(title, fontsize="medium")


def _keep_in_view(panel: Axes, cells: Cells) -> None:
    """Intervals for cells with hardly a death could otherwise flatten every line."""
    low, high = (end([cells.observed, cells.expected]) for end in (np.nanmin, np.nanmax))
    if margin := (high - low) / 3:
        bottom, top = panel.get_ylim()
        bottom = max(bottom, -margin / 10) if cells.has_deaths and not cells.is_log else bottom
        panel.set_ylim(max(bottom, low - margin), min(top, high + margin))


def _colour_bar(panel: Axes, values: Integers, label: str, shades: Colormap) -> ScalarMappable:
    colours = ScalarMappable(Normalize(values[0], max(values[-1], values[0] + 1)), shades)
    bar = panel.figure.colorbar(colours, ax=panel, label=label, pad=0.02, aspect=30)
    whole_ticks(bar.ax.yaxis, 10)
    return colours


def draw_lexis(cells: Cells, figure: Figure | None) -> Figure:
    """The expected surface, and its yearly change, in which periods and cohorts stand out."""
    figure, (level, change) = panels(figure, 2, title=cells.title)
    values, label, scale = cells.expected, cells.label, Normalize()
    if cells.is_log and cells.has_deaths:
        values, label, scale = np.exp(values), "Deaths per person-year", LogNorm()
    _heat_map(level, cells, cells.years, values, label, "magma_r", scale)
    level.set_title("Expected level", fontsize="medium")

    rises, label = np.diff(cells.expected) / cells.step, "Change per year"
    if cells.is_log:
        rises, label = 100 * np.expm1(rises), "Change per year (%)"
    _heat_map(change, cells, cells.years[1:], rises, label, "RdBu_r", _centred_scale(rises, 1e-6))
    change.set_title("Expected change, with lines that follow cohorts", fontsize="medium")
    return figure


def draw_residuals(cells: Cells, figure: Figure | None) -> Figure:
    """A map in which a missed age, period or cohort effect is a stripe, and each margin of it."""
    figure, (whole, placeholder) = panels(figure, 2, title=cells.title)
    layout = placeholder.get_subplotspec()
    assert layout is not None
    placeholder.remove()
    seen = np.flatnonzero(np.isfinite(cells.residuals).any(axis=0))
    span = slice(seen[0], seen[-1] + 1) if len(seen) else slice(None)
    years, residuals = cells.years[span], cells.residuals[:, span]
    label = "Deviance residual" if cells.has_deaths else "Residual"
    scale = _centred_scale(residuals, SMALLEST_DEVIANCE_SCALE if cells.has_deaths else 1e-6)
    _heat_map(whole, cells, years, residuals, label, "RdBu_r", scale)
    whole.set_title("Observed above (red) and below (blue) expected", fontsize="medium")

    age, year = np.meshgrid(cells.ages, years, indexing="ij")
    width = max(int(np.median(group_widths(cells.ages))), cells.step)
    born = (year - age) // width * width
    known = np.isfinite(residuals)
    margins = {"Age": age, "Year": year, "Cohort (year less age)": born}
    thirds = layout.subgridspec(3, 1)
    for row, (name, x) in enumerate(margins.items()):
        _residuals_over(tidy(figure.add_subplot(thirds[row])), x[known], residuals[known], name)
    figure.axes[-3].set_title("The same residuals (dots), and their means", fontsize="medium")
    return figure


def _residuals_over(panel: Axes, x: Integers, residuals: Floats, name: str) -> None:
    faint = float(np.clip(15 / np.sqrt(len(x) + 1), 0.1, 0.6))
    panel.plot(x, residuals, ".", color="0.4", markersize=2.5, alpha=faint, mew=0, rasterized=True)
    distinct, which = np.unique(x, return_inverse=True)
    panel.axhline(0, color="0.2", linewidth=0.7)
    panel.plot(distinct, np.bincount(which, residuals) / np.bincount(which), color=BLUE, lw=1.4)
    panel.set_xlabel(name)
    whole_ticks(panel.xaxis)


def _heat_map(
    panel: Axes,
    cells: Cells,
    years: Integers,
    values: Floats,
    label: str,
    palette: str,
    scale: Normalize,
) -> None:
    if not len(years):
        panel.set_visible(False)
        return
    x = np.append(years, years[-1] + cells.step)
    y = np.append(cells.ages, cells.ages[-1] + group_widths(cells.ages)[-1])
    shades = colormaps[palette].with_extremes(bad=BLANK)
    mesh = panel.pcolormesh(x, y, values, cmap=shades, norm=scale, rasterized=True)
    is_centred = isinstance(scale, CenteredNorm)
    extend = "both" if is_centred else "neither"
    bar = panel.figure.colorbar(mesh, pad=0.02, aspect=30, extend=extend)
    bar.set_label(label, parse_math=False)
    if is_centred:
        first = (x[0] - y[-1]) // YEARS_BETWEEN_COHORTS * YEARS_BETWEEN_COHORTS
        for born in range(first, x[-1] - y[0], YEARS_BETWEEN_COHORTS):
            panel.plot(born + y[[0, -1]], y[[0, -1]], color="0.2", linewidth=0.4, alpha=0.4)
    if (fitted := years <= cells.through).any() and not fitted.all():
        mark_forecast(panel, x[fitted.sum()])
    panel.set(xlabel="Year", ylabel="Age", xlim=x[[0, -1]], ylim=y[[0, -1]])
    panel.grid(visible=False)
    whole_ticks(panel.xaxis)
    whole_ticks(panel.yaxis)


def _centred_scale(values: Floats, least: float) -> CenteredNorm:
    """A scale that a few extreme cells do not wash out."""
    sizes = np.abs(values[np.isfinite(values)])
    return CenteredNorm(halfrange=max(np.quantile(sizes, 0.98) if len(sizes) else 0, least))


def draw_effects(
    tables: Mapping[str, pd.DataFrame], title: str, through: int, figure: Figure | None
) -> Figure:
    """A panel for each curve, with any 95% interval. ``tables`` have their axis first."""
    curves = [
        (rank, scale, table, name)
        for scale, table in tables.items()
        for rank, name in enumerate(_effect_curves(table))
    ]
    # Like curves, such as the second differences, then share a row.
    curves.sort(key=lambda curve: curve[0])
    columns = min(len(tables) if len(tables) > 1 else len(curves), MOST_COLUMNS)
    figure, axes = panels(figure, columns, -(-len(curves) // columns), title, scale=0.68)
    for panel, (_, scale, table, name) in zip(axes, curves, strict=False):
        x, values = table.iloc[:, 0], table[name]
        if f"{name}_lower_95" in table:
            fan(panel, x, [table[f"{name}_lower_95"], table[f"{name}_upper_95"]], BLUE, 0.2)
        elif f"{name}_sd" in table:
            reach = ndtri(0.975) * table[f"{name}_sd"]
            fan(panel, x, [values - reach, values + reach], BLUE, 0.2)
        panel.plot(x, values, color=BLUE)
        if x.name == "year" and x.max() > through:
            mark_forecast(panel, (through + x[x > through].min()) / 2)
        panel.set(
            title=f"{scale.capitalize()}: {name.replace('_', ' ')}", xlabel=_EFFECT_AXES[x.name]
        )
        whole_ticks(panel.xaxis, most=5)
    for spare in axes[len(curves) :]:
        spare.remove()
    return figure


def _effect_curves(table: pd.DataFrame) -> list[str]:
    names = table.columns[1:]
    return [name for name in names if not name.endswith(_OF_ANOTHER) and table[name].nunique() > 1]
