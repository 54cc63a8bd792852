"""Running independent tasks on several cores, or on a Dask cluster."""

from yourcast.parallel.pools import WorkersLost, single_thread, thread_map
from yourcast.parallel.workers import Workers

__all__ = ["Workers", "WorkersLost", "single_thread", "thread_map"]
