"""``yourcast demo``."""

from pathlib import Path
from typing import Annotated

import typer

from yourcast.cli.shared import show


def demo(
    out: Annotated[Path, typer.Option(help="The folder to write.", metavar="DIR")] = Path(
        "yourcast-demo"
    ),
) -> None:
    """Forecast real Danish data and a simulated panel of countries, and write a report, offline."""
    from yourcast.workflow.demo import run_demo

    for heading, written in run_demo(out):
        print(f"{heading}\n")
        show(written)
        print()
