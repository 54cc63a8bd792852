"""What a format must provide, and the settings that it reads with."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from yourcast.readers.icd import Codes
from yourcast.tidying.instructions import Instructions, header_for
from yourcast.tidying.table import RawTable


@dataclass(frozen=True)
class Reading(Instructions):
    """With the settings that only files have.

    Formats add any ``neighbours`` that came with the data. ``tables`` has the data so far.
    """

    sheets: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    causes: Mapping[str, list[Codes]] = field(default_factory=dict)
    with_exposure: bool = True
    sheet_names: list[str] = field(default_factory=list)
    neighbours: list[RawTable] = field(default_factory=list)
    tables: list[RawTable] = field(default_factory=list)


def wanted_among(sheets: Collection[str], file: str, reading: Reading) -> list[str]:
    """The sheets or objects of a file that the user has named, unless the data have taken them."""
    reading.sheet_names.extend(sheets)
    found = {wanted: title for wanted in reading.sheets if (title := header_for(wanted, sheets))}
    found = {wanted: title for wanted, title in found.items() if (file, title) not in reading.used}
    reading.used.update([("sheets", x) for x in found], [(file, x) for x in found.values()])
    return list(found.values())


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
    ``chooses`` has the columns that it lets the user choose. For others, structure must serve.
    """

    recognises: Callable[[RawTable], bool]
    read: Callable[[RawTable, Reading], RawTable]
    chooses: Collection[str] = ()
    sheet: str | None = None


@dataclass(frozen=True)
class NeighbourFile:
    """A list of links, or a map. ``read`` gives the links in terms of the data's areas."""

    recognises: Callable[[Path], bool]
    read: Callable[[Path, Sequence[str], Reading], RawTable]
