"""What a prior believes, and how it was calibrated."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from yourcast.arrays import Floats, Integers
from yourcast.plots.style import BLUE, RED, panels, whole_ticks


def draw_prior(
    paths: Floats,
    profile: Floats,
    ages: Integers,
    years: Integers,
    title: str,
    figure: Figure | None,
) -> Figure:
    """Draws (n, A, T) as age profiles in the last year, and as trends at the middle age."""
    figure, (over_age, over_time) = panels(figure, 2, title=f"Draws from the prior: {title}")
    # Trends pivot about the middle year, whose profiles would hide most of the prior's spread.
    age, year = len(ages) // 2, -1
    for panel, x, lines, mean in [
        (over_age, ages, paths[:, :, year], profile),
        (over_time, years, paths[:, age], np.full(len(years), profile[age])),
    ]:
        panel.plot(x, lines.T, linewidth=0.9, alpha=0.75)
        panel.plot(x, mean, "k--", linewidth=1.6, label="Mean profile")
        whole_ticks(panel.xaxis)
    over_age.set(xlabel="Age", ylabel="Log mortality", title=f"In {years[year]}")
    over_time.set(xlabel="Year", ylabel="Log mortality", title=f"At age {ages[age]}")
    over_age.legend(frameon=False)
    return figure


def draw_histograms(
    terms: Mapping[str, Floats], means: Mapping[str, float], figure: Figure | None
) -> Figure:
    """The differences behind each estimated target (the book's figure 7.2)."""
    title = "Absolute differences in fitted log mortality"
    figure, axes = panels(figure, len(terms), title=title, scale=0.68)
    for panel, (name, values) in zip(axes, terms.items(), strict=True):
        top = max(np.quantile(values, 0.995), 1.05 * means[name]) or 1
        panel.hist(values, bins=40, range=(0, top), color=BLUE, alpha=0.8)
        panel.axvline(means[name], color=RED, label=f"Mean {means[name]:.3g}")
        panel.xaxis.set_major_locator(MaxNLocator(nbins=5))
        panel.set_xlabel(name)
        panel.legend(frameon=False)
    axes[0].set_ylabel("Count")
    return figure


def draw_search(
    table: pd.DataFrame, targets: Mapping[str, float], title: str, figure: Figure | None
) -> Figure:
    """A scatterplot matrix (the book's figure 7.1). The table's first row is the best."""
    names = list(table.columns)
    size = len(names) - 1
    figure, axes = panels(figure, size, size, title=title)
    figure.set_size_inches(max(1.9 * size, 5.5), max(1.7 * size, 4.2))
    for index, panel in enumerate(axes):
        row, column = divmod(index, size)
        if column > row:
            panel.remove()
            continue
        x, y = names[column], names[row + 1]
        panel.plot(table[x], table[y], ".", color=BLUE, markersize=4, alpha=0.45, label="Tried")
        panel.plot(table[x].iloc[0], table[y].iloc[0], "k*", markersize=10, label="Chosen")
        for name, line in [(x, panel.axvline), (y, panel.axhline)]:
            if name in targets:
                line(targets[name], color=RED, linewidth=1, label="Target")
        panel.locator_params(nbins=4)
        panel.tick_params(labelsize="small", labelbottom=row == size - 1, labelleft=column == 0)
        panel.set_xlabel(x if row == size - 1 else "", parse_math=False)
        panel.set_ylabel(y if column == 0 else "", parse_math=False)
    marks = {str(line.get_label()): line for panel in figure.axes for line in panel.lines}
    figure.legend(
        list(marks.values()),
        list(marks),
        loc="outside right center" if size < 3 else "upper right",
        frameon=False,
    )
    return figure
