"""The list of the files that yourcast wrote in a folder, by which it tells them from the user's."""

import json
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from yourcast.errors import YourcastError
from yourcast.storage.paths import MANIFEST
from yourcast.storage.whole_file import whole_file

# A larger file is read again only if its time of change is not the recorded one.
ALWAYS_READ_BYTES = 1 << 24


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


def read_manifest(folder: Path) -> list[Stamp]:
    try:
        stamps = [Stamp(**entry) for entry in json.loads((folder / MANIFEST).read_bytes())["files"]]
        # A folder may come from anyone, so its list must not reach outside it.
        return [stamp for stamp in stamps if Path(stamp.name).name == stamp.name]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise YourcastError(
            f"{folder / MANIFEST} is damaged, or is not yourcast's list of its files.\n"
            "Move it away, or choose another folder with --out."
        ) from None


def write_manifest(folder: Path, stamps: Iterable[Stamp]) -> None:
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
