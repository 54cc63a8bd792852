"""Values as JSON, with their arrays set aside. docs/saving.md describes the format."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.messages import Note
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


class Unknown(Exception):
    """Something in a file that this version has no meaning for."""


def encode(value: Any, keep: Callable[[np.ndarray], object]) -> Any:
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
        return {"map": [encode(pair, keep) for pair in value.items()]}
    if isinstance(value, Sequence):
        return [encode(item, keep) for item in value]
    if not is_dataclass(value):
        raise TypeError(f"A {type(value).__name__} cannot be saved")
    kinds = (kind for kind, cls in _CORE.items() if isinstance(value, cls))
    kind = value.kind if isinstance(value, Record) else next(kinds, None)
    own = {f.name: encode(getattr(value, f.name), keep) for f in fields(value) if f.init}
    return ({"record": kind} if kind else {"settings": type(value).__name__}) | {"fields": own}


def decode(node: Any, fetch: Callable[[Any], np.ndarray], settings: Mapping[str, type]) -> Any:
    """``fetch`` reads the array that a node refers to. ``settings`` are the models and priors."""

    def decoded(node: Any) -> Any:
        match node:
            case list():
                return tuple(map(decoded, node))
            case {"float": text}:
                return float(text)
            case {"bytes": text}:
                return bytes.fromhex(text)
            case {"array": _}:
                return fetch(node)
            case {"map": pairs}:
                return dict(map(decoded, pairs))
            case {"record": kind, "fields": own}:
                return built(kind, _CORE | Record.kinds, own)
            case {"settings": name, "fields": own}:
                return built(name, settings, own)
            case dict():
                raise Unknown(f"a value marked {', '.join(node)}")
        return node

    def built(name: str, classes: Mapping[str, type], own: Mapping[str, Any]) -> Any:
        if name not in classes:
            raise Unknown(f"'{name}'")
        require_known(own, classes[name], name)
        return classes[name](**{key: decoded(value) for key, value in own.items()})

    return decoded(node)


def require_known(own: Mapping[str, Any], cls: type, name: str) -> None:
    if unknown := own.keys() - {field.name for field in fields(cls)}:
        raise Unknown(f"'{min(unknown)}' of '{name}'")
