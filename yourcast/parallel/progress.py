"""Showing how far a long piece of work has come."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SECONDS_BEFORE_PROGRESS = 1.0


@contextmanager
def progress_bar(label: str, total: int, wanted: bool) -> Iterator[Callable[[], None]]:
    """A bar on the terminal's standard error, which appears only if the work takes a while."""
    if not wanted:
        yield lambda: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.SpinnerColumn(),
        label,
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    row = bar.add_task(label, total=total)
    timer = threading.Timer(SECONDS_BEFORE_PROGRESS, bar.start)
    timer.start()
    try:
        yield lambda: bar.advance(row)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
