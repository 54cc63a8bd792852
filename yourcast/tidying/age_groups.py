"""The labels that people give age groups."""

import html
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from yourcast.data.ages import OPEN
from yourcast.data.limits import OLDEST_AGE
from yourcast.tidying.headers import hints_in

Span = tuple[int, int]

_FILLER = r"aged?|ages|years?|yrs?|y|x|old|of|from|ans?|jahre?|años?|år"
_CODE = r"^(\S+: |\d+_(?=.* )|[\d+-]+ (?=\d|[^\W\d]{4}))"
_NO_AGE = r"[A-Z]\d\d ?[-–] ?[A-Z]\d|\d[.,]\d"  # ICD codes and fractions.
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


def bare_labels(labels: Sequence[str]) -> dict[str, str]:
    """Each without a code before it, the words that all start with, and a footnote's number."""
    texts = [html.unescape(label).lstrip(". ") for label in labels]
    is_padded = any(re.match(r"0\d", text) for text in texts)
    if all(re.match(_CODE, text) for text in texts) and (is_padded or ":" in "".join(texts)):
        rests = [re.sub(_CODE, "", text) for text in texts]
        texts = rests if re.search(r"\d", "".join(rests)) else texts
    common = re.sub(r"^(\D*[,:] )?.*", r"\1", min(texts, default=""))
    if all(text.startswith(common) for text in texts):
        texts = [text.removeprefix(common) for text in texts]
    texts = [re.sub(r"(?i)(years?|and over|and older|ages)( \d\d?)+$", r"\1", x) for x in texts]
    return dict(zip(labels, texts, strict=True))


def ages_among(labels: Sequence[str]) -> dict[str, Span]:
    """Those labels that are ages, by their words or else by their digits and their neighbours'."""
    bare = bare_labels(labels)
    spans = {x: span for x in bare.values() if is_age(x) and (span := age_span(undated(x) or x))}
    digits = {
        text: numbers
        for text in bare.values()
        if text not in spans and not hints_in(text) & {"day", "week", "month", "quarter"}
        if not re.search(_NO_AGE, text, re.I)
        if len(numbers := list(map(int, re.findall(r"\d{1,9}", text)))) in (1, 2)
        if numbers == sorted(numbers) and numbers[0] <= OLDEST_AGE
    }
    pairs = {text: numbers for text, numbers in digits.items() if len(numbers) == 2}
    firsts = {*(numbers[0] for numbers in digits.values()), *(a for a, _ in spans.values())}
    lasts = [last for _, last in pairs.values()]
    inclusive = sum(x + 1 in firsts for x in lasts) >= sum(x in firsts for x in lasts)
    found = spans | {x: (a, min(max(b + inclusive, a + 1), OPEN)) for x, (a, b) in pairs.items()}
    found |= _single_ages({x: own[0] for x, own in digits.items() if x not in pairs}, found)
    best = finest((first, end or first + 1) for first, end in found.values())
    is_sound = is_regular(first for first, _ in best) and len({*found.values()}) == len(found)
    return {x: span for x in labels if (span := (found if is_sound else spans).get(bare[x]))}


def _single_ages(ages: Mapping[str, int], groups: Mapping[str, Span]) -> dict[str, Span]:
    """A label with one number is an age, unless its wording sets it apart at either end."""
    wordings = {label: re.sub(r"\d+", "", label) for label in ages}
    counts = Counter(re.sub(r"\d+", "", label) for label in (*ages, *groups))
    if len(counts) == len(ages) > 1 and not groups:
        return {}  # Each has other words, as names with codes do.
    starts = Counter([*ages.values(), *(first for first, _ in groups.values())])
    ends, found = {end for _, end in groups.values()}, dict[str, Span]()
    top = max(ages, key=lambda label: (ages[label], len(label)), default="")
    alike = [label for label in ages if wordings[label] == wordings[top]]
    is_open = top and ages[top] == max(starts) and len(starts) > 1
    is_open = is_open and (
        counts[wordings[top]] == 1 or all(starts[ages[x]] > 1 for x in alike if x != top)
    )
    for label in sorted(ages, key=len, reverse=True):
        age, others = ages[label], starts - Counter([ages[label]])
        is_rare, next_start = counts[wordings[label]] == 1, min(others, default=0)
        if is_rare and age and next_start == age + (age % 5 == 4 and bool(groups)):
            found[label], starts = (0, next_start), others + Counter([0])
        elif is_open and label in alike:
            found[label] = age + (age + 1 in ends and age % 5 == 4), OPEN
        elif not is_rare or age not in others:
            found[label] = age, 0
    return found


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
