"""The text of a file, whatever its compression and encoding."""

import codecs
import gzip
import zlib
from pathlib import Path

from yourcast.errors import YourcastError
from yourcast.messages import Note

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030"]


def read_text(path: Path) -> tuple[str, tuple[Note, ...]]:
    """The file's text with Unix line ends, and a warning if its encoding had to be guessed."""
    content = _read_bytes(path)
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
                f"{path.name}: line {line} is not valid {encoding or 'utf-8'}, unlike the rest.\n"
                "Retype that line, and save the file as UTF-8."
            ) from None
        encoding = _guess_code_page(content)
        text = content.decode(encoding, errors="replace")
        advice = "if names look wrong, save it as UTF-8"
        notes.append(
            Note(f"{path.name} is not UTF-8 and was read as {encoding}; {advice}", (), True)
        )
    if "\0" in text or "\ufffd" in text[:200] or content.startswith(b"PK\x03\x04"):
        raise YourcastError(f"{path.name} is not a text file.\nSave it as CSV, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), tuple(notes)


def _read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise YourcastError(f"Cannot read {path}: {error.strerror}.\nCheck the path.") from None
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise YourcastError(f"{path.name} is a damaged gzip file.\nFetch it again.") from None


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
    words = dict.fromkeys(
        word for word in content.replace(b",", b" ").split() if not word.isascii()
    )
    sample = b" ".join(list(words)[:2000])
    plausible = (page for page in _WINDOWS_PAGES if from_bytes(sample, cp_isolation=[page]).best())
    return next(plausible, _WINDOWS_PAGES[0])
