"""``yourcast convert``."""

from pathlib import Path
from typing import Annotated

import typer

from yourcast.cli.shared import option, show


def convert(
    ini: Annotated[Path, typer.Argument(help="BAMP's .ini file.", show_default=False)],
    out: Annotated[Path, option("The folder to write. Default: yourcast-input.", "DIR")] = Path(
        "yourcast-input"
    ),
    first_age: Annotated[
        int | None, option("The first age group's lower bound. Default: number them.", "AGE")
    ] = None,
    first_year: Annotated[int, option("The first period's first year. Default: 1.", "YEAR")] = 1,
    years_per_period: Annotated[int, option("A period's length. Default: 1.", "N")] = 1,
) -> None:
    """Turn BAMP's settings and matrices into a run file and a table."""
    from yourcast.workflow.bamp import Labels, convert_bamp

    show(convert_bamp(ini, out, Labels(first_age, first_year, years_per_period)))
