"""The places where tasks can run, behind one interface."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that the controller finds it.
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import ThreadpoolController

from yourcast.messages import YourcastError

_lock, _limit, _holders = threading.Lock(), ExitStack(), 0
Result = TypeVar("Result")

TASKS_PER_WORKER = 2  # One running and one waiting. More would only fill memory.
IDLE_SECONDS = 300
SECONDS_TO_FINISH = 0.5
_THREAD_LIMITS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
# Starting processes takes a second or two, so they are kept for the next fit.
_idle: dict[int, ProcessPoolExecutor] = {}


@contextmanager
def single_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last thread is done with it."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class WorkersLost(YourcastError):
    """The processes failed, through no fault of the data."""


@dataclass
class Pool:
    """``size`` says how many tasks can run now. ``losses`` are explained by ``explanation``."""

    submit: Callable[[Callable[[], Any]], Future[Any]]
    size: Callable[[], int]
    losses: tuple[type[BaseException], ...] = ()
    explanation: str = ""
    running: set[Future[Any]] = field(default_factory=set)
    closed: bool = False

    def results(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        """Each task's index and result, as it finishes.

        Of several errors, the one raised is the first in order, not the first in time.
        """
        waiting = enumerate(tasks)
        started: dict[Future[Any], int] = {}
        errors: dict[int, YourcastError] = {}
        try:
            while not self.closed:
                room = 0 if errors else TASKS_PER_WORKER * self.size() - len(started)
                for index, task in islice(waiting, max(room, 0)):
                    started[self._start(task)] = index
                if errors and min(errors) < min(started.values(), default=len(tasks)):
                    raise errors[min(errors)]
                if not started:
                    return
                for future in wait(started, SECONDS_TO_FINISH, FIRST_COMPLETED).done:
                    index, outcome = started.pop(future), future.result()
                    if isinstance(outcome, YourcastError):
                        errors[index] = outcome
                    else:
                        yield index, outcome
        except self.losses:
            raise WorkersLost(self.explanation) from None
        raise WorkersLost("The run was stopped.")

    def _start(self, task: Callable[[], object]) -> Future[Any]:
        future = self.submit(partial(_attempt, task))
        self.running.add(future)
        future.add_done_callback(self.running.discard)
        return future


@contextmanager
def processes(count: int) -> Iterator[Pool]:
    limits = {f"{library}_THREADS": "1" for library in _THREAD_LIMITS}
    executor = _idle.pop(count, None) or ProcessPoolExecutor(
        count, timeout=IDLE_SECONDS, initializer=_follow, initargs=(os.getpid(),), env=limits
    )
    pool = Pool(
        executor.submit,
        lambda: count,
        (BrokenExecutor,),
        "A worker process was ended from outside, perhaps for want of memory.\n"
        "Try again with fewer jobs.",
    )
    reusable = True
    try:
        yield pool
    except BaseException as error:
        reusable = isinstance(error, YourcastError) and not isinstance(error, WorkersLost)
        raise
    finally:
        pool.closed = True
        reusable = reusable and not wait(pool.running.copy(), SECONDS_TO_FINISH).not_done
        if not reusable or _idle.setdefault(count, executor) is not executor:
            executor.shutdown(kill_workers=True)


@contextmanager
def threads(count: int) -> Iterator[Pool]:
    """For tasks that spend their time waiting on another pool, and end when it closes."""
    executor = ThreadPoolExecutor(count)
    try:
        yield Pool(executor.submit, lambda: count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def thread_map(count: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` on so many threads, for work that is mostly NumPy's. Results come in order."""
    if count == 1:
        yield map
        return
    executor = ThreadPoolExecutor(count)
    try:
        yield executor.map
    finally:
        executor.shutdown(cancel_futures=True)


def _attempt(task: Callable[[], Result]) -> Result | YourcastError:
    try:
        with single_thread():
            return task()
    except YourcastError as error:
        return error


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and end if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(SECONDS_TO_FINISH)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Elsewhere an orphan keeps its parent's id, and ends when idle.
        threading.Thread(target=watch, daemon=True).start()
