"""An output folder, in which files appear whole or not at all, and only our own are replaced."""

import errno
import json
import os
import re
import shutil
import sys
import tempfile
import unicodedata
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO, Self

import pandas as pd

from yourcast.messages import MOST_PLACES_SHOWN, Note, YourcastError, listing, merge, printable
from yourcast.storage.csv_file import write_csv
from yourcast.storage.paths import INCOMPLETE, MANIFEST, whole_file
from yourcast.workflow.unlisted import recognised

# A larger file is read again only if its time of change is not the recorded one.
ALWAYS_READ_BYTES = 1 << 24
LOCK = ".yourcast-lock"
# Some network file systems have no locks, and a run must still be possible there.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
REPORT_FROM_ELSEWHERE = "report from elsewhere"
# The verbs whose earlier files a run makes stale, besides its own.
_OUTDATES = {
    "forecast": ["report"],
    "report": [REPORT_FROM_ELSEWHERE],
    REPORT_FROM_ELSEWHERE: ["report"],
}
_SCRATCH = f"{INCOMPLETE}run-"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
LONGEST_STEM = 100
# Most file systems allow 255 bytes, and a number and a suffix may follow.
MOST_STEM_BYTES = 200
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]")


@dataclass(frozen=True)
class Stamp:
    """A file as ``verb`` wrote it."""

    name: str
    verb: str
    size: int
    modified: int
    crc32: int

    @classmethod
    def of(cls, path: Path, verb: str) -> Self:
        status = path.stat()
        return cls(path.name, verb, status.st_size, status.st_mtime_ns, _checksum(path))

    def matches(self, folder: Path) -> bool:
        path = folder / self.name
        if not path.is_file() or (status := path.stat()).st_size != self.size:
            return False
        untouched = self.size > ALWAYS_READ_BYTES and status.st_mtime_ns == self.modified
        return untouched or _checksum(path) == self.crc32


def _read_manifest(folder: Path) -> list[Stamp]:
    try:
        stamps = [Stamp(**entry) for entry in json.loads((folder / MANIFEST).read_bytes())["files"]]
        # A folder may come from anyone, so its list must not reach outside it.
        return [stamp for stamp in stamps if Path(stamp.name).name == stamp.name]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise YourcastError(
            f"{folder / MANIFEST} is damaged, or is not yourcast's list of its files.\n"
            "Move it away, or choose another folder with --out."
        ) from None


def _write_manifest(folder: Path, stamps: Iterable[Stamp]) -> None:
    content = {
        "about": "The files that yourcast wrote here. It replaces or removes no others.",
        "files": [asdict(stamp) for stamp in sorted(stamps, key=lambda stamp: stamp.name)],
    }
    with whole_file(folder / MANIFEST) as file:
        file.write(json.dumps(content, indent=1).encode() + b"\n")


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return checksum


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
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


@dataclass(frozen=True)
class Written:
    """``failures`` is the file that lists the populations that could not be fitted, if any."""

    summary: str
    folder: Path
    files: Sequence[str]
    failures: str | None = None


