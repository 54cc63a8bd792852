"""The finished parts of a run, kept in its folder so that the run can be resumed."""

import io
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from yourcast.models.base import Model
from yourcast.models.fitting import Outcome
from yourcast.models.parts import Part
from yourcast.results.files.archive import (
    RELEASE,
    fingerprint,
    is_intact,
    open_archive,
    write_archive,
)
from yourcast.results.files.whole_file import INCOMPLETE, whole_file
from yourcast.storage.deferred import deferred_surfaces
from yourcast.storage.layout import BLOCK_SUFFIX, BLOCKS, block_path


def block_names(model: Model, seed: int, parts: Sequence[Part]) -> list[str]:
    """Names made from all that decides a part's results, so a stale block is never looked for."""
    study = parts[0].study
    shared = fingerprint([RELEASE, model, seed, study.through, study.to, study.graph])
    return [fingerprint([shared, [block.grid for block in part.study.blocks]]) for part in parts]


def as_bytes(outcome: Outcome) -> bytes:
    file = io.BytesIO()
    write_archive(file, "block", vars(outcome))
    return file.getvalue()


@dataclass(frozen=True)
class KeptBlocks:
    folder: Path

    def has(self, name: str) -> bool:
        return is_intact(block_path(self.folder, name))

    def keep(self, name: str, block: bytes) -> None:
        (self.folder / BLOCKS).mkdir(exist_ok=True)
        # Waiting for the disk would be slow, and checksums show what a power cut has spoiled.
        with whole_file(block_path(self.folder, name), durable=False) as file:
            file.write(block)

    def outcome(self, name: str) -> Outcome:
        """With surfaces that are read as they are used."""
        with open_archive(path := block_path(self.folder, name), "block") as archive:
            notes, failures = (archive.decode(archive.content[k]) for k in ("notes", "failures"))
        return Outcome(deferred_surfaces(path, "block"), notes, failures)

    def discard_drafts(self) -> None:
        for path in (self.folder / BLOCKS).glob(f"{INCOMPLETE}*"):
            path.unlink(missing_ok=True)

    def discard_all_but(self, names: Collection[str]) -> None:
        for path in (self.folder / BLOCKS).glob(f"*{BLOCK_SUFFIX}"):
            if path.stem not in names:
                path.unlink()
