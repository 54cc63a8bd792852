"""The finished parts of a run, kept in its folder so that the run can be resumed."""

import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from yourcast.data.grid import Grid
from yourcast.messages import YourcastError
from yourcast.results.fit_results import PartResults
from yourcast.storage.archive import RELEASE, fingerprint, is_intact, open_archive, write_archive
from yourcast.storage.deferred import deferred_surfaces
from yourcast.storage.paths import BLOCK_SUFFIX, BLOCKS, INCOMPLETE, block_path, whole_file

_BLOCK_NAME = re.compile(r"[0-9a-f]{32}")


def block_names(shared: Sequence[object], grids: Sequence[Sequence[Grid]]) -> list[str]:
    """Names made from all that decides a part's results, so a stale block is never looked for."""
    common = fingerprint([RELEASE, *shared])
    return [fingerprint([common, own]) for own in grids]


def as_bytes(outcome: PartResults) -> bytes:
    file = io.BytesIO()
    write_archive(file, "block", vars(outcome))
    return file.getvalue()


@dataclass(frozen=True)
class KeptBlocks:
    folder: Path

    def require_folder(self) -> None:
        if (path := self.folder / BLOCKS).exists() and not path.is_dir():
            raise YourcastError(
                f"{path} is a file, and the run needs a folder of that name.\n"
                "Move it, or choose another folder with --out."
            )

    def has(self, name: str) -> bool:
        return is_intact(block_path(self.folder, name))

    def keep(self, name: str, block: bytes) -> None:
        (self.folder / BLOCKS).mkdir(exist_ok=True)
        # Waiting for the disk would be slow, and checksums show what a power cut has spoiled.
        with whole_file(block_path(self.folder, name), durable=False) as file:
            file.write(block)

    def outcome(self, name: str) -> PartResults:
        """With surfaces that are read as they are used."""
        with open_archive(path := block_path(self.folder, name), "block") as archive:
            notes, failures = (archive.decode(archive.content[k]) for k in ("notes", "failures"))
        return PartResults(deferred_surfaces(path, "block"), notes, failures)

    def discard_drafts(self) -> None:
        for path in (self.folder / BLOCKS).glob(f"{INCOMPLETE}*"):
            path.unlink(missing_ok=True)

    def discard_all_but(self, names: Collection[str]) -> None:
        for path in (self.folder / BLOCKS).glob(f"*{BLOCK_SUFFIX}"):
            if path.stem not in names and _BLOCK_NAME.fullmatch(path.stem):
                path.unlink()
