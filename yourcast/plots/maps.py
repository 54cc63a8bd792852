"""Heat maps over age and year."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths
from yourcast.plots.cells import Cells
from yourcast.plots.style import BLUE, mark_forecast, panels, tidy, whole_ticks

BLANK = "0.82"
YEARS_BETWEEN_COHORTS = 20
SMALLEST_DEVIANCE_SCALE = 3.0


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
    _heat_map(change, cells, cells.years[1:], rises, label, "RdBu_r", _centred(rises, 1e-6))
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
    scale = _centred(residuals, SMALLEST_DEVIANCE_SCALE if cells.has_deaths else 1e-6)
    _heat_map(whole, cells, years, residuals, label, "RdBu_r", scale)
    whole.set_title("Observed above (red) and below (blue) expected", fontsize="medium")

    age, year = np.meshgrid(cells.ages, years, indexing="ij")
    width = max(int(np.median(group_widths(cells.ages))), cells.step)
    born = (year - age) // width * width
    known = np.isfinite(residuals)
    margins = {"Age": age, "Year": year, "Cohort (year less age)": born}
    thirds = layout.subgridspec(3, 1)
    for row, (name, x) in enumerate(margins.items()):
        _margin(tidy(figure.add_subplot(thirds[row])), x[known], residuals[known], name)
    figure.axes[-3].set_title("The same residuals (dots), and their means", fontsize="medium")
    return figure


def _margin(panel: Axes, x: Integers, residuals: Floats, name: str) -> None:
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
    bar = panel.figure.colorbar(
        mesh, pad=0.02, aspect=30, extend="both" if is_centred else "neither"
    )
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


def _centred(values: Floats, least: float) -> CenteredNorm:
    """A scale that a few extreme cells do not wash out."""
    sizes = np.abs(values[np.isfinite(values)])
    return CenteredNorm(halfrange=max(np.quantile(sizes, 0.98) if len(sizes) else 0, least))
