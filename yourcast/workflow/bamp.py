"""Turning BAMP's ``.ini`` file and matrices into a run file and a table (Schmid and Held 2007)."""

import re
from collections.abc import Collection
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.design.lexis import SCALES
from yourcast.messages import YourcastError, counted, layout, listing, noted
from yourcast.models.bayesian.apc import BayesAPC
from yourcast.panel import Panel
from yourcast.readers.text import read_text
from yourcast.workflow.folder import Written, output_folder

_WALKS = {0: "none", 1: "rw1", 2: "rw2", 3: "rw1", 4: "rw2", 8: "rw1", 9: "rw2"}
_WITH_HETEROGENEITY = (3, 4)
_WITH_COVARIATE = (8, 9)


class _Ini:
    """Lines of ``name: value``. Names are matched without regard to case, spaces or stops."""

    def __init__(self, source: Path) -> None:
        self.source, self.files = source, [source]
        self._entries: dict[str, tuple[str, str]] = {}
        self._used: set[str] = set()
        for number, line in _lines(source):
            name, colon, value = (part.strip() for part in line.partition(":"))
            if not colon or self._entries.get(_key(name), (name, value))[1] != value:
                fault = f"gives '{name}' a second value" if colon else "has no colon"
                raise YourcastError(
                    f"{source.name}: line {number} {fault}.\nWrite each once, as name: value."
                )
            self._entries[_key(name)] = name, value

    @property
    def unused(self) -> tuple[str, ...]:
        return tuple(name for key, (name, _) in self._entries.items() if key not in self._used)

    def path(self, name: str) -> Path:
        self.files.append(self.source.parent / self._text(name).strip("\"'").replace("\\", "/"))
        return self.files[-1]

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


def _read_matrix(path: Path, shape: tuple[int, int], transposed: bool) -> Floats:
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


def _read_series(path: Path, length: int) -> Floats:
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


def convert_bamp(
    path: Path,
    out: Path,
    first_age: int | None = None,
    first_year: int = 1,
    years_per_period: int = 1,
) -> Written:
    """Without a first age or year, BAMP's columns or rows are numbered from 1."""
    ini = _Ini(path)
    periods = ini.whole("number of periods", least=1)
    width = ini.whole("periods per agegroup", least=1)
    mode = ini.choice("predictions", range(4), default=0)
    ahead = ini.whole("number of predictions", default=0) if mode else 0
    step = settings.whole("--years-per-period", years_per_period, least=1)

    def matrix(key: str, rows: int) -> Floats:
        shape = rows, ini.whole("number of agegroups", least=1)
        values = _read_matrix(ini.path(key), shape, ini.choice("dataorder", (0, 1), default=0) == 1)
        return np.pad(values, ((0, periods + ahead - rows), (0, 0)), constant_values=np.nan)

    columns: dict[str, Any] = {
        "deaths": matrix("cases file", periods + ahead * (mode == 2)),
        "exposure": matrix("population file", periods + ahead * (mode >= 2)),
    }
    period, age = np.meshgrid(*map(np.arange, columns["deaths"].shape), indexing="ij")
    model = _model(ini)
    for scale, places in {"period": period, "cohort": width * age[:, ::-1] + period}.items():
        if name := model.get(f"{scale}_covariate"):
            start = ini.whole(f"{scale} start", least=1) - 1
            series = _read_series(ini.path(f"{scale} covariate"), start + places.max() + 1)
            columns[name] = series[start + places]
    if first_age is None:
        model["periods_per_age_group"] = width
    ages = age + 1 if first_age is None else first_age + width * step * age
    columns = {"age": ages, "year": first_year + step * period, **columns}
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    Panel(table)  # Faults show now, and not in the run.

    last = first_year + step * (periods - 1)
    run = {"data": "data.csv", "model": "bayes-apc", "through": last, "to": last + step * ahead}
    with output_folder(out, "convert", ["data.csv", "run.toml"], ini.files) as folder:
        table.to_csv(folder / "data.csv", index=False, lineterminator="\n")
        (folder / "run.toml").write_text(tomli_w.dumps(run | model), encoding="utf-8")
    facts = BayesAPC(**model)._description()
    facts["Next"] = f"yourcast forecast --config {out / 'run.toml'}"
    unused = noted("These settings are not needed, and are left out", ini.unused, serious=False)
    return folder.written(layout(facts, unused))


def _model(ini: _Ini) -> dict[str, Any]:
    def gamma(key: str) -> dict[str, float]:
        return {"shape": ini.positive(f"{key} a"), "rate": ini.positive(f"{key} b")}

    model: dict[str, Any] = {"likelihood": "binomial", "rates": "realised", "heterogeneity": []}
    hyperpriors: dict[str, dict[str, float]] = {}
    for scale in SCALES:
        codes = [code for code in _WALKS if scale != "age" or code not in _WITH_COVARIATE]
        code = ini.choice(f"{scale} block", codes, default=0)
        model[scale] = _WALKS[code]
        if code:
            hyperpriors[scale] = gamma(f"{scale} hyperpar.")
        if code in _WITH_HETEROGENEITY:
            model["heterogeneity"].append(scale)
            hyperpriors[f"{scale}_heterogeneity"] = gamma(f"{scale} hyperpar.2")
        if code in _WITH_COVARIATE:
            model[f"{scale}_covariate"] = f"{scale}_covariate"
    model["overdispersion"] = ini.choice("z mode", (0, 1), default=1) == 0
    if model["overdispersion"]:
        hyperpriors["overdispersion"] = gamma("z hyperpar.")
    if not hyperpriors:
        raise YourcastError(f"{ini.source.name} has no effects.\nSet age block to 1 or 2.")
    return model | {"hyperpriors": hyperpriors}
