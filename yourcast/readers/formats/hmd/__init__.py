"""The Human Mortality Database's period text files, for one country or many."""

from collections.abc import Sequence
from pathlib import Path

from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.readers.format import Database, Reading
from yourcast.readers.formats.hmd import choice
from yourcast.readers.formats.hmd.tables import MEASURE_OF, table_of
from yourcast.readers.formats.hmd.titles import TITLE, title_of
from yourcast.readers.text import opening
from yourcast.tidying.table import RawTable


def files(path: Path, start: bytes, reading: Reading) -> list[Path]:
    """The files to read: in a folder, each country's finest, or else one file and its partner."""
    if path.is_dir():
        return [file.path for file in choice.in_folder(path, reading.with_exposure)]
    if not (named := TITLE.match(opening(start)) and title_of(path)):
        return []
    return [file.path for file in choice.with_partner(named)] if reading.with_exposure else [path]


def read(paths: Sequence[Path], reading: Reading) -> list[RawTable]:
    found = [file for path in paths if (file := title_of(path))]
    exposed = {file.area for file in found if file.kind in choice.POPULATIONS}
    lacking = tuple(sorted({file.area for file in found} - exposed)) if exposed else ()
    notes = [Note("Read as files of the Human Mortality Database, leaving out their totals")]
    if lacking:
        notes.append(Note("Left out, for lack of an Exposures file", lacking, serious=True))
    found = [file for file in found if file.area not in lacking]
    found = [file for file in found if MEASURE_OF[file.kind] == reading.measure] or found
    if {"deaths", "rate"} <= {MEASURE_OF[file.kind] for file in found}:
        raise YourcastError(
            f"{paths[0].parent} has rates but no deaths for some countries.\n"
            "Download each country's Deaths file."
        )
    first, *others = map(table_of, found)
    return [first.with_frame(first.frame, *notes), *others]


FORMAT = Database(files, read)
