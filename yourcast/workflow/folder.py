"""An output folder whose files appear whole or not at all."""

import errno
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from yourcast.errors import YourcastError
from yourcast.storage.whole_file import INCOMPLETE
from yourcast.workflow.lock import locked

LONGEST_STEM = 100
_SCRATCH = f"{INCOMPLETE}run-"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class Written:
    summary: str
    folder: Path
    files: Sequence[str]
    complete: bool = True


@contextmanager
def output_folder(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Give a scratch folder, and move its files into ``folder`` once all are written."""
    with claimed(folder), staged(folder, inputs) as scratch:
        yield scratch


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it. If nothing is put in it, it is removed."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            for left_by_a_killed_run in folder.glob(f"{_SCRATCH}*"):
                shutil.rmtree(left_by_a_killed_run, ignore_errors=True)
            yield
    except OSError as error:
        remedy = (
            "Make room and give the same command again, or choose another folder with --out."
            if error.errno in _FULL
            else "Choose another folder with --out."
        )
        raise YourcastError(
            f"Cannot write to {folder}: {error.strerror or error}.\n{remedy}"
        ) from None
    finally:
        for path in created:
            if path.is_dir() and not any(path.iterdir()):
                path.rmdir()


@contextmanager
def staged(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
    try:
        yield scratch
        # A run file that is run again into its own folder comes out the same, and is left alone.
        files = [
            file for file in scratch.iterdir() if not _same_text(file, folder / file.name, inputs)
        ]
        refuse_overwriting(folder, [file.name for file in files], inputs)
        for file in files:
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def remove_outdated(folder: Path, names: Iterable[str], inputs: Sequence[Path]) -> None:
    for path in (folder / name for name in names):
        if path.is_file() and not _is_input(path, inputs):
            path.unlink()


def refuse_overwriting(folder: Path, names: Iterable[str], inputs: Sequence[Path]) -> None:
    for target in (folder / name for name in names):
        if _is_input(target, inputs) or target.is_dir():
            kind = "a folder" if target.is_dir() else "an input of this run"
            raise YourcastError(
                f"{target} is {kind}, and will not be overwritten.\n"
                "Choose another folder with --out."
            )


def file_stem(labels: Iterable[str], taken: set[str]) -> str:
    """A safe name, not yet ``taken``, from labels that may hold anything."""
    base = re.sub(r"\W+", "-", "-".join(labels).lower()).strip("-")[:LONGEST_STEM] or "population"
    stem, number = base, 1
    while stem in taken:
        stem = f"{base}-{(number := number + 1)}"
    taken.add(stem)
    return stem


def _is_input(path: Path, inputs: Sequence[Path]) -> bool:
    return path.exists() and any(given.exists() and path.samefile(given) for given in inputs)


def _same_text(new: Path, old: Path, inputs: Sequence[Path]) -> bool:
    def settings(path: Path) -> list[bytes]:
        return [line for line in path.read_bytes().splitlines() if not line.startswith(b"#")]

    return _is_input(old, inputs) and settings(new) == settings(old)
