"""The labels that people give age groups."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from yourcast.data.ages import OPEN
from yourcast.data.limits import OLDEST_AGE
from yourcast.tidying.headers import hints_in

Span = tuple[int, int]

_FILLER = r"aged?|ages|years?|yrs?|y|x|old|of|from|ans?|jahre?|años?|år"
_SPANS: dict[str, Callable[..., Span]] = {
    r"#(?:[.,]0*)?": lambda first: (first, 0),
    r"#(?:-|--|to|\.\.|à|bis)#": lambda first, last: (first, last + 1),
    r"\[#[,;]#[)\[]": lambda first, end: (first, end),
    r"#(?:-|to)(?:<|under)#": lambda first, end: (first, end),
    r"\[#[,;]#\]": lambda first, last: (first, last + 1),
    r"(?:<|under|lessthan|below|lt|unter|moinsde|menosde)#": lambda end: (0, end),
    r"(?:<=|≤|upto)#": lambda last: (0, last + 1),
    r"infants?|(?:under|lessthan)one|men\w+deun|moinsd'un"
    r"|(?:[io]n)?(?:the)?(?:1st|first)(?:life)?": lambda: (
        0,
        1,
    ),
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


def is_age(label: str) -> bool:
    span = age_span(undated(label) or label)
    return span is not None and span[0] <= OLDEST_AGE


def ages_among(labels: Sequence[str]) -> dict[str, Span]:
    """Those labels that are ages, by their words or else by their digits and their neighbours'."""
    spans = {x: span for x in labels if is_age(x) and (span := age_span(undated(x) or x))}
    digits = {
        label: numbers
        for label in labels
        if label not in spans and not hints_in(label) & {"day", "week", "month", "quarter"}
        if not re.search(r"[A-Z]\d\d ?[-–] ?[A-Z]\d|\d[.,]\d", label, re.I)  # ICD codes, fractions.
        if len(numbers := list(map(int, re.findall(r"\d{1,9}", label)))) in (1, 2)
        if numbers == sorted(numbers) and numbers[0] <= OLDEST_AGE
    }
    firsts = Counter([numbers[0] for numbers in digits.values()] + [a for a, _ in spans.values()])
    pairs = {label: numbers for label, numbers in digits.items() if len(numbers) == 2}
    lasts = [last for _, last in pairs.values()]
    inclusive = sum(x + 1 in firsts for x in lasts) >= sum(x in firsts for x in lasts)
    found = {x: (a, min(max(b + inclusive, a + 1), OPEN)) for x, (a, b) in pairs.items()}
    ends = {end for _, end in (spans | found).values()}
    wordings = Counter(re.sub(r"\d+", "", label) for label in labels)
    singles = sorted((x for x in digits if x not in pairs), key=len, reverse=True)
    for label in singles:
        age, is_usual = digits[label][0], wordings[re.sub(r"\d+", "", label)] > 1
        firsts[age] -= 1
        others = +firsts
        if not is_usual and age and min(others, default=0) == age + (age % 5 == 4 and bool(pairs)):
            found[label] = 0, min(others)  # Under the age at which the next group starts.
        elif not is_usual and others and age >= max(others):
            found[label] = age + (age + 1 in ends or age in others), OPEN
        elif is_usual or age not in others:
            found[label] = age, 0
        firsts[found.get(label, (age, 0))[0]] += label in found
    is_ambiguous = len({*found.values()}) < len(found) and not pairs
    return spans | found if is_regular(+firsts) and not is_ambiguous else spans


def is_regular(ages: Iterable[int]) -> bool:
    """Whether these could be where age groups start: single years, and then multiples of five."""
    firsts = np.unique(list(ages))
    after_gaps = firsts[1:][np.diff(firsts) > 1]
    return bool(
        np.count_nonzero(after_gaps % 5) <= len(firsts) // 10 or np.ptp(np.diff(firsts)) == 0
    )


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
