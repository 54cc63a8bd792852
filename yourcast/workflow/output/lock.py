"""Keeping a second run out of a folder that one is writing."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from yourcast.errors import YourcastError

LOCK = ".yourcast-lock"
# Some network file systems have no locks, and a run must still be possible there.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process, however that ends."""
    path = folder / LOCK
    with path.open("ab") as file:
        if not _acquire(file) or not _is_at(file, path):
            raise YourcastError(
                f"Another run is writing to {folder}.\n"
                "Wait for it to end, or choose another folder with --out."
            )
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot remove an open file, and need not.
                path.unlink()


def _acquire(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _NO_LOCKS
    return True


def _is_at(file: BinaryIO, path: Path) -> bool:
    """Not so if a run that was just ending has removed the file since it was opened."""
    return path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())
