"""The book's two views of a population: over time by age, and over age by year."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from yourcast.plots.style import panels

MOST_AGES = 24
MOST_YEARS = 30
Z_80 = 1.2816


def draw_population(
    table: pd.DataFrame,
    *,
    kind: str,
    through: int,
    title: str,
    response: str,
    figure: Figure | None,
) -> Figure:
    """Draw one population's rows of the forecast table."""
    views = {"time": [_over_time], "age": [_over_age], "both": [_over_time, _over_age]}[kind]
    figure, axes = panels(figure, len(views), title=title[:1].upper() + title[1:])
    if "response" not in table:
        rate = table["deaths"].where(table["deaths"] > 0) / table["exposure"].where(
            table["exposure"] > 0
        )
        table = table.assign(response=np.log(rate))
    for view, panel in zip(views, axes, strict=True):
        view(panel, table, through)
        panel.set_ylabel(response, parse_math=False)
        panel.xaxis.set_major_locator(MaxNLocator(nbins=8, integer=True, steps=[1, 2, 5, 10]))
    return figure


def _over_time(panel: Axes, table: pd.DataFrame, through: int) -> None:
    colours = _colour_bar(panel, table["age"], "Age", "turbo", 0.04, 0.96)
    for age, rows in table[table["age"].isin(_thinned(table["age"], MOST_AGES))].groupby("age"):
        colour = colours.to_rgba(age)
        future = rows[rows["year"] >= through]
        margin = Z_80 * future["log_rate_sd"]
        lower, upper = future["log_rate"] - margin, future["log_rate"] + margin
        panel.fill_between(future["year"], lower, upper, color=colour, alpha=0.18, linewidth=0)
        panel.plot(rows["year"], rows["response"], ".", color=colour, markersize=2.5, alpha=0.7)
        panel.plot(rows["year"], rows["log_rate"], color=colour, linewidth=1.2)
    panel.axvline(through + 0.5, color="0.4", linewidth=0.8, linestyle=":")
    panel.set_xlabel("Year")
    panel.set_title("Observed (dots), expected (lines) and 80% intervals", fontsize="medium")


def _over_age(panel: Axes, table: pd.DataFrame, through: int) -> None:
    colours = _colour_bar(panel, table["year"], "Year", "viridis", 0.0, 0.92)
    for year, rows in table[table["year"].isin(_thinned(table["year"], MOST_YEARS))].groupby(
        "year"
    ):
        style = "-" if year <= through else "--"
        marker = "." if len(rows) == 1 else ""
        panel.plot(
            rows["age"],
            rows["log_rate"],
            marker + style,
            color=colours.to_rgba(year),
            linewidth=0.9,
        )
    panel.set_xlabel("Age")
    panel.set_title("Age profiles: fitted (solid) and forecast (dashed)", fontsize="medium")


def _thinned(values: pd.Series, most: int) -> np.ndarray:
    """Evenly spaced values, always with the first and the last."""
    distinct = np.unique(values)
    return np.append(distinct[:: -(-len(distinct) // most)], distinct[-1])


def _colour_bar(
    panel: Axes, values: pd.Series, label: str, palette: str, start: float, stop: float
) -> ScalarMappable:
    shades = ListedColormap(colormaps[palette](np.linspace(start, stop, 256)))
    colours = ScalarMappable(Normalize(values.min(), max(values.max(), values.min() + 1)), shades)
    bar = panel.figure.colorbar(colours, ax=panel, label=label, pad=0.02, aspect=30)
    bar.locator = MaxNLocator(integer=True, steps=[1, 2, 5, 10])
    return colours
