"""The tables of a run file that say how to read and reshape the data."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from inspect import signature
from pathlib import Path
from typing import Any

from yourcast.messages import YourcastError, suggestion
from yourcast.panel import Panel
from yourcast.readers.reading import read

# Each table holds the arguments of a function, and they are applied in this order.
STEPS: dict[str, Callable[..., Panel]] = {
    "read": read,
    "select": Panel.select,
    "merge": Panel.merge,
    "regroup": Panel.regroup,
    "extend": Panel.extend,
}
_SETTINGS = ("absent", "totals", "between_censuses", "add_up", "values", "zero", "unknown")
# The flags that take NAME=TEXT, with their settings and an example.
_PAIRS = {
    "column": ("columns", "area=Kommune"),
    "hidden": ("hidden", "x=1-4"),
    "constant": ("constant", "sex=male"),
    "where": ("where", "Unit=Number"),
    "without": ("without", "Region=Abroad"),
}
FLAGS = ("exposure_file", "covariates", "sheet", "completeness", *_PAIRS, *_SETTINGS)
_FILES = ("exposure", "covariates")


@dataclass(frozen=True)
class Preparation:
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, object], folder: Path) -> "Preparation":
        """The tables among a run file's settings. Their paths are relative to ``folder``."""
        tables = {step: _checked(step, given[step]) for step in STEPS if step in given}
        for key in tables.get("read", {}).keys() & _FILES:
            tables["read"][key] = paths_in(key, tables["read"][key], folder)
        if isinstance(share := tables.get("read", {}).get("completeness"), str):
            tables["read"]["completeness"] = folder / Path(share).expanduser()
        if tables.get("extend") and "to" in given:
            tables["extend"].setdefault("to", given["to"])
        return cls({step: table for step, table in tables.items() if table})

    def overridden(self, flags: Mapping[str, Any]) -> "Preparation":
        reading = dict(self.tables.get("read", {}))
        for key, flag in zip([*_FILES, "sheets"], FLAGS, strict=False):
            reading |= {key: tuple(flags[flag])} if flags.get(flag) else {}
        reading |= {key: flags[key] for key in _SETTINGS if flags.get(key)}
        if share := flags.get("completeness"):
            reading["completeness"] = (
                float(share) if re.fullmatch(r"\d*\.?\d+", share) else Path(share)
            )
        for flag, (key, example) in _PAIRS.items():
            given: dict[str, Any] = {}
            for pair in flags.get(flag) or ():
                name, _, text = pair.partition("=")
                if flag == "hidden" and pair[:1] in "<≤0123456789":
                    name, text = "", pair
                elif not name or not text:
                    raise YourcastError(
                        f"--{flag} cannot be '{pair}'.\nWrite it as in --{flag} {example}."
                    )
                given[name] = [*given.get(name, []), text] if flag in ("where", "without") else text
            known = reading.get(key)
            reading |= {key: (known if isinstance(known, dict) else {}) | given} if given else {}
        return replace(self, tables={**self.tables, "read": reading}) if reading else self

    @property
    def files(self) -> list[Path]:
        reading = self.tables.get("read", {})
        shares = [share] if isinstance(share := reading.get("completeness"), Path) else []
        return [path for key in _FILES for path in reading.get(key, ())] + shares

    def with_files(self, convert: Callable[[Path], object]) -> dict[str, Any]:
        tables = {step: dict(self.tables[step]) for step in STEPS if step in self.tables}
        for key in tables.get("read", {}).keys() & _FILES:
            tables["read"][key] = [convert(path) for path in tables["read"][key]]
        if isinstance(share := tables.get("read", {}).get("completeness"), Path):
            tables["read"]["completeness"] = convert(share)
        return tables

    def panel(self, data: Path | tuple[Path, ...], neighbours: Path | None) -> Panel:
        panel = read(data, neighbours, **self.tables.get("read", {}))
        for step, apply in list(STEPS.items())[1:]:
            panel = apply(panel, **self.tables[step]) if step in self.tables else panel
        return panel


def arguments_of(step: str) -> list[str]:
    """Those that belong only in its table. The run has a ``to`` of its own."""
    return [name for name in _keys_of(step) if name != "to"]


def _keys_of(step: str) -> list[str]:
    return [n for n in signature(STEPS[step]).parameters if n not in ("self", "data", "neighbours")]


def paths_in(key: str, given: object, folder: Path) -> tuple[Path, ...]:
    listed: list[Any] = given if isinstance(given, list) else [given]
    if not listed or not all(isinstance(path, str) for path in listed):
        raise YourcastError(f"{key} must be a path in quotes, or a list of them, not {given!r}.")
    return tuple(folder / Path(path).expanduser() for path in listed)


def _checked(step: str, table: object) -> dict[str, Any]:
    known = _keys_of(step)
    if not isinstance(table, dict):
        raise YourcastError(
            f"{step} is a table.\nWrite [{step}] on a line, and {known[0]} = ... under it."
        )
    for key in table:
        if key not in known:
            raise YourcastError(
                f"Unknown setting '{key}' in [{step}]. {suggestion(key, known)}\n"
                "Settings of the run and the model go above the first table."
            )
    return dict(table)
