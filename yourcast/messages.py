"""What the user is told: errors, warnings and notes, and the phrases that they share."""

import json
import re
import shlex
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

# Control characters but the line feed, those that reorder a line, and bytes that are not text.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
Texts = str | Sequence[str]
MOST_PLACES_SHOWN = 6
# The kind of an error or note whose places are flags, any one of which would settle it.
DOUBT = "doubt"
# The kind of the note that a table's counts are of new cases.
NEW_CASES = "new cases"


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


@dataclass(frozen=True)
class Note:
    """Something done on the user's behalf, and where. A serious one is also a warning.

    Code knows a note by its ``kind``, and never by its words.
    """

    text: str
    places: tuple[str, ...] = ()
    serious: bool = False
    kind: str = field(default="", compare=False)

    def __str__(self) -> str:
        places = f": {listing(self.places, '; ', MOST_PLACES_SHOWN)}" if self.places else ""
        return printable(f"{self.text}{places}.")


def noted(text: str, places: Iterable[str], serious: bool = True) -> list[Note]:
    """A note if there are any places, and otherwise none."""
    return [Note(text, where, serious)] if (where := tuple(places)) else []


class Remedy:
    """Settings of ``read`` that settle a doubt, and the ``case`` in which they are right."""

    def __init__(self, case: str = "", **settings: Texts | Mapping[str, Texts]) -> None:
        self.case, self.settings = case, settings

    @property
    def flags(self) -> str:
        found = []
        for name, given in self.settings.items():
            flag = {"columns": "column", "sheets": "sheet"}.get(name, name).replace("_", "-")
            for key, texts in given.items() if isinstance(given, Mapping) else [("", given)]:
                for text in [texts] if isinstance(texts, str) else texts:
                    found += [f"--{flag}", f"{key}={text}" if key else text]
        return shlex.join(found)

    def __str__(self) -> str:
        given = (f"{k}={json.dumps(x, ensure_ascii=False)}" for k, x in self.settings.items())
        return f"{self.case}: {self.flags} (in Python, {', '.join(given)})"


def doubt(problem: str, *remedies: Remedy) -> YourcastError:
    """An error whose places are the flags that would settle it."""
    lines = "\n".join([f"{problem}.", *(f"{remedy}." for remedy in remedies)])
    return YourcastError(lines, kind=DOUBT, places=(remedy.flags for remedy in remedies))


def merge(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Join the notes that say the same of different places."""
    places: dict[Note, dict[str, None]] = {}
    for note in notes:
        places.setdefault(replace(note, places=()), {}).update(dict.fromkeys(note.places))
    return tuple(replace(note, places=tuple(where)) for note, where in places.items())


def warn_of(notes: Iterable[Note], stacklevel: int = 3) -> None:
    for note in (note for note in notes if note.serious):
        warning = YourcastWarning(str(note), kind=note.kind, places=note.places)
        warnings.warn(warning, stacklevel=stacklevel)


def one_line(error: object) -> str:
    """An error's words, to be quoted in a note."""
    return " ".join(str(error).split()).removesuffix(".")


class Text(str):
    """A string that a notebook or prompt shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def layout(facts: Mapping[str, str], notes: Iterable[Note]) -> Text:
    """A summary in two columns. Empty facts are left out."""
    entries = [(name, printable(text)) for name, text in facts.items() if text]
    entries += [("Warning" if note.serious else "Note", str(note)) for note in notes]
    width = max((len(name) for name, _ in entries), default=0) + 2
    lines = []
    for name, text in entries:
        parts = [part for line in text.splitlines() for part in textwrap.wrap(line, 88 - width)]
        lines.append(name.ljust(width) + ("\n" + " " * width).join(parts))
    return Text("\n".join(lines))


def listing(items: Iterable[object], separator: str = ", ", most: int = 8) -> str:
    words = [str(item) for item in items]
    shown = printable(separator.join(words[:most]))
    return shown if len(words) <= most else f"{shown}{separator}and {len(words) - most:,} more"


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them."""
    by_spelling = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(word).lower(), by_spelling, n=1)
    if nearest:
        return f"Did you mean '{by_spelling[nearest[0]]}'?"
    return f"Choose from: {listing(by_spelling.values(), most=20)}."
