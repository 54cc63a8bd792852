"""Running independent tasks on several cores."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that the controller finds it.
from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from yourcast import settings
from yourcast.errors import YourcastError

Task = TypeVar("Task")
Result = TypeVar("Result")

SECONDS_BEFORE_PROGRESS = 1.0


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    jobs: int | None,
    heavy: bool,
    progress: bool,
    label: str = "Fitting",
) -> list[Result]:
    """Apply ``work`` to every task, and return the results in order.

    With ``jobs=None``, all cores are used if the work is ``heavy`` enough to repay starting
    processes. Each task has one BLAS thread wherever it runs, so results do not depend on
    ``jobs``, to the last bit.
    """
    if jobs is None:
        jobs = cpu_count() if heavy else 1
    elif settings.whole("jobs", jobs) == -1:
        jobs = cpu_count()
    workers = max(min(settings.whole("jobs", jobs, least=1), len(tasks)), 1)
    results = []
    with (
        _progress_bar(label, len(tasks), progress) as advance,
        parallel_config(backend="loky", inner_max_num_threads=1),
    ):
        pool = Parallel(n_jobs=workers, return_as="generator", max_nbytes=None)
        outcomes = pool(delayed(_attempt)(work, task) for task in tasks)
        for outcome in outcomes:
            if isinstance(outcome, YourcastError):
                outcomes.throw(outcome)  # Stops the workers, and raises here.
            results.append(outcome)
            advance()
    return results


def single_thread() -> AbstractContextManager[object]:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _attempt(work: Callable[[Task], Result], task: Task) -> Result | YourcastError:
    # Errors travel as values, so the one reported is the first in order, not the first in time.
    try:
        with single_thread():
            return work(task)
    except YourcastError as error:
        return error


@contextmanager
def _progress_bar(label: str, total: int, wanted: bool) -> Iterator[Callable[[], None]]:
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
