"""The labels that people give age groups."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from yourcast.data.ages import OPEN

Span = tuple[int, int]

_FILLER = r"aged?|ages|years?|yrs?|y|x|old|of|from|ans?|jahre?|años?|år"
_SPANS: dict[str, Callable[..., Span]] = {
    r"#(?:[.,]0*)?": lambda first: (first, 0),
    r"#(?:-|--|to|\.\.|à|bis)#": lambda first, last: (first, last + 1),
    r"\[#[,;]#[)\[]": lambda first, end: (first, end),
    r"#(?:-|to)(?:<|under)#": lambda first, end: (first, end),
    r"\[#[,;]#\]": lambda first, last: (first, last + 1),
    r"(?:<|under|lessthan|below|lt|unter|moinsde|menosde)#": lambda end: (0, end),
    r"(?:<=|≤)#": lambda last: (0, last + 1),
    r"infants?|underone|(?:[io]n)?(?:the)?(?:1st|first)(?:life)?": lambda: (0, 1),
    r"#(?:\+|-|plus|(?:and|or|&)(?:over|older|above|more|up)|(?:et|ou)plus|[yo]m[aá]s"
    r"|und(?:mehr|älter)|og(?:over|derover)|eller(?:eldre|mer))": lambda first: (first, OPEN),
    r"(?:>=|≥|ge|\[)#(?:,inf[)\]])?": lambda first: (first, OPEN),
    r"(?:>|over)#": lambda age: (age + (age % 5 == 4), OPEN),
}


@lru_cache(4096)
def age_span(label: str) -> Span | None:
    """The first age of a group and the first after it, which is 0 if the label does not say."""
    text = re.sub(r"[‐-―−]", "-", label.casefold().replace("_", " ")).lstrip("'")
    text = re.sub(r"^\[([^,;]*)\]$", r"\1", text)
    text = re.sub(r"(?<=\d) (?=\d)", "-", re.sub(r"(?<=\d)\.0\b", "", text))
    text = re.sub(rf"(?<![a-z])({_FILLER})(?![a-z])", "", text)
    text = re.sub(r"\s+", "", text).rstrip("*")
    for pattern, span in _SPANS.items():
        if found := re.fullmatch(pattern.replace("#", r"(\d{1,9})"), text):
            return span(*map(int, found.groups()))
    return None


def finest(spans: Iterable[Span]) -> list[Span]:
    """Of groups that may overlap, those that cover the most ages once, in the most groups."""
    chains: list[list[Span]] = [[]]
    for span in sorted(set(spans), key=lambda span: span[::-1]):
        before = (chain for chain in chains if not chain or chain[-1][1] <= span[0])
        chains.append([*max(before, key=_detail), span])
    return max(chains, key=_detail)


def _detail(spans: list[Span]) -> tuple[int, int]:
    return sum(end - first for first, end in spans), len(spans)


@lru_cache(4096)
def undated(label: str) -> str | None:
    """The age group that a spreadsheet took for a date: 1-4, 5-9 or 10-14."""
    text = label.casefold().removesuffix(" 00:00:00")
    for number, month in [(1, "jan"), (4, "apr"), (5, "may"), (9, "sep"), (10, "oct")]:
        text = re.sub(rf"{month}[a-z]*", f"{number}/", text)
    if text == label.casefold() and not re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", text):
        return None
    parts = {int(part) % 100 for part in re.findall(r"\d{1,4}", text)}
    return next((f"{a}-{b}" for a, b in [(10, 14), (5, 9), (1, 4)] if {a, b} <= parts), None)
