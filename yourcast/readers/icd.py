"""A user's groups of the cause codes in the WHO Mortality Database."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from yourcast.errors import YourcastError
from yourcast.settings import listed

DETAILED_LISTS = ("103", "104", "10M")
CONDENSED_LIST = "101"
TOTALS = {"101": "1000", "09C": "C001", "UE1": "CH00"} | dict.fromkeys(DETAILED_LISTS, "AAA")
TOTALS |= {"07A": "A000", "08A": "A000", "07B": "B000", "08B": "B000"}
TOTALS |= dict.fromkeys(["09A", "09B", "09N"], "B00")

_CODE = r"[A-Z]{0,2}\d[\d.]*"
_ENTRY = re.compile(rf"(?:(\w{{3}}):)?({_CODE})(?:[-–]({_CODE}))?")


@dataclass(frozen=True)
class Codes:
    """A range of codes in one of WHO's lists, or in ICD-10 itself if ``tabulation`` is None."""

    tabulation: str | None
    first: str
    last: str

    def applies_to(self, tabulation: str) -> bool:
        if self.tabulation:
            return self.tabulation == tabulation
        return tabulation in DETAILED_LISTS and (tabulation != "103" or not self._divided())

    def holds(self, tabulation: str, code: str) -> bool:
        if code == TOTALS.get(tabulation) or not self.applies_to(tabulation):
            return False
        if tabulation not in DETAILED_LISTS:
            # These lists hold subtotals beside their parts, with shorter codes.
            return len(code) == len(self.first) and self.first <= code <= self.last
        return self.first.ljust(4, "0") <= code.ljust(4, "0") and code.ljust(
            4, "9"
        ) <= self.last.ljust(4, "9")

    def divides(self, tabulation: str, code: str) -> bool:
        """Whether only some of a three-character code's deaths are wanted."""
        return tabulation == "10M" and code in self._divided()

    def _divided(self) -> set[str]:
        ends = [(self.first, "0"), (self.last, "9")]
        return {code[:3] for code, whole in ends if code[3:] not in ("", whole)}


def groups(given: object) -> dict[str, list[Codes]]:
    if not isinstance(given, Mapping):
        raise YourcastError(f"icd must be a table from causes to lists of codes, not {given!r}.")
    return {str(cause): _codes(str(cause), entries) for cause, entries in given.items()}


def _codes(cause: str, entries: object) -> list[Codes]:
    found = []
    for entry in [part for text in listed(entries) for part in str(text).split(",")] or [""]:
        match = _ENTRY.fullmatch(entry.upper().replace(" ", ""))
        first, last = (
            (c.replace(".", "") for c in (match[2], match[3] or match[2])) if match else ("", "")
        )
        tabulation = (match and match[1]) or (CONDENSED_LIST if first.isdecimal() else None)
        shape = (
            r"[A-Z]\d{2,3}"
            if not tabulation
            else r"1\d{3}"
            if tabulation == CONDENSED_LIST
            else ".+"
        )
        if (
            not (re.fullmatch(shape, first) and re.fullmatch(shape, last))
            or last.ljust(4, "9") < first
        ):
            raise YourcastError(
                f"icd: '{entry}', for {cause}, is not a code or a range of codes.\nWrite ICD-10 "
                "codes as C33-C34 or I21.4, and those of WHO's other lists as 101:1034 or 08A:A051."
            )
        found.append(Codes(tabulation, first, last))
    return found
