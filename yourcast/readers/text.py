"""The text of a file, whatever its compression and encoding."""

import bz2
import codecs
import encodings
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from yourcast.data import limits
from yourcast.data.labels import sexes_in
from yourcast.messages import Note, YourcastError, listing
from yourcast.tidying.headers import hints_in

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OPENING_BYTES = 2000
ZIP_MARK = b"PK\x03\x04"
_PACKINGS: dict[str, tuple[bytes, Any]] = {
    "gzip": (b"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (b"\xfd7zXZ", lzma.open),
    "zip": (ZIP_MARK, None),
}
_ABOUT = re.compile(r"citation|read_?me|licen[cs]e|meta_?data|\.(pdf|html?|docx?|md)$", re.I)
_KEPT_PACKED = r"^\[Content_Types\]\.xml$|^mimetype$|\.shp$"
_DAMAGE = (zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_UNPACKED = "bytes when unpacked"
_WINDOWS_PAGES = [*(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 932, 949)), "gb18030"]


def read_text(path: Path) -> tuple[str, tuple[Note, ...]]:
    """The file's text with Unix line ends, and a warning if its encoding had to be guessed."""
    return decode(read_bytes(path), path.name)


def decode(content: bytes, name: str, declared: str = "") -> tuple[str, tuple[Note, ...]]:
    encoding, notes = _marked_encoding(content), list[Note]()
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        salvaged = content.decode("utf-8", errors="ignore")
        # Other code pages rarely form valid UTF-8 by chance, so this file is UTF-8 with damage.
        mostly_utf8 = len(salvaged.encode()) - len(salvaged) > len(content) - len(salvaged.encode())
        if encoding or mostly_utf8:
            line = content.count(b"\n", 0, error.start) + 1
            raise YourcastError(
                f"{name}: line {line} is not valid {encoding or 'utf-8'}, unlike the rest.\n"
                "Retype that line, and save the file as UTF-8."
            ) from None
        is_known = bool(declared and encodings.search_function(declared))
        encoding = declared if is_known else _guess_code_page(content)
        text = content.decode(encoding, errors="replace")
        guess = (
            f"{name} is not UTF-8 and was read as {encoding}; if names look wrong, save it as UTF-8"
        )
        notes += [] if is_known else [Note(guess, serious=True)]
    if "\0" in text and text.count("\0") < len(text) / 100:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise YourcastError(f"{name}: line {line} has a NUL character.\nRemove it.")
    if "\0" in text or text.count("\ufffd", 0, 200) > 20:
        raise YourcastError(f"{name} is not a text file.\nSave it as CSV, in UTF-8.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a"), tuple(notes)


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked unless it is a workbook or a shapefile."""
    try:
        limits.refuse_above(limits.MOST_BYTES, path.stat().st_size, path.name, "bytes")
        with path.open("rb") as file:
            content = _at_most(limits.MOST_BYTES, file, path.name, "bytes")
    except OSError as error:
        raise YourcastError(f"Cannot read {path}: {error.strerror}.\nCheck the path.") from None
    for kind, (mark, unpack) in _PACKINGS.items():
        if re.match(mark, content):
            limit = limits.unpacked_limit(len(content))
            try:
                if kind == "zip":
                    return _unzip(content, limit, path.name)
                return _at_most(limit, unpack(io.BytesIO(content)), path.name, _UNPACKED)
            except (OSError, EOFError, RuntimeError, *_DAMAGE):
                problem = f"{path.name} is a damaged {kind} file"
                raise YourcastError(f"{problem}.\nFetch or save it again.") from None
    return content


def stem_of(name: str) -> str:
    return re.sub(r"(\.[a-z]\w{1,6})+$", "", Path(name).name, flags=re.I)


def opening(content: bytes) -> str:
    """Enough of the text to recognise a format by."""
    text = content[:OPENING_BYTES].decode(_marked_encoding(content) or "utf-8", errors="replace")
    return text.replace("\u00a0", " ").lstrip()


def _at_most(limit: int, file: IO[bytes], name: str, unit: str) -> bytes:
    content = io.BytesIO()
    while piece := file.read(1 << 24):
        content.write(piece)
        limits.refuse_above(limit, content.tell(), name, unit)
    return content.getvalue()


def _unzip(content: bytes, limit: int, name: str) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    files = [f for f in archive.infolist() if not f.is_dir() and "__MACOSX" not in f.filename]
    limits.refuse_above(limit, sum(file.file_size for file in files), name, _UNPACKED)
    if any(re.search(_KEPT_PACKED, file.filename, re.I) for file in files):
        return content
    files = [file for file in files if not _ABOUT.search(file.filename)] or files
    if len(files) != 1:
        problem = f"{name} holds {len(files)} files: {listing(file.filename for file in files)}"
        raise YourcastError(f"{problem}.\nUnpack it, and name the folder or the files.")
    return archive.read(files[0])


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows as a zero beside each Latin letter.
    start = content[:200]
    for offset, encoding in [(1, "utf-16-le"), (0, "utf-16-be")]:
        if start[offset::2].count(0) > len(start) / 3 and not start[1 - offset :: 2].count(0):
            return encoding
    return None


def _guess_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing of the language, so judge by the words that are not ASCII.
    words = (word for word in content.replace(b",", b" ").split() if not word.isascii())
    sample = b" ".join(list(dict.fromkeys(words))[:2000])
    plausible = [page for page in _WINDOWS_PAGES if from_bytes(sample, cp_isolation=[page]).best()]
    # The right page also shows the most words that we know.
    texts = {page: sample[:5000].decode(page, "replace") for page in [*plausible, *_WINDOWS_PAGES]}
    return max(texts, key=lambda page: len(hints_in(texts[page])) + len(sexes_in(texts[page])))
