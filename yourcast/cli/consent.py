"""Asking before data go to an address that the user did not type."""

import sys
from typing import TYPE_CHECKING

from yourcast.errors import YourcastError, printable

if TYPE_CHECKING:
    from yourcast.workflow.run_file import Run


def confirm_scheduler(run: "Run") -> None:
    """Print the scheduler that a run file names and, at a terminal, ask whether to use it."""
    if not run.scheduler:
        return
    notice = (
        f"{run.config} names the scheduler {run.scheduler!r}.\n"
        "Your data will be sent there, and it can run code on this machine."
    )
    print(printable(notice), file=sys.stderr, flush=True)
    if sys.stdin and sys.stdin.isatty() and not _agrees("Use this scheduler?"):
        raise YourcastError(
            f"Nothing was sent.\nTo fit on this machine, take scheduler out of {run.config}."
        )


def _agrees(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except EOFError:
        return False
