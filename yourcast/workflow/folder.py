"""An output folder whose files appear whole or not at all."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from yourcast.errors import YourcastError

LONGEST_STEM = 100


@dataclass(frozen=True)
class Written:
    summary: str
    folder: Path
    files: Sequence[str]


@contextmanager
def output_folder(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Give a scratch folder, and move its files into ``folder`` once all are written."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".incomplete-", dir=folder))
        yield scratch
        # A run file that is run again into its own folder comes out the same, and is left alone.
        files = [
            file for file in scratch.iterdir() if not _same_text(file, folder / file.name, inputs)
        ]
        refuse_overwriting(folder, [file.name for file in files], inputs)
        for file in files:
            file.replace(folder / file.name)
    except OSError as error:
        raise YourcastError(
            f"Cannot write to {folder}: {error.strerror}.\nChoose another folder with --out."
        ) from None
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            if path.is_dir() and not any(path.iterdir()):
                path.rmdir()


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
