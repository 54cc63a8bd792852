"""``yourcast report``."""

from pathlib import Path
from typing import Annotated

import typer

from yourcast.cli.shared import option, show


def report(
    folder: Annotated[
        Path,
        typer.Argument(
            help="The output folder of yourcast forecast, or a saved fit.",
            metavar="DIR",
            show_default=False,
        ),
    ],
    close: Annotated[
        str | None,
        option(
            "Close old ages by kannisto or gompertz. Default: the last group is open, with a limit "
            "on how far its rate can fall.",
            "LAW",
        ),
    ] = None,
    standard: Annotated[
        str | None,
        option("who, segi, european, or a table of age and population. Default: who.", "NAME|FILE"),
    ] = None,
    coherent: Annotated[
        bool, typer.Option("--coherent", help="Make the causes add up to the all-cause forecast.")
    ] = False,
    sum_causes: Annotated[
        bool,
        typer.Option("--sum-causes", help="Take the causes together as all deaths in life tables."),
    ] = False,
    draws: Annotated[
        int | None, option("Draws for the intervals. Default: 1,000, or fewer on large runs.", "N")
    ] = None,
    seed: Annotated[int, option("Seeds the draws. Default: 0.", "N")] = 0,
    out: Annotated[Path | None, option("The folder to write. Default: DIR.", "FOLDER")] = None,
) -> None:
    """Write a forecast's report as one HTML page, with life expectancy and life tables."""
    from yourcast.report.contents import Options
    from yourcast.workflow.report import run_report

    show(run_report(folder, Options(close, standard, coherent, sum_causes, draws, seed), out))
