"""Plain values that can be saved without pickle."""

from typing import ClassVar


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
