"""What every figure shares."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

PANEL_WIDTH, PANEL_HEIGHT = 5.8, 4.6


def panels(
    figure: Figure | None, columns: int, rows: int = 1, title: str = "", scale: float = 1.0
) -> tuple[Figure, list[Axes]]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(PANEL_WIDTH * columns * scale, PANEL_HEIGHT * rows * scale)
    figure.set_layout_engine("constrained")
    # Labels come from users' files, where a dollar sign is not mathematics.
    figure.suptitle(title, fontweight="bold", parse_math=False)
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.92", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes
