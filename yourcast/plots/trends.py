"""Measures that span the ages, over time: a line and a fan for each sex."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from yourcast.data.labels import UNLABELLED, describe
from yourcast.plots import Indicator
from yourcast.plots.style import BLUE, fan, literal, mark_forecast, panels, whole_ticks

MOST_PANELS = 36
LONGEST_TITLE = 24
# Told apart by those who cannot see red or green.
COLOURS = ("#c8501e", BLUE, "#2a8a6b", "#8a5fa8", "#8c7a1e")


def age_range(table: pd.DataFrame, asked: tuple[int, int | None] | None = None) -> str:
    """The end of a label, which gives the ages that a table counts unless it counts all."""
    first, last = asked or (table["from_age"].min() if "from_age" in table else 0, None)
    if last is None:
        return f", ages {first} and over" if first else ""
    return f", ages {first} to {last}"


def draw_life_expectancy(
    table: pd.DataFrame, measure: Indicator, through: int, figure: Figure | None
) -> Figure:
    """One area's rows, with a panel for each age."""
    first, by_age = table.iloc[0], table.groupby("age")
    title = describe(first["area"], UNLABELLED, first["cause"]).removeprefix("the population")
    rows = -(-len(by_age) // 3)
    figure, axes = panels(figure, -(-len(by_age) // rows), rows, title)
    kind, colours = "Cohort" if "cohort" in table else "Period", _colours(table)
    for panel, (age, own) in zip(axes, by_age, strict=False):
        _draw_sexes(panel, own, measure, colours, through)
        start = "birth" if age == 0 else f"age {age}"
        panel.set_title(f"{kind} life expectancy at {start}", fontsize="medium")
        panel.set(xlabel="Year" if kind == "Period" else f"Year at {start}", ylabel="Years")
    return _finished(figure, axes[len(by_age) :], colours)


def draw_small_multiples(
    table: pd.DataFrame,
    measure: Indicator,
    by: str,
    available: int,
    through: int,
    figure: Figure | None,
) -> Figure:
    """A panel for each area or cause, of so many ``available``. Areas share a scale of rates."""
    groups, colours = table.groupby(by), _colours(table)
    held = table["cause" if by == "area" else "area"].iloc[0]
    title = "" if held == UNLABELLED else held
    if len(groups) < available:
        title += ": the" if title else "The"
        title += f" {len(groups)} {by}s with most deaths, of {available:,}"
    rows = -(-len(groups) // min(int(np.ceil(np.sqrt(1.3 * len(groups)))), 6))
    columns = -(-len(groups) // rows)
    figure, axes = panels(figure, columns, rows, title)
    figure.set_size_inches(max(2.2 * columns + 0.6, 5.8), max(1.75 * rows + 0.8, 4.2))
    shared = by == "area" and measure.expected != "expected_deaths"
    top = _highest(table, measure)
    for index, (panel, (name, own)) in enumerate(zip(axes, groups, strict=False)):
        _draw_sexes(panel, own, measure, colours, through)
        heading = "\n".join(textwrap.wrap(str(name), LONGEST_TITLE, max_lines=2, placeholder="…"))
        panel.set_title(heading, fontsize="medium", parse_math=False)
        panel.set_ylim(0, top if shared else _highest(own, measure))
        panel.set_xlim(table["year"].min() - 1, table["year"].max() + 1)
        whole_ticks(panel.xaxis, 4)
        panel.tick_params(
            labelsize="small",
            labelleft=not shared or index % columns == 0,
            labelbottom=index + columns >= len(groups),
        )
    figure.supylabel(textwrap.fill(measure.label, 15 * rows + 12), fontsize="medium", ma="center")
    return _finished(figure, axes[len(groups) :], colours)


def _draw_sexes(
    panel: Axes, table: pd.DataFrame, measure: Indicator, colours: dict[str, str], through: int
) -> None:
    for sex, rows in table.groupby("sex"):
        year, colour = rows["year"], colours[str(sex)]
        fan(panel, year, [rows[end] for end in measure.bounds], colour, 0.17)
        panel.plot(year, rows[measure.observed], ".", color=colour, markersize=3, alpha=0.8)
        panel.plot(year, rows[measure.expected], color=colour, linewidth=1.3)
    if table["year"][table[measure.expected].notna()].max() > through:
        mark_forecast(panel, through + 0.5)
    whole_ticks(panel.xaxis)


def _highest(table: pd.DataFrame, measure: Indicator) -> float:
    """The top of an axis, which a very wide interval may pass."""
    lines = np.nan_to_num(table[[measure.observed, measure.expected]].to_numpy()).max()
    upper = np.nan_to_num(table[measure.bounds[-1]].max())
    return 1.05 * float(np.clip(upper, lines, 1.5 * lines)) or 1


def _colours(table: pd.DataFrame) -> dict[str, str]:
    sexes = sorted(table["sex"].unique())
    if len(sexes) == 1:
        return {sexes[0]: BLUE}
    return {sex: COLOURS[index % len(COLOURS)] for index, sex in enumerate(sexes)}


def _finished(figure: Figure, spare: list[Axes], colours: dict[str, str]) -> Figure:
    for panel in spare:
        panel.remove()
    keys: list[tuple[object, str]] = [
        (Line2D([], [], color=colour), "Expected" if sex == UNLABELLED else literal(sex))
        for sex, colour in colours.items()
    ]
    keys.append((Line2D([], [], color="0.3", marker=".", linestyle=""), "Observed"))
    keys += [(Patch(color="0.3", alpha=a, lw=0), f"{p}%") for a, p in [(0.31, 80), (0.17, 95)]]
    handles, labels = zip(*keys, strict=True)
    spacing = {"columnspacing": 1.2, "handlelength": 1.4}
    figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False, **spacing)
    return figure
