"""The options and the printing that verbs have in common."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from yourcast.workflow.folder import Written

MODEL_NAMES = (
    "auto, map, gibbs, least-squares, poisson, pooled, random-walk, lee-carter, "
    "poisson-lee-carter, bayes-lee-carter, apc, bayes-apc or correlated-apc"
)


def option(text: str, metavar: str) -> object:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Data = Annotated[
    Path | None,
    typer.Argument(
        help="A table with age, year, deaths and exposure, and any area, sex, cause or covariate.",
        show_default=False,
    ),
]
Config = Annotated[Path | None, option("A run file. Flags override it.", "RUN.toml")]
Formula = Annotated[str | None, option('The terms, such as "year + log(gdp)".', "F")]
Neighbours = Annotated[Path | None, option("A table of area, neighbour and weight.", "FILE")]
Through = Annotated[int | None, option("The last year to fit. Default: the last observed.", "YEAR")]
To = Annotated[
    int | None,
    option("The last year to forecast. Default: the table's last future year, or 20 on.", "YEAR"),
]
Jobs = Annotated[int | None, option("Processes to use. Default: all cores, on large runs.", "N")]
Seed = Annotated[int | None, option("Seeds any random numbers. Default: 0.", "N")]
Out = Annotated[Path | None, option("The folder to write. Default: yourcast-output.", "DIR")]


def show(written: "Written") -> None:
    print(written.summary)
    print(f"\nWrote to {written.folder}: {', '.join(written.files)}")
