"""The root exception and the root warning, and text that is safe to print."""

import re
from collections.abc import Iterable

# Control characters but the line feed, those that reorder a line, and bytes that are not text.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with escapes in place of the characters that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class _Message(Exception):
    """Besides its words, it has its ``kind`` and its ``places``, for code to act on."""

    def __init__(self, *words: object, kind: str = "", places: Iterable[str] = ()) -> None:
        super().__init__(*words)
        self.kind, self.places = kind, tuple(places)


class YourcastError(_Message, ValueError):
    """Input or settings that cannot be used. The message names the cause and a remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class YourcastWarning(_Message, UserWarning):
    """Something that changes a result, and that the caller may not have intended."""
