"""Reading the files of the stand-alone BAMP (Schmid and Held 2007, section 3.1)."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Self

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.errors import YourcastError
from yourcast.messages import counted, listing
from yourcast.readers.text import read_text


@dataclass
class Ini:
    """Lines of ``name: value``. Names are matched without regard to case, spaces or stops."""

    source: Path
    _entries: dict[str, tuple[str, str]]
    _files: list[Path] = field(default_factory=list)
    _used: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, source: Path) -> Self:
        entries: dict[str, tuple[str, str]] = {}
        for number, line in _lines(source):
            name, colon, value = (part.strip() for part in line.partition(":"))
            if not colon or entries.get(_key(name), (name, value))[1] != value:
                fault = f"gives '{name}' a second value" if colon else "has no colon"
                raise YourcastError(
                    f"{source.name}: line {number} {fault}.\nWrite each once, as name: value."
                )
            entries[_key(name)] = name, value
        return cls(source, entries)

    @property
    def files(self) -> list[Path]:
        return [self.source, *self._files]

    @property
    def unused(self) -> tuple[str, ...]:
        return tuple(name for key, (name, _) in self._entries.items() if key not in self._used)

    def path(self, name: str) -> Path:
        self._files.append(self.source.parent / self._text(name).strip("\"'").replace("\\", "/"))
        return self._files[-1]

    def positive(self, name: str) -> float:
        return settings.positive(f"{self.source.name}: {name}", _number(self._text(name)))

    def whole(self, name: str, least: int = 0, default: int | None = None) -> int:
        if default is not None and _key(name) not in self._entries:
            return default
        return settings.whole(f"{self.source.name}: {name}", _number(self._text(name)), least)

    def choice(self, name: str, choices: Collection[int], default: int) -> int:
        if (value := self.whole(name, default=default)) not in choices:
            raise YourcastError(
                f"{self.source.name}: {name} is {value}.\nChoose from: {listing(choices)}."
            )
        return value

    def _text(self, name: str) -> str:
        if _key(name) not in self._entries:
            raise YourcastError(f"{self.source.name} has no '{name}'.\nAdd a line '{name}: ...'.")
        self._used.add(_key(name))
        return self._entries[_key(name)][1]


def read_matrix(path: Path, shape: tuple[int, int], transposed: bool) -> Floats:
    """Periods by age groups. Later periods are ignored, as they are by BAMP."""
    rows = [_numbers(path, number, line) for number, line in _lines(path)]
    if len({len(row) for row in rows}) > 1:
        raise YourcastError(
            f"{path.name}: the rows have from {min(map(len, rows))} to {max(map(len, rows))} "
            "numbers.\nGive every row the same number, with spaces between them."
        )
    values = np.array(rows, ndmin=2).T if transposed else np.array(rows, ndmin=2)
    if len(values) < shape[0] or values.shape[1] != shape[1]:
        raise YourcastError(
            f"{path.name} has {counted(len(values), 'period')} of "
            f"{counted(values.shape[1], 'age group')}, not {shape[0]} of {shape[1]}.\nCheck the "
            "numbers of periods, predictions and age groups, and dataorder (0 if rows are periods)."
        )
    return values[: shape[0]]


def read_series(path: Path, length: int) -> Floats:
    values = [value for number, line in _lines(path) for value in _numbers(path, number, line)]
    if len(values) < length:
        raise YourcastError(
            f"{path.name} has {counted(len(values), 'value')}, and {length} are needed.\n"
            "A covariate must reach from its start to the last predicted period or cohort."
        )
    return np.array(values)


def _lines(path: Path) -> list[tuple[int, str]]:
    lines = enumerate(read_text(path)[0].splitlines(), 1)
    return [(number, line) for number, line in lines if line.strip()[:1] not in ("", "#", ";")]


def _numbers(path: Path, line_number: int, line: str) -> list[float]:
    values = []
    for word in line.split():
        if isinstance(value := _number(word), str):
            raise YourcastError(
                f"{path.name}: line {line_number} has '{word[:40]}', which is not a number.\n"
                "Put spaces or tabs between the numbers, and write decimals with a point."
            )
        values.append(value)
    return values


def _number(text: str) -> float | str:
    try:
        return float(text) if isfinite(float(text)) else text
    except ValueError:
        return text


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
