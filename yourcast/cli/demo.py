"""``yourcast demo``."""

from pathlib import Path
from typing import Any

from yourcast.cli.shared import flag, show, verb


@verb(out=flag(Path, "The folder to write. Default: yourcast-demo.", "DIR"))
def demo(**flags: Any) -> None:
    """Forecast real Danish data and a simulated panel of countries, and write a report, offline."""
    from yourcast.workflow.demo import run_demo

    for heading, written in run_demo(flags["out"] or Path("yourcast-demo")):
        print(f"{heading}\n")
        show(written)
        print()
