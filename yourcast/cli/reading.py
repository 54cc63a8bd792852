"""The options that say how to read the data. A verb passes them on under these names:
``exposure_file``, ``covariates``, ``sheet`` and ``column``."""

from pathlib import Path
from typing import Annotated

import typer

from yourcast.cli.shared import option

ExposureFile = Annotated[
    list[Path] | None,
    typer.Option(
        "--exposure", help="The population, if DATA lacks it.", metavar="FILE", show_default=False
    ),
]
Covariates = Annotated[list[Path] | None, option("A table of covariates. Repeat it.", "FILE")]
Sheet = Annotated[list[str] | None, option("A sheet of the workbook to read. Repeat it.", "NAME")]
Column = Annotated[
    list[str] | None,
    option("A header that is not recognised, such as area=Kommune. Repeat it.", "NAME=HEADER"),
]
