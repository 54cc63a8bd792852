"""Figures: tables in, matplotlib figures out."""

from collections.abc import Callable
from typing import NamedTuple

BOUNDS = ("lower_80", "upper_80", "lower_95", "upper_95")


class Indicator(NamedTuple):
    """How a table is charted: its ``expected`` and ``observed`` columns, and their words.

    Its intervals start with ``stem``, and its axis has a ``label``, if these are not the column
    and the ``unit``.
    """

    heading: str
    unit: str
    expected: str
    observed: str = "observed"
    stem: str = ""
    label: str = ""

    @property
    def bounds(self) -> list[str]:
        return [f"{self.stem or self.expected}_{end}" for end in BOUNDS]

    def worded(self, word: Callable[[str], str]) -> "Indicator":
        return self._replace(
            heading=word(self.heading), unit=word(self.unit), label=word(self.label)
        )

    def title(self, age: int | None = None) -> str:
        return self.heading + ("" if age is None else f" at {age or 'birth'}")
