"""Deciding where tasks run."""

import hashlib
import json
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from copy import copy
from functools import partial
from typing import TypeVar

import numpy as np
from joblib import cpu_count

from yourcast import settings
from yourcast.parallel.cluster import cluster
from yourcast.parallel.pools import Pool, processes, single_thread, threads
from yourcast.parallel.progress import progress_bar

Result = TypeVar("Result")
Job = Callable[["Workers"], Result]

SECONDS_WORTH_PROCESSES = 4.0
SECONDS_TO_JUDGE = 1.0


class _Long(Exception):
    """A job that was begun in this process has turned out to be worth several."""


class Workers:
    """Runs tasks so that their results do not depend on ``jobs`` or ``scheduler``, to the last bit.

    Each task has one BLAS thread and its own random stream, wherever it runs. With ``jobs=None``,
    all cores are used if the work is long enough to repay starting processes.
    """

    def __init__(
        self,
        jobs: int | None = 1,
        seed: int = 0,
        progress: bool = False,
        scheduler: str | None = None,
    ) -> None:
        if jobs is not None:
            jobs = cpu_count() if jobs == -1 else settings.whole("jobs", jobs, least=1)
        self._jobs, self._progress = jobs, progress
        self._scheduler = settings.optional(settings.text, "scheduler", scheduler)
        self._seed = settings.whole("seed", seed, least=0)
        self._rng = np.random.default_rng(self._seed)
        self._pool: Pool | None = None
        self._patience = np.inf

    def keyed(self, labels: Sequence[str]) -> "Workers":
        """These workers, with streams that start afresh from the seed and the labels alone."""
        key = int.from_bytes(hashlib.sha256(json.dumps(labels).encode()).digest())
        keyed = copy(self)
        keyed._rng = np.random.default_rng([self._seed, key] if labels else self._seed)
        return keyed

    @property
    def threads(self) -> int:
        """How many threads a lone task may use. Among processes, each task has one."""
        return 1 if self._pool or self._scheduler else self._jobs or cpu_count()

    def streams(self, count: int) -> list[np.random.Generator]:
        return self._rng.spawn(count)

    def run(
        self, tasks: Sequence[Callable[[], Result]], seconds: float, label: str = "Fitting"
    ) -> list[Result]:
        """The results in order. ``seconds`` is a rough guess of the time on one core."""
        if seconds > self._patience:
            raise _Long
        results = {}
        with (
            progress_bar(label, len(tasks), self._progress) as advance,
            self._opened(len(tasks), seconds > SECONDS_WORTH_PROCESSES) as pool,
        ):
            for index, result in pool.results(tasks) if pool else enumerate(map(_here, tasks)):
                results[index] = result
                advance()
        return [results[index] for index in range(len(tasks))]

    def run_jobs(self, jobs: Sequence[Job[Result]], label: str = "Fitting") -> list[Result]:
        with closing(self.finished_jobs(jobs, label)) as finished:
            results = dict(finished)
        return [results[index] for index in range(len(jobs))]

    def finished_jobs(
        self, jobs: Sequence[Job[Result]], label: str = "Fitting"
    ) -> Generator[tuple[int, Result], None, None]:
        """Each job's index and result as it finishes. A job is given workers for its own tasks.

        If there are enough jobs, each goes whole to one process. If not, they stay here and share
        the processes among their tasks. A job may be begun twice.
        """
        if len(jobs) == 1 and not self._scheduler:
            yield 0, _here(partial(jobs[0], self))
            return
        with progress_bar(label, len(jobs), self._progress) as advance:
            done = 0
            for done, result in enumerate(self._while_short(jobs), 1):
                yield done - 1, result
                advance()
            if done == len(jobs):
                return
            with closing(self._spread(jobs[done:])) as finished:
                for index, result in finished:
                    yield done + index, result
                    advance()

    def _while_short(self, jobs: Sequence[Job[Result]]) -> Iterator[Result]:
        """Run jobs here, until their own guesses or the clock say that processes would pay."""
        if self._pool or self._scheduler or (self._jobs or 1) > 1:
            return
        undecided = self._jobs is None and cpu_count() > 1
        inner, started = Workers(1, self._seed), time.perf_counter()
        for index, job in enumerate(jobs):
            left, spent = len(jobs) - index, time.perf_counter() - started
            slow = index > 1 and spent > SECONDS_TO_JUDGE
            if undecided and slow and spent / index * left > SECONDS_WORTH_PROCESSES:
                return
            inner._patience = (SECONDS_WORTH_PROCESSES if undecided else self._patience) / left
            try:
                yield _here(partial(job, inner))
            except _Long:
                if undecided:
                    return
                raise

    def _spread(self, jobs: Sequence[Job[Result]]) -> Generator[tuple[int, Result], None, None]:
        with self._opened(tasks=2, long=True) as pool:
            assert pool
            inner = Workers(1, self._seed)
            if len(jobs) >= pool.size():
                yield from pool.results([partial(job, inner) for job in jobs])
                return
            inner._pool = pool
            with threads(len(jobs)) as waiters:
                yield from waiters.results([partial(job, inner) for job in jobs])

    def _opened(self, tasks: int, long: bool) -> AbstractContextManager[Pool | None]:
        if self._pool:
            return nullcontext(self._pool)
        if self._scheduler:
            return cluster(self._scheduler)
        count = self._jobs or (cpu_count() if long else 1)
        return processes(count) if min(count, tasks) > 1 else nullcontext()


def _here(task: Callable[[], Result]) -> Result:
    with single_thread():
        return task()
