"""Running independent tasks on several cores."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that the controller finds it.
from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from yourcast import settings
from yourcast.errors import YourcastError

Result = TypeVar("Result")

SECONDS_BEFORE_PROGRESS = 1.0
SECONDS_WORTH_PROCESSES = 4.0


class Workers:
    """Runs tasks so that their results do not depend on ``jobs``, to the last bit.

    Each task has one BLAS thread and its own random stream, wherever it runs. With ``jobs=None``,
    all cores are used if the work is long enough to repay starting processes.
    """

    def __init__(self, jobs: int | None = 1, seed: int = 0, progress: bool = False) -> None:
        if jobs is not None:
            jobs = cpu_count() if jobs == -1 else settings.whole("jobs", jobs, least=1)
        self._jobs, self._progress = jobs, progress
        self._rng = np.random.default_rng(settings.whole("seed", seed, least=0))

    def streams(self, count: int) -> list[np.random.Generator]:
        return self._rng.spawn(count)

    def run(
        self, tasks: Sequence[Callable[[], Result]], seconds: float, label: str = "Fitting"
    ) -> list[Result]:
        """The results in order. ``seconds`` is a rough guess of the time on one core."""
        jobs = self._jobs or (cpu_count() if seconds > SECONDS_WORTH_PROCESSES else 1)
        results = []
        with (
            _progress_bar(label, len(tasks), self._progress) as advance,
            parallel_config(backend="loky", inner_max_num_threads=1),
        ):
            pool = Parallel(jobs if len(tasks) > 1 else 1, return_as="generator", max_nbytes=None)
            outcomes = pool(delayed(_attempt)(task) for task in tasks)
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


def _attempt(task: Callable[[], Result]) -> Result | YourcastError:
    # Errors travel as values, so the one reported is the first in order, not the first in time.
    try:
        with single_thread():
            return task()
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
