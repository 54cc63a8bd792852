"""A user's groups of the cause codes in the WHO Mortality Database."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.messages import YourcastError
from yourcast.settings import listed

DETAILED_LISTS = ("103", "104", "10M")
CONDENSED_LIST = "101"
TOTALS = {"101": "1000", "09C": "C001", "UE1": "CH00"} | dict.fromkeys(DETAILED_LISTS, "AAA")
TOTALS |= {"07A": "A000", "08A": "A000", "07B": "B000", "08B": "B000"}
TOTALS |= dict.fromkeys(["09A", "09B", "09N"], "B00")

# Where a country gives no detail, WHO puts its external deaths under one residual code.
_RESIDUAL_SHARE = 0.9
_EXTERNAL = [
    code
    for code in (f"{letter}{number:02}" for letter in "VWXY" for number in range(100))
    if "V01" <= code <= "Y89" and not "Y37" <= code <= "Y39"  # ICD-10 skips these.
]
_CONDENSED_EXTERNAL, _CONDENSED_PARTS = "1095", [str(code) for code in range(1096, 1104)]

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
        starts_within = self.first.ljust(4, "0") <= code.ljust(4, "0")
        return starts_within and code.ljust(4, "9") <= self.last.ljust(4, "9")

    def divides(self, tabulation: str, code: str) -> bool:
        """Whether only some of a three-character code's deaths are wanted."""
        return tabulation == "10M" and code in self._divided()

    def _divided(self) -> set[str]:
        ends = [(self.first, "0"), (self.last, "9")]
        return {code[:3] for code, whole in ends if code[3:] not in ("", whole)}


def lacks_external_detail(
    codes: Sequence[tuple[str, str]], code: Integers, unit: Integers, deaths: Floats
) -> Mask:
    """For each unit, whether a residual code holds nearly all of its external deaths.

    Each row has its ``deaths``, its ``unit`` and the position of its list and code in ``codes``.
    """

    def total(first: str, last: str, lists: Sequence[str]) -> Floats:
        held = np.array([name in lists and first <= c[: len(first)] <= last for name, c in codes])
        return np.bincount(unit, deaths * held[code]).astype(float)

    condensed, parts = [CONDENSED_LIST], _CONDENSED_PARTS
    external = total(_EXTERNAL[0], _EXTERNAL[-1], DETAILED_LISTS)
    detailed = external - total("Y34", "Y34", DETAILED_LISTS)
    detailed += total(parts[0], parts[-2], condensed)
    stated = total(_CONDENSED_EXTERNAL, _CONDENSED_EXTERNAL, condensed)
    external += np.maximum(stated, total(parts[0], parts[-1], condensed))
    return (external > 0) & (external - detailed >= _RESIDUAL_SHARE * external)


def needs_external_detail(ranges: Sequence[Codes], tabulation: str) -> bool:
    """Whether the ranges take in some external causes, but not all of them."""
    ranges = [codes for codes in ranges if codes.applies_to(tabulation)]
    if any(codes.holds(tabulation, _CONDENSED_EXTERNAL) for codes in ranges):
        return False
    parts = _CONDENSED_PARTS if tabulation == CONDENSED_LIST else _EXTERNAL
    some = any(r.first[: len(part)] <= part <= r.last for r in ranges for part in parts)
    return some and not all(any(r.holds(tabulation, part) for r in ranges) for part in parts)


def groups(given: object) -> dict[str, list[Codes]]:
    if not isinstance(given, Mapping):
        raise YourcastError(f"icd must be a table from causes to lists of codes, not {given!r}.")
    return {str(cause): _codes(str(cause), entries) for cause, entries in given.items()}


def _codes(cause: str, entries: object) -> list[Codes]:
    found = []
    for entry in [part for text in listed(entries) for part in str(text).split(",")] or [""]:
        match = _ENTRY.fullmatch(entry.upper().replace(" ", ""))
        ends = (match[2], match[3] or match[2]) if match else ("", "")
        first, last = (code.replace(".", "") for code in ends)
        tabulation = (match and match[1]) or (CONDENSED_LIST if first.isdecimal() else None)
        shape = {None: r"[A-Z]\d{2,3}", CONDENSED_LIST: r"1\d{3}"}.get(tabulation, ".+")
        well_formed = re.fullmatch(shape, first) and re.fullmatch(shape, last)
        if not well_formed or last.ljust(4, "9") < first:
            raise YourcastError(
                f"icd: '{entry}', for {cause}, is not a code or a range of codes.\nWrite ICD-10 "
                "codes as C33-C34 or I21.4, and those of WHO's other lists as 101:1034 or 08A:A051."
            )
        found.append(Codes(tabulation, first, last))
    return found
