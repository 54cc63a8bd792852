"""Sending tasks to a Dask scheduler. A task carries all it needs, and its result comes back."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from yourcast.extras import require
from yourcast.parallel.pools import Pool, WorkersLost


@contextmanager
def cluster(address: str) -> Iterator[Pool]:
    distributed = require("distributed", "A scheduler")
    try:
        # A client that is given a malformed address takes a minute to shut down.
        distributed.comm.get_address_host(address)
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise WorkersLost(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}.\n"
            "Give the address that 'dask scheduler' prints, such as tcp://10.0.0.1:8786."
        ) from None
    executor = client.get_executor(pure=False)

    def submit(task: Callable[[], object]) -> Future[Any]:
        if client.status != "running":
            raise CancelledError
        return executor.submit(_run_task, _release(), pickle.dumps(task, pickle.HIGHEST_PROTOCOL))

    def size() -> int:
        if client.status != "running":
            raise CancelledError
        return max(sum(client.nthreads().values()), 1)

    pool = Pool(
        submit,
        size,
        (CancelledError, ImportError, OSError, distributed.KilledWorker),
        f"The scheduler at {address} was lost, or its workers could not run a task.\n"
        "Look in their logs: they may lack memory, or yourcast. Then try again.",
    )
    with warnings.catch_warnings():
        # Dask would have data scattered ahead of tasks, but those are lost with a worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            yield pool
        finally:
            pool.closed = True
            client.close()


def _release() -> str:
    return import_module("yourcast").__version__


def _run_task(release: str, task: bytes) -> object:
    if release != _release():
        return WorkersLost(
            f"A Dask worker has yourcast {_release()}, and this is {release}.\n"
            "Install the same version on the scheduler and on every worker."
        )
    return pickle.loads(task)()
