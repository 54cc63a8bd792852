"""File names that every system accepts, from labels in any script."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

LONGEST_STEM = 100
# Most file systems allow 255 bytes, and a number and a suffix may follow.
MOST_STEM_BYTES = 200
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]")


def file_stem(labels: Iterable[str], taken: set[str]) -> str:
    """A safe name from labels that may hold anything. It joins the `folded` names ``taken``."""
    text = unicodedata.normalize("NFC", "-".join(labels).lower())
    words = "".join(c if c == "_" or unicodedata.category(c)[0] in "LMN" else " " for c in text)
    cut = "-".join(words.split())[:LONGEST_STEM].encode()[:MOST_STEM_BYTES]
    base = cut.decode(errors="ignore") or "population"
    if _WINDOWS_DEVICE.fullmatch(base):
        base += "_"
    stems = (base if number == 1 else f"{base}-{number}" for number in count(1))
    stem = next(stem for stem in stems if folded(stem) not in taken)
    taken.add(folded(stem))
    return stem


def folded(name: str) -> str:
    """The same for any two names that Windows or macOS would take for one."""
    return unicodedata.normalize("NFD", name.upper().casefold())