class OutputFolder:
    """A folder that one run has claimed. ``out / name`` is where to write a file meant for it."""

    def __init__(self, path: Path, scratch: Path, verb: str, inputs: Sequence[Path]) -> None:
        self.path, self.scratch, self.inputs = path, scratch, list(inputs)
        self._verb = verb
        self._verbs: dict[str, str] = {}
        self._remarks: list[str] = []
        self._published = False
        self._stamps = (
            _read_manifest(path)
            if (path / MANIFEST).exists()
            else [Stamp.of(path / name, verb) for name, verb in recognised(path).items()]
        )

    def __truediv__(self, name: str) -> Path:
        self._verbs.setdefault(name, self._verb)
        return self.scratch / name

    def credit(self, names: Iterable[str], verb: str) -> None:
        """Record files as another verb's, so that its next run clears them."""
        self._verbs |= dict.fromkeys(names, verb)

    def writer_of(self, name: str) -> str | None:
        """The verb that wrote a file, if it is still as it was written."""
        found = (s.verb for s in self._stamps if s.name == name and s.matches(self.path))
        return next(found, None)

    def obstacle(self, name: str) -> str | None:
        """Why a file of this name may not be replaced or removed."""
        if not os.path.lexists(target := self.path / name):
            return None
        if target.is_dir():
            return "is a folder"
        if self._is_input(name):
            return "is an input of this run"
        if self.writer_of(name):
            return None
        if any(stamp.name == name for stamp in self._stamps):
            return "has been changed since yourcast wrote it"
        return "was not written by yourcast"

    def refuse_clashes(self, names: Iterable[str]) -> None:
        if found := [f"{self.path / n} {why}" for n in names if (why := self.obstacle(n))]:
            lines = "".join(f"{clash}, and will not be overwritten.\n" for clash in found)
            them = "it" if len(found) == 1 else "them"
            raise YourcastError(f"{lines}Move {them}, or choose another folder with --out.")

    def free_name(self, labels: Sequence[str], suffix: str) -> str:
        """For a file that is not known to be needed until the fit is done, too late to refuse."""
        there = [path.name for path in self.path.iterdir()]
        taken = {_folded(n.removesuffix(suffix)) for n in self._verbs if n.endswith(suffix)}
        while True:
            name = file_stem(labels, taken) + suffix
            if not any(self.obstacle(n) for n in [name, *there] if _folded(n) == _folded(name)):
                return name

    def publish(self) -> None:
        """Move the new files in, and clear the stale ones. A second call does nothing."""
        if self._published:
            return
        self._published = True
        new = [Stamp.of(self.scratch / name, verb) for name, verb in self._verbs.items()]
        self.refuse_clashes(self._verbs)
        # Old and new are both listed while they change places, in case the run is killed.
        _write_manifest(self.path, [*self._stamps, *new])
        earlier = {
            stamp.name: stamp
            for stamp in self._stamps
            if stamp.name not in self._verbs and (self.path / stamp.name).exists()
        }
        outdated = {self._verb, *_OUTDATES.get(self._verb, ())}
        stale = [name for name, stamp in earlier.items() if stamp.verb in outdated]
        removed = [name for name in stale if not self.obstacle(name)]
        for name in removed:
            (self.path / name).unlink()
            del earlier[name]
        for stamp in new:
            (self.scratch / stamp.name).replace(self.path / stamp.name)
        _write_manifest(self.path, [*earlier.values(), *new])
        left = [n for n in stale if n in earlier and not self._is_input(n)]
        self._remark("Removed, since they were of an earlier run", removed)
        self._remark("Of an earlier run, but kept since they have been changed", left)

    def written(
        self, summary: str, *, also: Sequence[str] = (), failures: str | None = None
    ) -> Written:
        """What to tell the user, once the files are published."""
        text = printable("\n\n".join([summary, *self._remarks]))
        return Written(text, self.path, [*self._verbs, *also], failures)

    def _is_input(self, name: str) -> bool:
        return any(same_file(self.path / name, given) for given in self.inputs)

    def _remark(self, text: str, names: Collection[str]) -> None:
        if names:
            self._remarks.append(f"{text}: {listing(sorted(names), most=20)}.")


@contextmanager
def output_folder(
    folder: Path, verb: str = "forecast", names: Iterable[str] = (), inputs: Sequence[Path] = ()
) -> Iterator[OutputFolder]:
    """Refuse at once if ``names`` cannot be written, and publish the files when all are."""
    with _claimed(folder):
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
        try:
            out = OutputFolder(folder, scratch, verb, inputs)
            out.refuse_clashes(names)
            yield out
            out.publish()
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def same_file(one: Path, other: Path | None) -> bool:
    return other is not None and one.exists() and other.exists() and one.samefile(other)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it. If nothing is put in it, it is removed."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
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


def file_stem(labels: Iterable[str], taken: set[str]) -> str:
    """A safe name from labels that may hold anything. It joins the `_folded` names ``taken``."""
    text = unicodedata.normalize("NFC", "-".join(labels).lower())
    words = "".join(c if c == "_" or unicodedata.category(c)[0] in "LMN" else " " for c in text)
    cut = "-".join(words.split())[:LONGEST_STEM].encode()[:MOST_STEM_BYTES]
    base = cut.decode(errors="ignore") or "population"
    if _WINDOWS_DEVICE.fullmatch(base):
        base += "_"
    stems = (base if number == 1 else f"{base}-{number}" for number in count(1))
    stem = next(stem for stem in stems if _folded(stem) not in taken)
    taken.add(_folded(stem))
    return stem


def _folded(name: str) -> str:
    """The same for any two names that Windows or macOS would take for one."""
    return unicodedata.normalize("NFD", name.upper().casefold())


def write_warnings(notes: Iterable[Note], out: OutputFolder) -> str:
    """Write the list if there is call for one, and give the sentence that ends the summary."""
    notes = sorted(merge(notes), key=lambda note: not note.serious)
    if not any(note.serious or len(note.places) > MOST_PLACES_SHOWN for note in notes):
        return ""
    rows = [
        ("warning" if note.serious else "note", note.text, place)
        for note in notes
        for place in note.places or [""]
    ]
    name = out.free_name(["warnings"], ".csv")
    write_csv(pd.DataFrame(rows, columns=["level", "message", "place"]), out / name)
    return f"\n\n{name} lists every warning and note, with all of its places."
