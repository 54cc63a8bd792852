"""A user's table as it came, able to say where each row came from."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Mask
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "..", "...", ":", "suppressed"}
)
_SPELLINGS = {"neighbor": "neighbour"}
_SPACES_AND_APOSTROPHES = r"(?<=\d)[\s\u00a0\u202f'’](?=\d{3}(?:\D|$))"


@dataclass(frozen=True)
class Table:
    """``frame`` is indexed by line of the file, or by position in a DataFrame."""

    frame: pd.DataFrame
    name: str
    unit: Literal["line", "row"] = "row"
    decimal: Literal[".", ","] = "."
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, frame: object, name: str, known: Sequence[str]) -> "Table":
        if not isinstance(frame, pd.DataFrame):
            raise YourcastError(
                f"{name} must be a DataFrame, not {type(frame).__name__}.\n"
                "To read a file, use yourcast.read."
            )
        keyed = any(level is not None and level not in frame for level in frame.index.names)
        flat = frame.reset_index(drop=not keyed)
        return cls(flat.set_axis(column_names(flat.columns, known, name), axis=1), name)

    def error(self, problem: str, remedy: str, rows: Sequence[int] = ()) -> YourcastError:
        """An error about the rows at these positions."""
        return YourcastError(f"{self.name}: {problem}{self.where(rows)}.\n{remedy}")

    def where(self, rows: Sequence[int]) -> str:
        found = self.frame.index[list(rows)]
        if len(found) < 2:
            return "".join(f" ({self.unit} {row})" for row in found)
        joined = f"{found[0]} and {found[1]}" if len(found) == 2 else listing(found, most=5)
        return f" ({self.unit}s {joined})"

    def require(self, columns: Sequence[str]) -> None:
        for column in columns:
            if column not in self.frame:
                raise self.error(
                    f"no '{column}' column among {listing(self.frame.columns, most=20)}",
                    f"The table needs the columns {listing(columns)}.",
                )

    def labels(self, column: str) -> pd.Categorical:
        """A column as text, with its categories sorted."""
        codes, values = pd.factorize(self.frame[column])
        text = np.array([*(_label(value) for value in values), ""], dtype=object)
        blank = (text == "")[codes]
        if blank.any():
            raise self.error(f"{column} is blank", "Fill it in.", np.flatnonzero(blank).tolist())
        categories, recoded = np.unique(text[:-1], return_inverse=True)
        return pd.Categorical.from_codes(recoded[codes], categories.tolist())

    def numbers(self, column: str) -> Floats:
        """A column as floats, with NaN where it is missing."""
        values, unreadable = self.numbers_or_text(column)
        if unreadable.any():
            row = int(np.argmax(unreadable))
            raise self.error(
                f"{column} is '{self.frame[column].iloc[row]}', which is not a finite number",
                "Correct it, or leave it blank if it is unknown.",
                [row],
            )
        return values

    def numbers_or_text(self, column: str) -> tuple[Floats, Mask]:
        """A column as floats, and the entries that are neither numbers nor missing."""
        given = self.frame[column]
        if pd.api.types.is_numeric_dtype(given):
            values = given.to_numpy(dtype=float, na_value=np.nan)
            return values, np.isinf(values)
        codes, distinct = pd.factorize(given)
        text = pd.Series([*(str(value).strip() for value in distinct), ""], dtype=object)
        plain = _without_grouping(text, self.decimal)
        values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float)
        unreadable = ~np.isfinite(values) & ~text.str.lower().isin(MISSING).to_numpy()
        return values[codes], unreadable[codes]


def plain_name(header: object) -> str:
    name = str(header).strip().lower()
    return _SPELLINGS.get(name, name)


def column_names(headers: Sequence[object], known: Sequence[str], source: str) -> list[str]:
    """Our own columns may come in any case. Covariates keep theirs."""
    names = [plain_name(h) if plain_name(h) in known else str(h).strip() for h in headers]
    for name in names:
        if names.count(name) > 1:
            raise YourcastError(f"{source}: two columns are named '{name}'.\nRename or drop one.")
    return names


def look_alikes(labels: Iterable[str]) -> list[Note]:
    """A warning about labels that differ only in case, accents, spacing or punctuation."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(labels)):
        bare = re.sub(r"[^\w+<>]", "", unicodedata.normalize("NFKD", label).casefold())
        spellings.setdefault(bare, []).append(f"'{label}'")
    groups = tuple(" and ".join(group) for group in spellings.values() if len(group) > 1)
    text = "These labels look alike but count as different, so respell any that are the same"
    return [Note(text, groups, serious=True)] if groups else []


def _label(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(unicodedata.normalize("NFC", str(value)).split())


def _without_grouping(text: pd.Series, decimal: str) -> pd.Series:
    """Numbers as Python spells them. Misplaced separators are left in, and so are refused."""
    thousands = "," if decimal == "." else "."
    text = text.str.replace("\u2212", "-").str.replace(_SPACES_AND_APOSTROPHES, "", regex=True)
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?")
    text = text.mask(grouped, text.str.replace(thousands, ""))
    return text if decimal == "." else text.str.replace(".", "?").str.replace(",", ".")
