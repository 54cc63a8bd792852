"""The container of saved fits: a zip file of one JSON document and NumPy arrays."""

import hashlib
import json
import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np

from yourcast import __version__
from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.messages import Note, YourcastError
from yourcast.records import Record
from yourcast.results.surface import Surface, Table

# These are saved as records are, and so their fields are as permanent.
_CORE: dict[str, type] = {
    "graph": Graph,
    "grid": Grid,
    "note": Note,
    "surface": Surface,
    "table": Table,
}
RELEASE = __version__
VERSION = 1
DOCUMENT = "yourcast.json"
SAMPLE_BYTES = 1 << 14
# Deflating is slow unless it gains much, and most arrays of results are as good as random.
WORTH_DEFLATING = 0.3
# What zipfile, json and NumPy raise on damaged bytes, and a class on the wrong fields.
_DAMAGE = (BadZipFile, zlib.error, EOFError, LookupError, RuntimeError, TypeError, ValueError)


class _Unknown(Exception):
    """Something in a file that this version has no meaning for."""


def _encode(value: Any, keep: Callable[[np.ndarray], object]) -> Any:
    """``keep`` stores an array, and returns the JSON that refers to it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, np.ndarray):
        return keep(value.astype(str) if value.dtype.hasobject else value)
    if isinstance(value, Mapping):
        return {"map": [_encode(pair, keep) for pair in value.items()]}
    if isinstance(value, Sequence):
        return [_encode(item, keep) for item in value]
    if not is_dataclass(value):
        raise TypeError(f"A {type(value).__name__} cannot be saved")
    kinds = (kind for kind, cls in _CORE.items() if isinstance(value, cls))
    kind = value.kind if isinstance(value, Record) else next(kinds, None)
    own = {f.name: _encode(getattr(value, f.name), keep) for f in fields(value) if f.init}
    return ({"record": kind} if kind else {"settings": type(value).__name__}) | {"fields": own}


def require_known(own: Mapping[str, Any], cls: type, name: str) -> None:
    if unknown := own.keys() - {field.name for field in fields(cls)}:
        raise _Unknown(f"'{min(unknown)}' of '{name}'")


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
        document |= {"holds": holds, "content": {k: _encode(v, keep) for k, v in content.items()}}
        archive.writestr(DOCUMENT, json.dumps(document, allow_nan=False), ZIP_DEFLATED)


def fingerprint(value: object) -> str:
    """A name that changes if anything in the value does."""
    text = json.dumps(_encode(value, lambda array: {"array": _digest(array)}))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Archive:
    """An open archive, whose ``content`` is still encoded. ``settings`` are models and priors."""

    def __init__(self, members: ZipFile, content: Any, settings: Mapping[str, type]) -> None:
        self.content = content
        self._members, self._settings = members, settings
        self._arrays: dict[tuple[object, ...], np.ndarray] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return tuple(map(self.decode, node))
            case {"float": text}:
                return float(text)
            case {"bytes": text}:
                return bytes.fromhex(text)
            case {"array": _}:
                return self._array(node)
            case {"map": pairs}:
                return dict(map(self.decode, pairs))
            case {"record": kind, "fields": own}:
                return self._built(kind, _CORE | Record.kinds, own)
            case {"settings": name, "fields": own}:
                return self._built(name, self._settings, own)
            case dict():
                raise _Unknown(f"a value marked {', '.join(node)}")
        return node

    def _built(self, name: str, classes: Mapping[str, type], own: Mapping[str, Any]) -> Any:
        if name not in classes:
            raise _Unknown(f"'{name}'")
        require_known(own, classes[name], name)
        return classes[name](**{key: self.decode(value) for key, value in own.items()})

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
                raise _Unknown(f"format {document['version']}")
            if document["holds"] != holds:
                raise _foreign(path)
            yield Archive(members, document["content"], settings or {})
        except _Unknown as unknown:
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
