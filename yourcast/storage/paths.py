"""The names of our files, and writing one so that it is whole or absent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from yourcast.messages import YourcastError

FIT = "fit.yourcast"
BLOCKS = "fit-blocks"
BLOCK_SUFFIX = ".block"
PAGE = "report.html"
SUMMARY = "summary.txt"
RUN_FILE = "run.toml"
MANIFEST = "yourcast-files.json"
INCOMPLETE = ".incomplete-"


def block_path(folder: Path, name: str) -> Path:
    return folder / BLOCKS / f"{name}{BLOCK_SUFFIX}"


@contextmanager
def whole_file(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once it is written and, if ``durable``, on disk."""
    draft = path.parent / f"{INCOMPLETE}{token_hex(8)}"
    try:
        with draft.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def explained_writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise YourcastError(
            f"Cannot write {path}: {error.strerror or error}.\n"
            "Name a file in a folder that exists and has room."
        ) from None
