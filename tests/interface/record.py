"""The public interface as lines of text.

``python -m tests.interface.record`` adds new lines to interface.txt. It never removes one, since
programs that were written against a release must keep working.
"""

import contextlib
import inspect
import io
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path

import pandas as pd
import typer

import yourcast as yc
from yourcast.cli import app
from yourcast.models.catalogue import MODELS
from yourcast.workflow import preparation, run_file

RECORD = Path(__file__).with_name("interface.txt")
QUICK = {"gibbs": {"draws": 20, "warmup": 10, "chains": 1}}
COMMANDS = {
    "forecast": "data.csv --model lee-carter --plots 1",
    "report": "forecast --draws 10",
    "backtest": "data.csv --model lee-carter --model random-walk --horizon 3",
    "calibrate": "data.csv --target time=0.02 --grid 2",
}


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def names():
    for name in yc.__all__:
        yield from _described(name, getattr(yc, name))


def flags():
    for verb, command in typer.main.get_command(app).commands.items():
        yield f"verb {verb}"
        for parameter in command.params:
            shown = parameter.opts if parameter.opts[0].startswith("-") else ["ARGUMENT"]
            yield from (f"verb {verb} {each}" + " ..." * parameter.multiple for each in shown)


def run_file_keys():
    keys = {name: set(run_file.keys_of(name)) for name in MODELS}
    common = set.intersection(*keys.values())
    yield from (f"key {key}" for key in common)
    yield from (f"key model = {name}: {key}" for name in MODELS for key in keys[name] - common)
    yield from (f"key model = {name}" for name in MODELS)
    yield from (f"key [[prior]] {field.name}" for field in fields(yc.Smooth))
    yield from (f"key [[belief]] {field.name}" for field in fields(yc.Belief))
    for step in preparation.STEPS:
        yield from (f"key [{step}] {key}" for key in preparation.arguments_of(step))


def model_tables():
    for name, model in MODELS.items():
        panel = yc.denmark(age_width=5) if name == "nordpred" else _panel()
        fit = model(**QUICK.get(name, {})).fit(panel, to=2014, jobs=1)
        for table in sorted(set(dir(fit)) - set(object.__dir__(fit))):
            yield from _columns(f"{name} {table}", getattr(fit, table))


def returned_values():
    panel, model = _panel(), yc.GirosiKing()
    fit = model.fit(panel, to=2100)
    for name in ("forecast", "life_table", "life_expectancy", "standardised_rates", "total_deaths"):
        yield from _columns(f"Fit.{name}", getattr(fit, name)(draws=10))
    yield from _columns("Fit.life_table(cohort)", fit.life_table(cohort=True, draws=10))
    yield from _columns("Fit.failures", fit.failures)
    yield from _columns("Panel.to_frame", panel.to_frame())
    tried = yc.backtest([yc.LeeCarter(), yc.RandomWalk()], panel, horizon=3)
    yield from _columns("backtest().cells", tried.cells())
    values = {
        "backtest()": tried,
        "calibrate()": yc.calibrate(model, panel, {"time": 0.02}, grid=2),
        "estimate_targets()": yc.estimate_targets(fit, ["time"]),
        "prior()": model.prior(panel),
    }
    for name, value in values.items():
        yield from _members(name, type(value))


def files():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _panel().to_frame().to_csv("data.csv", index=False)
        for verb, words in COMMANDS.items():
            with contextlib.redirect_stdout(io.StringIO()):
                app([verb, *words.split(), "--out", verb], standalone_mode=False)
            for path in Path(verb).glob("[!.]*"):
                yield f"file {path.as_posix()}"
                if path.suffix == ".csv":
                    yield from _columns(path.as_posix(), pd.read_csv(path))


PARTS = (names, flags, run_file_keys, model_tables, returned_values, files)


def _panel():
    return yc.denmark(age_width=10).select(ages=(50, None), years=(2000, None))


def _columns(name, table):
    return (f"column {name}: {column}" for column in table.columns)


def _described(name, value):
    yield f"name {name}"
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
        for place, p in enumerate(inspect.signature(value).parameters.values()):
            if not p.name.startswith("_") and p.name != "self":
                position = f"{place}: " * (p.kind == p.POSITIONAL_OR_KEYWORD)
                default = "" if p.default is p.empty else f"={p.default!r}"
                yield f"name {name}({position}{p.name}{default})"
        if inspect.isclass(value):
            yield from _members(name, value)


def _members(name, cls):
    own = [field.name for field in fields(cls)] if is_dataclass(cls) else []
    for member in {*dir(cls), *own}:
        if not member.startswith("_"):
            method = getattr(cls, member, None)
            yield from _described(f"{name}.{member}", inspect.isfunction(method) and method)


if __name__ == "__main__":
    found = set().union(recorded(), *(part() for part in PARTS))
    RECORD.write_text("".join(f"{line}\n" for line in sorted(found)), "utf-8")
