"""Turning BAMP's ``.ini`` file and matrices into a run file and a table (Schmid and Held 2007)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.design.lexis import SCALES
from yourcast.errors import YourcastError
from yourcast.messages import Note, layout
from yourcast.models.bayesian.apc import BayesAPC
from yourcast.panel import Panel
from yourcast.workflow.bamp_files import Ini, read_matrix, read_series
from yourcast.workflow.folder import Written, output_folder

_WALKS = {0: "none", 1: "rw1", 2: "rw2", 3: "rw1", 4: "rw2", 8: "rw1", 9: "rw2"}
_WITH_HETEROGENEITY = (3, 4)
_WITH_COVARIATE = (8, 9)


@dataclass(frozen=True)
class Labels:
    """What BAMP's rows and columns stand for. Without them, they are numbered from 1."""

    first_age: int | None = None
    first_year: int = 1
    years_per_period: int = 1


def convert_bamp(path: Path, out: Path, labels: Labels) -> Written:
    ini = Ini.read(path)
    periods = ini.whole("number of periods", least=1)
    width = ini.whole("periods per agegroup", least=1)
    mode = ini.choice("predictions", range(4), default=0)
    ahead = ini.whole("number of predictions", default=0) if mode else 0
    step = settings.whole("--years-per-period", labels.years_per_period, least=1)

    def matrix(key: str, rows: int) -> Floats:
        shape = rows, ini.whole("number of agegroups", least=1)
        values = read_matrix(ini.path(key), shape, ini.choice("dataorder", (0, 1), default=0) == 1)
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
            series = read_series(ini.path(f"{scale} covariate"), start + places.max() + 1)
            columns[name] = series[start + places]
    if labels.first_age is None:
        model["periods_per_age_group"] = width
    ages = age + 1 if labels.first_age is None else labels.first_age + width * step * age
    columns = {"age": ages, "year": labels.first_year + step * period, **columns}
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    Panel(table)  # Faults show now, and not in the run.

    last = labels.first_year + step * (periods - 1)
    run = {"data": "data.csv", "model": "bayes-apc", "through": last, "to": last + step * ahead}
    with output_folder(out, "convert", ["data.csv", "run.toml"], ini.files) as folder:
        table.to_csv(folder / "data.csv", index=False, lineterminator="\n")
        (folder / "run.toml").write_text(tomli_w.dumps(run | model), encoding="utf-8")
    facts = BayesAPC(**model)._description()
    facts["Next"] = f"yourcast forecast --config {out / 'run.toml'}"
    unused = Note("These settings are not needed, and are left out", ini.unused)
    return folder.written(layout(facts, [unused] if ini.unused else []))


def _model(ini: Ini) -> dict[str, Any]:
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
