"""What a format must provide, and the settings that it reads with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from yourcast.readers.icd import Codes
from yourcast.tidying.table import RawTable


@dataclass(frozen=True)
class Reading:
    """The user's settings, and the ``measure`` wanted of this source if it is not the deaths.

    Formats add the ``headers`` that they saw, the settings that they ``used`` and any
    ``neighbours`` that came with the data. ``tables`` has the data that were read so far.
    """

    mapping: Mapping[str, str] = field(default_factory=dict)
    sheets: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    causes: Mapping[str, list[Codes]] = field(default_factory=dict)
    with_exposure: bool = True
    measure: str | None = None
    headers: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    neighbours: list[RawTable] = field(default_factory=list)
    tables: list[RawTable] = field(default_factory=list)


@dataclass(frozen=True)
class Database:
    """Several files. Given a path and its opening bytes, ``files`` lists them, or else none."""

    files: Callable[[Path, bytes, Reading], list[Path]]
    read: Callable[[Sequence[Path], Reading], list[RawTable]]


@dataclass(frozen=True)
class FileType:
    """A way to store tables, known by its bytes. ``read`` also takes the file's name."""

    recognises: Callable[[bytes], bool]
    read: Callable[[bytes, str, Reading], list[RawTable]]


@dataclass(frozen=True)
class Download:
    """A publisher's own layout of a table, in any type of file. ``read`` makes it long.

    ``sheet`` is the one to read from the publisher's workbooks, unless the user names others.
    """

    recognises: Callable[[RawTable], bool]
    read: Callable[[RawTable, Reading], RawTable]
    sheet: str | None = None


@dataclass(frozen=True)
class NeighbourFile:
    """A list of links, or a map. ``read`` gives the links in terms of the data's areas."""

    recognises: Callable[[Path], bool]
    read: Callable[[Path, Sequence[str], Reading], RawTable]
