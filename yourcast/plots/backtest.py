"""The scores of a backtest."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from yourcast.plots.style import literal, panels

WORST_SHOWN = -100


def draw_backtest(
    by_horizon: pd.DataFrame,
    by_age: pd.DataFrame,
    gains: pd.DataFrame,
    baseline: str,
    title: str,
    figure: Figure | None,
) -> Figure:
    figure, (horizons, ages, coverage, improvement) = panels(figure, 2, 2, title, scale=0.9)
    colours = {name: f"C{index}" for index, name in enumerate(gains.columns)} | {baseline: "0.15"}
    for panel, table, x, column, style in [
        (horizons, by_horizon, "horizon", "log_rate_error", ".-"),
        (ages, by_age, "age", "log_rate_error", ".-"),
        (coverage, by_horizon, "horizon", "coverage_95", ".-"),
        (coverage, by_horizon, "horizon", "coverage_80", ".--"),
    ]:
        for name, rows in table.groupby("model", sort=False):
            panel.plot(rows[x], rows[column], style, color=colours[name], linewidth=1.3)
        panel.set_xlabel("Age" if x == "age" else "Years ahead")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    for panel, by in [(horizons, "horizon"), (ages, "age")]:
        panel.set_ylim(bottom=0)
        panel.set_title(f"Mean absolute error of log rates, by {by}", fontsize="medium")
    names = [literal(name) for name in by_horizon["model"].unique()]
    figure.legend(horizons.lines, names, loc="outside lower center", ncols=6, frameon=False)
    for level, style in [(0.95, "-"), (0.8, "--")]:
        coverage.axhline(level, color="0.75", linestyle=style, linewidth=2.5, zorder=1)
    coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    coverage.set_title("Coverage of 95% (solid) and 80% (dashed) intervals", fontsize="medium")
    _draw_gains(improvement, gains, baseline, colours)
    return figure


def _draw_gains(panel: Axes, gains: pd.DataFrame, baseline: str, colours: dict[str, str]) -> None:
    if gains.empty:
        panel.set_visible(False)
        return
    for row, name in enumerate(gains.columns):
        values = gains[name].dropna()
        low, median, high = values.quantile([0.25, 0.5, 0.75]).clip(WORST_SHOWN)
        heights = row + (np.linspace(-0.25, 0.25, len(values)) if len(values) > 1 else 0 * values)
        panel.plot(values.clip(WORST_SHOWN), heights, ".", color=colours[name], alpha=0.45)
        panel.plot([low, high], [row, row], color=colours[name], linewidth=3)
        panel.plot(median, row, "o", color=colours[name], markeredgecolor="white", markersize=9)
    panel.axvline(0, color="0.15", linewidth=1)
    panel.set_yticks(range(len(gains.columns)), [literal(name) for name in gains.columns])
    panel.set_ylim(len(gains.columns) - 0.5, -0.5)
    clipped = f" (any below {WORST_SHOWN} drawn there)" * bool((gains < WORST_SHOWN).any(axis=None))
    panel.set_xlabel(f"% less error than {literal(baseline)}{clipped}")
    panel.set_title("Populations, with their median and quartiles", fontsize="medium")
