"""Plain values that can be saved without pickle."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np


class Record:
    """A frozen dataclass that a saved fit may hold, under the name ``kind``.

    Its fields are arrays, numbers, text, None, other records, and tuples or mappings of these. The
    kind and the fields are part of the file format: they keep their names and meaning for good,
    and a new field needs a default.
    """

    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind = kind
        Record.kinds[kind] = cls


def in_row_order(value: object) -> object:
    """The value with its arrays laid out as a file gives them back. A record is changed in place.

    The last bits of a matrix product depend on the layout, and a saved fit must draw the same.
    """
    if isinstance(value, np.ndarray):
        return np.asarray(value, order="C")
    if isinstance(value, Record):
        vars(value).update({name: in_row_order(field) for name, field in vars(value).items()})
    elif type(value) in (tuple, list):
        return tuple(map(in_row_order, value))  # type: ignore[call-overload]
    elif isinstance(value, Mapping):
        return {key: in_row_order(item) for key, item in value.items()}
    return value
