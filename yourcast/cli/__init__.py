"""The ``yourcast`` command: parsing and printing. Each verb imports its work when it runs."""

import sys
import warnings
from typing import Annotated

import typer

from yourcast import __version__
from yourcast.cli import verbs
from yourcast.cli.shared import commands
from yourcast.messages import DOUBT, YourcastError, YourcastWarning

VERBS = ("demo", "check", "forecast", "report", "calibrate", "backtest", "convert")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for verb in VERBS:
    app.command()(getattr(verbs, verb))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"yourcast {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Forecast mortality by country, cause, sex and age."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # Names and symbols may not fit the console's encoding.
    try:
        # The summary has them all, unless an error comes first.
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("default", YourcastWarning)
            app(prog_name="yourcast")
    except YourcastError as error:
        earlier = (f"Warning: {w.message}\n" for w in raised if w.category is YourcastWarning)
        settling = commands(error.places) if error.kind == DOUBT else ""
        sys.exit("".join([*earlier, str(error), settling]))
    except MemoryError:
        sys.exit("The run needs more memory than there is.\nUse fewer --jobs, or a smaller table.")
    finally:
        for other in (w for w in raised if w.category is not YourcastWarning):
            warnings.showwarning(other.message, other.category, other.filename, other.lineno)
