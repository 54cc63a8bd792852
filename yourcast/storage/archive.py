"""The container of saved fits: a zip file of one JSON document and NumPy arrays."""

import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np

from yourcast import __version__
from yourcast.errors import YourcastError
from yourcast.storage.encoding import Unknown, decode, encode

RELEASE = __version__
VERSION = 1
DOCUMENT = "yourcast.json"
SAMPLE_BYTES = 1 << 14
# Deflating is slow unless it gains much, and most arrays of results are as good as random.
WORTH_DEFLATING = 0.3
# What zipfile, json and NumPy raise on damaged bytes, and a class on the wrong fields.
_DAMAGE = (BadZipFile, zlib.error, EOFError, LookupError, RuntimeError, TypeError, ValueError)


def write_archive(file: BinaryIO, holds: str, content: Mapping[str, object]) -> None:
    with ZipFile(file, "w", compresslevel=1) as archive:
        written: set[str] = set()

        def keep(array: np.ndarray) -> object:
            stored = _without_repeats(array)
            if (name := f"arrays/{_digest(stored)}.npy") not in written:
                written.add(name)
                archive.compression = _compression(stored)
                with archive.open(name, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, stored, allow_pickle=False)
            return {"array": name, "shape": array.shape}

        document = {"format": "yourcast", "version": VERSION, "written_by": RELEASE}
        document |= {"holds": holds, "content": {k: encode(v, keep) for k, v in content.items()}}
        archive.writestr(DOCUMENT, json.dumps(document, allow_nan=False), ZIP_DEFLATED)


def fingerprint(value: object) -> str:
    """A name that changes if anything in the value does."""
    text = json.dumps(encode(value, lambda array: {"array": _digest(array)}))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Archive:
    """An open archive. ``content`` has its values, still encoded."""

    def __init__(self, members: ZipFile, content: Any, settings: Mapping[str, type]) -> None:
        self.content = content
        self._members, self._settings = members, settings
        self._arrays: dict[tuple[object, ...], np.ndarray] = {}

    def decode(self, node: object) -> Any:
        return decode(node, self._array, self._settings)

    def _array(self, node: Any) -> np.ndarray:
        name, shape = node["array"], tuple(node["shape"])
        if (name, shape) not in self._arrays:
            with self._members.open(name) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                if member.read(1):  # Reaching the end is also what tests the checksum.
                    raise BadZipFile(f"{name} is longer than its array")
            full = array if array.shape == shape else np.broadcast_to(array, shape).copy()
            self._arrays[name, shape] = full
        return self._arrays[name, shape]


@contextmanager
def open_archive(
    path: Path, holds: str, settings: Mapping[str, type] | None = None
) -> Iterator[Archive]:
    """Whatever is wrong with the file, now or while it is decoded, becomes a `YourcastError`."""
    with _explained(path), ZipFile(path) as members:
        document = json.loads(members.read(DOCUMENT)) if DOCUMENT in members.namelist() else {}
        if not isinstance(document, dict) or document.get("format") != "yourcast":
            raise _foreign(path)
        try:
            if document["version"] > VERSION:
                raise Unknown(f"format {document['version']}")
            if document["holds"] != holds:
                raise _foreign(path)
            yield Archive(members, document["content"], settings or {})
        except Unknown as unknown:
            raise YourcastError(
                f"{path} was saved by yourcast {document['written_by']}, and this version, "
                f"{RELEASE}, does not know {unknown}.\nUpgrade yourcast to open it."
            ) from None


def is_intact(path: Path) -> bool:
    try:
        with ZipFile(path) as members:
            return DOCUMENT in members.namelist() and members.testzip() is None
    except (OSError, *_DAMAGE):
        return False


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with path.open("rb") as file:
            is_zip = file.read(2) == b"PK"
    except OSError as error:
        raise YourcastError(f"Cannot read {path}: {error.strerror}.\nCheck the path.") from None
    if not is_zip:
        raise _foreign(path)
    try:
        yield
    except YourcastError:
        raise
    except (OSError, *_DAMAGE) as error:
        raise YourcastError(
            f"{path} is damaged or incomplete ({error}).\nCopy it again, or repeat the fit."
        ) from None


def _foreign(path: Path) -> YourcastError:
    return YourcastError(
        f"{path} is not a saved fit.\nGive a file that fit.save wrote, or the output folder of "
        "yourcast forecast. For data, use yourcast.read."
    )


def _without_repeats(array: np.ndarray) -> np.ndarray:
    """With length one along each axis on which not a bit changes."""
    if array.size and array.itemsize in (1, 2, 4, 8):
        for axis in range(array.ndim):
            bits = np.moveaxis(array.view(f"u{array.itemsize}"), axis, 0)
            if np.array_equal(bits[0], bits[-1]) and (bits == bits[0]).all():
                array = array.take([0], axis)
    return np.asarray(array, order="C")


def _bytes(array: np.ndarray) -> memoryview:
    return array.ravel().view(np.uint8).data


def _digest(array: np.ndarray) -> str:
    digest = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    digest.update(_bytes(array))
    return digest.hexdigest()[:32]


def _compression(array: np.ndarray) -> int:
    sample = _bytes(array)[array.nbytes // 2 :][:SAMPLE_BYTES]
    gains = len(zlib.compress(sample, 1)) < WORTH_DEFLATING * len(sample)
    return ZIP_DEFLATED if gains or array.nbytes <= SAMPLE_BYTES else ZIP_STORED
