"""Writing result tables as CSV.

The text is that of ``"%.12g"``, with blanks for NaN. Each number is first spelled in a slot of 24
bytes, by looking up its pieces in tables: a comma, sign and leading zeros; 13 digits, of which one
may become the decimal point; and an exponent. The unused bytes are then deleted.
"""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers

ROWS_AT_ONCE = 50_000
NUMBER = "%.12g"
DIGITS = 12
SLOT = 24
UNUSED = b"\xff"  # It is in no UTF-8 text.
NUMBERS_AT_ONCE = 16_000  # So that the working arrays stay in the processor's cache.
# The exponents whose scaling to 12 digits is exact enough, and how near a tie is too near for it.
LOWEST, HIGHEST = -30, 30
NEAR_TIE = 0.499
_FIRST_DIGIT = 7


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with blanks for missing numbers. It is fastest if the labels come first."""
    is_number = [dtype.kind in "fiu" for dtype in table.dtypes]
    labels = is_number.index(True) if any(is_number) else 0
    if not labels or not all(is_number[labels:]):
        table.to_csv(path, index=False, float_format=NUMBER, lineterminator="\n")
        return
    with path.open("wb") as file:
        file.write(joined(table.columns) + b"\n")
        for start in range(0, len(table), ROWS_AT_ONCE):
            rows = table.iloc[start : start + ROWS_AT_ONCE]
            names = rows.iloc[:, :labels]
            # Rows come in runs with the same labels, which are spelled once for each run.
            codes = np.array([column.factorize()[0] for _, column in names.items()])
            starts = np.diff(codes, prepend=-2).any(axis=0)
            heads = [joined(head) for head in names[starts].itertuples(index=False, name=None)]
            numbers = rows.iloc[:, labels:].to_numpy(dtype=float)
            file.write(lines(heads, starts.cumsum() - 1, numbers))


def joined(labels: Iterable[object]) -> bytes:
    special = set(',"\n\r')
    quoted = ('"' + t.replace('"', '""') + '"' if special & set(t) else t for t in map(str, labels))
    return ",".join(quoted).encode()


def lines(heads: list[bytes], head_of_row: Integers | int, numbers: Floats) -> bytes:
    """A line for each row of ``numbers``, that starts with one of ``heads``."""
    starts = _padded(heads, max(map(len, heads)))
    which = np.broadcast_to(head_of_row, len(numbers))
    step, parts = max(NUMBERS_AT_ONCE // numbers.shape[1], 1), []
    for first in range(0, len(numbers), step):
        rows = numbers[first : first + step]
        slots = _slots(rows.ravel()).reshape(len(rows), -1)
        ends = np.full((len(rows), 1), ord("\n"), np.uint8)
        text = np.concatenate([starts[which[first : first + step]], slots, ends], axis=1)
        parts.append(text.tobytes().translate(None, UNUSED))
    return b"".join(parts)


def _slots(values: Floats) -> np.ndarray:
    """(n, SLOT) bytes."""
    size = np.abs(values)
    usual = (size >= 10.0**LOWEST) & (size < 10.0**HIGHEST)
    size = np.where(usual, size, 1.0)
    exponent = np.floor(np.log10(size)).astype(np.intp).clip(LOWEST, HIGHEST) - LOWEST
    scale, after_point, fours, zeros, patterns = _tables()
    scaled = size * scale[exponent]
    digits = np.rint(scaled)
    sure = (np.abs(scaled - digits) < NEAR_TIE) & (scaled >= 1e11) & (digits < 1e12)
    digits *= usual & sure

    # A zero goes in where the point will be, which makes 13 digits.
    unit = after_point[exponent]
    rest = (digits + np.floor(digits / unit) * unit * 9).astype(np.intp)
    words = np.zeros((len(values), SLOT // 4), np.uint32)
    trailing, only_zeros = np.zeros(len(values), np.intp), np.ones(len(values), bool)
    for word in (4, 3, 2, 1):
        higher = rest // 10_000
        four = rest - higher * 10_000
        words[:, word] = fours[four]
        trailing += zeros[four] * only_zeros
        only_zeros &= four == 0
        rest = higher

    pattern = (exponent * 2 + np.signbit(values)) * (DIGITS + 2) + np.minimum(trailing, DIGITS + 1)
    blank = np.isnan(values)
    pattern[blank] = -1
    words |= patterns.take(pattern, axis=0)
    slots = words.view(np.uint8)
    if len(odd := np.flatnonzero(~(usual & sure | blank | (values == 0)))):
        slots[odd] = _padded([f",{NUMBER % x}".encode() for x in values[odd].tolist()], SLOT)
    return slots


@cache
def _tables() -> tuple[Floats, Floats, np.ndarray, Integers, np.ndarray]:
    exponents = range(LOWEST, HIGHEST + 1)
    numbers = np.arange(10_000)[:, None]
    fours = (numbers // [1000, 100, 10, 1] % 10).astype(np.uint8)
    patterns = [
        _pattern(exponent, sign, DIGITS + 1 - trailing)
        for exponent in exponents
        for sign in (b"", b"-")
        for trailing in range(DIGITS + 2)
    ]
    return (
        np.array([float(f"1e{DIGITS - 1 - exponent}") for exponent in exponents]),
        np.array([10.0 ** (DIGITS - _before_point(exponent)) for exponent in exponents]),
        fours.view(np.uint32).ravel(),
        (numbers % [10, 100, 1000, 10_000] == 0).sum(axis=1),
        _padded([*patterns, b","], SLOT).view(np.uint32),
    )


def _is_plain(exponent: int) -> bool:
    return -4 <= exponent < DIGITS


def _before_point(exponent: int) -> int:
    return max(exponent + 1, 0) if _is_plain(exponent) else 1


def _pattern(exponent: int, sign: bytes, used: int) -> bytes:
    """What a bitwise or adds to the digits' values, if the first ``used`` of the 13 are needed."""
    whole = _before_point(exponent)
    start, point = (b"", b".") if whole else (b"0." + b"0" * (-exponent - 1), UNUSED)
    digits = b"0" * whole + (point + b"0" * (used - whole - 1) if used > whole else b"")
    end = b"" if _is_plain(exponent) else b"e%+03d" % exponent
    return (b"," + sign + start).ljust(_FIRST_DIGIT, UNUSED) + digits.ljust(13, UNUSED) + end


def _padded(texts: list[bytes], width: int) -> np.ndarray:
    flat = b"".join(text.ljust(width, UNUSED) for text in texts)
    return np.frombuffer(flat, np.uint8).reshape(len(texts), width)
