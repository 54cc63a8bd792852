"""Notes for the user, and the phrases that messages share."""

import textwrap
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from yourcast.errors import YourcastWarning, printable

MOST_PLACES_SHOWN = 6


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
