"""A user's table as it came, able to say where each row came from."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.labels import as_text, unaccented
from yourcast.data.meaning import Meaning
from yourcast.data.shapes import Shapes
from yourcast.messages import DOUBT, NEW_CASES, Note, Remedy, YourcastError, doubt, listing, noted
from yourcast.tidying import numerals

NAME = "the title or name"


@dataclass(frozen=True)
class RawTable:
    """``frame`` is indexed by line of the file, or by position in a DataFrame.

    ``unit`` is None if the rows were put together here. ``caption`` is the name of the sheet or
    file, ``title`` the lines above the header, and ``footer`` the numbered lines under the rows.
    ``levels`` has each column's cells in a header of several rows, and ``origins`` the header that
    each of our columns had. A table ``is_plain`` if its headers alone gave its meaning.
    ``population`` describes the exposure. Areas and sexes that are totals are dropped
    only as the data come in, with ``drops_totals``, so that a panel which kept them always will.
    A table of links has the areas' ``shapes`` if it was derived from them.
    """

    frame: pd.DataFrame
    name: str
    unit: Literal["line", "row"] | None = "row"
    decimal: numerals.Decimal = "."
    notes: tuple[Note, ...] = ()
    caption: str = ""
    file: str = ""
    title: str = ""
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    origins: Mapping[str, str] = field(default_factory=dict)
    footer: tuple[tuple[int, str], ...] = ()
    population: str = ""
    meaning: Meaning = field(default_factory=Meaning)
    drops_totals: bool = False
    is_plain: bool = True
    shapes: Shapes | None = None

    @classmethod
    def of(cls, frame: object, name: str) -> "RawTable":
        if not isinstance(frame, pd.DataFrame):
            raise YourcastError(
                f"{name} must be a DataFrame, not {type(frame).__name__}.\n"
                "To read a file, use yourcast.read."
            )
        keyed = any(level is not None and level not in frame for level in frame.index.names)
        matrix = not any(re.search("[a-z]{3}", str(header), re.I) for header in frame.columns)
        flat = frame.reset_index(drop=not (keyed or matrix))
        cells = [h if isinstance(h, tuple) else (h,) for h in flat.columns]
        levels = column_names([tuple(map(as_text, header)) for header in cells])
        return cls(flat.set_axis(list(levels), axis=1), name, levels=levels, drops_totals=True)

    def with_frame(self, frame: pd.DataFrame, *notes: Note) -> "RawTable":
        return replace(self, frame=frame, notes=(*self.notes, *notes))

    def assign(self, **columns: object) -> "RawTable":
        return self.with_frame(self.frame.assign(**columns))

    def rows(self, kept: Mask) -> "RawTable":
        return self.with_frame(self.frame[kept])

    def without(self, headers: Iterable[str]) -> "RawTable":
        return self.with_frame(self.frame.drop(columns=list(headers)))

    def renamed(self, names: Mapping[str, str]) -> "RawTable":
        """By ``{header: name}``. A column that had such a name steps aside."""
        taken = (h for h in self.frame if h not in names and h.lower() in names.values())
        aside = {header: f"{header} as given" for header in taken}
        origins = {new: self.origins.get(old, old) for old, new in names.items() if old != new}
        frame = self.frame.rename(columns={**names, **aside}) if origins or aside else self.frame
        return replace(self, frame=frame, origins={**self.origins, **origins})

    def noting(self, text: str, places: Iterable[str] = (), serious: bool = False) -> "RawTable":
        """Without places, the table itself is one, so that the notes of many tables merge."""
        if places := tuple(places):
            return self.with_frame(self.frame, Note(f"{self.name}: {text}", places, serious))
        return self.with_frame(self.frame, Note(text[0].upper() + text[1:], (self.name,), serious))

    def noting_any(self, text: str, places: Iterable[str], serious: bool = False) -> "RawTable":
        """With a note only if there are any places."""
        return self.noting(text, where, serious) if (where := tuple(places)) else self

    def of_cases(self) -> "RawTable":
        text = (
            "The counts are new cases, so results that speak of deaths and mortality mean incidence"
        )
        return self.with_frame(self.frame, Note(text, (self.name,), kind=NEW_CASES))

    def doubting(self, text: str, *remedies: Remedy) -> "RawTable":
        """With a warning, and the flags that would settle it."""
        flags = tuple(remedy.flags for remedy in remedies)
        return self.with_frame(self.frame, Note(f"{self.name}: {text}", flags, True, DOUBT))

    def doubt(self, problem: str, *remedies: Remedy) -> YourcastError:
        return doubt(f"{self.name}: {problem}", *remedies)

    def either(self, name: str, headers: Sequence[str]) -> YourcastError:
        remedies = (Remedy(f"If it is '{h}'", columns={name: h}) for h in headers[:4])
        return self.doubt(f"both '{headers[0]}' and '{headers[1]}' could be {name}", *remedies)

    def refuse(self, wrong: Mask, problem: Callable[[int], str], remedy: str) -> None:
        """Raise an error about the first wrong row, whose position ``problem`` is given."""
        if wrong.any():
            row = int(np.argmax(wrong))
            raise self.error(problem(row), remedy, [row])

    def error(self, problem: str, remedy: str, rows: Sequence[int] = ()) -> YourcastError:
        """An error about the rows at these positions."""
        return YourcastError(f"{self.name}: {problem}{self.where(rows)}.\n{remedy}")

    def where(self, rows: Sequence[int]) -> str:
        found = self.frame.index[list(rows) if self.unit else []].unique()
        if len(found) < 2:
            return "".join(f" ({self.unit} {row})" for row in found)
        joined = f"{found[0]} and {found[1]}" if len(found) == 2 else listing(found, most=5)
        return f" ({self.unit}s {joined})"

    def require(self, columns: Sequence[str]) -> None:
        for column in columns:
            if column not in self.frame:
                headers = listing((header[:30] for header in self.frame.columns), most=20)
                raise self.error(
                    f"no '{column}' column among {headers}",
                    f"The table needs the columns {listing(columns)}. If one has another name, "
                    f"say so with the setting columns, or --column {column}=HEADER.",
                )

    def require_rows(self) -> None:
        if self.frame.empty:
            raise self.error("there are no rows under the header", "Add one row for each cell.")

    def distinct(self, column: str) -> tuple[Integers, list[str]]:
        """A column as positions in a list of its values as text. The last value is the blank."""
        codes, values = pd.factorize(self.frame[column])
        return codes, [*map(as_text, values), ""]

    def encoded(self, columns: Iterable[str]) -> "RawTable":
        """With columns of text as categories, which are far quicker to search again and again."""
        texts = (h for h in columns if pd.api.types.is_string_dtype(self.frame[h].dtype))
        found = {header: pd.factorize(self.frame[header]) for header in texts}
        return self.assign(**{h: pd.Categorical.from_codes(*own) for h, own in found.items()})

    def labels_in(self, column: str) -> list[str]:
        """The distinct texts of a column that are not blank, in the order that they come."""
        return list(dict.fromkeys(filter(None, self.distinct(column)[1])))

    def rows_with(self, column: str, test: Callable[[str], object] | Collection[str]) -> Mask:
        """The rows whose text passes a test, or is one of some labels."""
        codes, texts = self.distinct(column)
        return np.array([bool(test(x)) if callable(test) else x in test for x in texts])[codes]

    def relabelled(self, column: str, new: Mapping[str, str]) -> "RawTable":
        return self.assign(**{column: self.texts(column, lambda x: new.get(x, x))}) if new else self

    def groups(self, columns: Iterable[str]) -> Integers:
        """A number for each row, which is the same where these columns are."""
        if not (keys := list(columns)):
            return np.zeros(len(self.frame), dtype=int)
        return self.frame.groupby(keys, dropna=False, observed=True, sort=False).ngroup().to_numpy()

    def is_numeric(self, column: str) -> bool:
        values, text = self.numbers_or_text(column)
        return bool(text.sum() <= np.isfinite(values).sum())

    def texts(self, column: str, respell: Callable[[str], str] = str) -> pd.Series:
        """A column as text, with blanks as empty strings."""
        codes, given = self.distinct(column)
        labels = np.array([respell(text) for text in given], dtype=object)
        return pd.Series(labels[codes], self.frame.index, dtype=object)

    def labels(self, column: str) -> pd.Categorical:
        """A column as text, with its categories sorted."""
        return self.categories(column, *self.distinct(column))

    def categories(self, column: str, codes: Integers, texts: Sequence[str]) -> pd.Categorical:
        text = np.array(texts, dtype=object)
        blank = (text == "")[codes]
        if blank.any():
            raise self.error(f"{column} is blank", "Fill it in.", np.flatnonzero(blank).tolist())
        used = np.bincount(codes, minlength=len(text)) > 0
        labels = np.unique(text[used])
        return pd.Categorical.from_codes(np.searchsorted(labels, text)[codes], labels.tolist())

    def numbers(self, column: str) -> Floats:
        """A column as floats, with NaN where it is missing."""
        values, unreadable = self.numbers_or_text(column)
        given = self.frame[column]
        self.refuse(
            unreadable,
            lambda row: f"{column} is '{given.iloc[row]}', which is not a finite number",
            "Correct it, or leave it blank if it is unknown."
            + " If it hides a small count, say so with --hidden MARK=1-4." * (column == "deaths"),
        )
        return values

    def numbers_or_text(self, column: str) -> tuple[Floats, Mask]:
        """A column as floats, and the entries that are neither numbers nor missing."""
        return numerals.parse(self.frame[column], self.decimal)


def column_names(headers: Iterable[tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """A name for each column, with its cells in the header's rows. A repeat gets a number."""
    seen, levels = Counter[str](), {}
    for position, cells in enumerate(headers, 1):
        name = " ".join(filter(None, cells)) or f"column {position}"
        seen[name] += 1
        levels[name if seen[name] == 1 else f"{name} ({seen[name]})"] = cells
    return levels


def filled_cells(frame: pd.DataFrame) -> np.ndarray:
    """How many cells of each row are filled: none, one, or two for any more."""
    filled = np.zeros(len(frame), dtype=np.int8)
    # Columns of numbers are the quickest to search.
    for _, column in sorted(frame.items(), key=lambda item: item[1].dtype.kind == "O"):
        if (doubtful := filled < 2).all():
            filled += column.notna().to_numpy()
        elif doubtful.any():
            filled[doubtful] += column[doubtful].notna().to_numpy()
    return filled


def is_unnamed(header: str) -> bool:
    return re.fullmatch(r"(column|heading|section) \d+|Unnamed: \d+|index", header) is not None


def look_alikes(labels: Iterable[str]) -> list[Note]:
    """A warning about labels that differ only in case, accents, spacing or punctuation."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(labels)):
        plain = unaccented(label).casefold()
        bare = "".join(c for c in plain if c in "+<>_" or unicodedata.category(c)[0] in "LMN")
        spellings.setdefault(bare, []).append(f"'{label}'")
    text = "These labels look alike but count as different, so respell any that are the same"
    return noted(text, (" and ".join(group) for group in spellings.values() if len(group) > 1))
