"""A model's effects of age, period and cohort."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from yourcast.plots.style import BLUE, fan, mark_forecast, panels, whole_ticks

AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
MOST_COLUMNS = 3
_OF_ANOTHER = ("_sd", "_lower_95", "_upper_95")


def draw_effects(
    tables: Mapping[str, pd.DataFrame], title: str, through: int, figure: Figure | None
) -> Figure:
    """A panel for each curve, with any 95% interval. ``tables`` have their axis first."""
    curves = [
        (rank, scale, table, name)
        for scale, table in tables.items()
        for rank, name in enumerate(_curves(table))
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
        panel.set(title=f"{scale.capitalize()}: {name.replace('_', ' ')}", xlabel=AXES[x.name])
        whole_ticks(panel.xaxis, most=5)
    for spare in axes[len(curves) :]:
        spare.remove()
    return figure


def _curves(table: pd.DataFrame) -> list[str]:
    names = table.columns[1:]
    return [name for name in names if not name.endswith(_OF_ANOTHER) and table[name].nunique() > 1]
