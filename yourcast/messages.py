"""Notes for the user, and the phrases that messages share."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

from yourcast.errors import YourcastWarning


@dataclass(frozen=True)
class Note:
    """Something done on the user's behalf, and where. A serious one is also a warning."""

    text: str
    places: tuple[str, ...] = ()
    serious: bool = False

    def __str__(self) -> str:
        return (
            f"{self.text}: {listing(self.places, '; ', most=6)}."
            if self.places
            else f"{self.text}."
        )


def merge(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Join the notes that say the same of different places."""
    places: dict[tuple[str, bool], dict[str, None]] = {}
    for note in notes:
        places.setdefault((note.text, note.serious), {}).update(dict.fromkeys(note.places))
    return tuple(Note(text, tuple(where), serious) for (text, serious), where in places.items())


def warn_of(notes: Iterable[Note], stacklevel: int = 3) -> None:
    for note in notes:
        if note.serious:
            warnings.warn(str(note), YourcastWarning, stacklevel=stacklevel)


def listing(items: Iterable[object], separator: str = ", ", most: int = 8) -> str:
    words = [str(item) for item in items]
    shown = separator.join(words[:most])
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
