"""Run files: every setting of a run, in TOML."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import tomli_w

from yourcast import __version__, settings
from yourcast.data.limits import refuse_above
from yourcast.messages import YourcastError, printable, suggestion
from yourcast.models.average import Average
from yourcast.models.base import Intervals, Model
from yourcast.models.catalogue import DEFAULT_MODEL, MODELS
from yourcast.panel import Panel
from yourcast.priors.smooth import Smooth
from yourcast.readers.sources import files_of
from yourcast.readers.text import read_text
from yourcast.results.beliefs.belief import Belief
from yourcast.workflow.preparation import FLAGS, STEPS, Preparation, arguments_of, paths_in

DEFAULT_OUT = Path("yourcast-output")
DEFAULT_PLOTS = 4
_PATHS = ("data", "neighbours", "out")
_NUMBERS = ("through", "to", "jobs", "seed", "plots")
_RUN_KEYS = ("model", *_PATHS, *_NUMBERS, "format", "scheduler", "tune", "belief", *STEPS)
AVERAGE = "average"
FORMATS = ("csv", "parquet")
MOST_DIGITS = 300
MOST_RUN_FILE_BYTES = 5_000_000
DEEPEST_NESTING = 20
# An unclosed string runs to the end, so that the text is passed over only once.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*+"?'
    r"|'[^'\n]*'?"
    r"|#[^\n]*",
    re.DOTALL,
)


@dataclass(frozen=True)
class Run:
    """If it is to ``tune`` its model, that then has the ``tuned_intervals``."""

    data: Path | tuple[Path, ...]
    model: Model
    config: Path | None = None
    neighbours: Path | None = None
    out: Path = DEFAULT_OUT
    through: int | None = None
    to: int | None = None
    jobs: int | None = None
    seed: int = 0
    plots: int = DEFAULT_PLOTS
    format: str = "csv"
    scheduler: str | None = None
    tune: bool = False
    tuned_intervals: Intervals = "empirical"
    preparation: Preparation = field(default_factory=Preparation)
    beliefs: Sequence[Belief] = ()

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that fitting and calibrating both take."""
        return {name: getattr(self, name) for name in ("through", "to", "jobs", "seed")}

    def panel(self) -> Panel:
        """The data, which are read only once."""
        return self._panel

    def with_model(self, model: Model) -> "Run":
        """The same run of another model, which need not read the data again."""
        run = replace(self, model=model)
        vars(run)["_panel"] = self._panel
        return run

    @cached_property
    def _panel(self) -> Panel:
        return self.preparation.panel(self.data, self.neighbours)

    @property
    def inputs(self) -> list[Path]:
        """Every file that the run reads, those in a folder of data included."""
        data = self.data if isinstance(self.data, tuple) else (self.data,)
        files = [file for path in (*data, *self.preparation.files) for file in files_of(path)]
        return [path for path in (*files, self.neighbours, self.config) if path]


def load_run(
    config: Path | None, flags: Mapping[str, object], default_model: str = DEFAULT_MODEL
) -> Run:
    """The settings of a run file, overridden by the flags that are not None."""
    given = _settings_in(config) if config else {}
    flagged = {key: value for key, value in flags.items() if value is not None and key not in FLAGS}
    # A run file that does not ask for tuning may be the record of a run, with every default.
    intervals: Any = ((given if given.get("tune") else {}) | flagged).get("intervals", "empirical")
    given |= flagged
    given.setdefault("model", "map" if "prior" in given or given.get("tune") else default_model)
    try:
        _refuse_excess(given)
        preparation = Preparation.of(given, config.parent if config else Path())
        rest = {key: value for key, value in given.items() if key not in STEPS}
        return replace(_run(rest, config, preparation.overridden(flags)), tuned_intervals=intervals)
    except YourcastError as error:
        raise YourcastError(f"{config.name}: {error}" if config else str(error)) from None


def run_text(run: Run) -> str:
    """A run file, for the output folder, that repeats the run. Where and how fast are left out."""
    paths = {"data": run.data, "neighbours": run.neighbours}
    entries: dict[str, object] = {
        key: [_path_from(run.out, p) for p in x] if isinstance(x, tuple) else _path_from(run.out, x)
        for key, x in paths.items()
        if x
    }
    entries |= {"model": _name_of(run.model)}
    entries |= {key: getattr(run, key) for key in ("through", "to", "seed", "plots", "format")}
    text = _model_text(run.model, entries)
    if tables := run.preparation.with_files(lambda path: _path_from(run.out, path)):
        text += "\n" + tomli_w.dumps(_plain(tables))
    text += "".join(f"\n[[belief]]\n{_lines(belief)}" for belief in run.beliefs)
    return f"# Written by yourcast {__version__}. Paths are relative to this file.\n{text}"


def _model_text(model: Model, entries: Mapping[str, object], within: str = "") -> str:
    """Its settings after the ``entries``. It may stand ``within`` a table, such as ``models.``."""
    own = {f.name: getattr(model, f.name) for f in fields(model)}
    priors, members = own.pop("priors", None), own.pop("models", ())
    text = _lines({**entries, **own, "prior": [] if priors == () else None})
    text += "".join(f"\n[[{within}prior]]\n{_lines(prior)}" for prior in priors or ())
    for member in members:
        inner = _model_text(member, {"model": _name_of(member)}, f"{within}models.")
        text += f"\n[[{within}models]]\n{inner}"
    return text


def _lines(table: object) -> str:
    return "".join(f"{key} = {_inline(value)}\n" for key, value in _plain(table).items())


def _name_of(model: Model) -> str:
    return next((name for name in MODELS if MODELS[name] is type(model)), AVERAGE)


def keys_of(model: str) -> list[str]:
    """Those that may stand above a run file's first table."""
    own = fields(MODELS.get(model, Average))
    return [*_RUN_KEYS, *("prior" if f.name == "priors" else f.name for f in own)]


def _settings_in(config: Path) -> dict[str, Any]:
    given = _read_toml(config)
    for key in given.keys() & _PATHS:
        for path in settings.listed(given[key]):
            if isinstance(path, str) and printable(path) != path:
                raise YourcastError(
                    f"{config.name}: {key} has a control character, in {path!r}.\nUse / in paths."
                )
        if key == "data" and isinstance(given[key], list):
            given[key] = paths_in(f"{config.name}: {key}", given[key], config.parent)
        elif isinstance(given[key], str):
            given[key] = config.parent / Path(given[key]).expanduser()
        else:
            raise YourcastError(
                f"{config.name}: {key} must be a path in quotes, not {given[key]!r}."
            )
    return given


def _run(given: dict[str, Any], config: Path | None, preparation: Preparation) -> Run:
    name = settings.choice("model", given["model"], [*MODELS, AVERAGE])
    model_keys = keys_of(name)[len(_RUN_KEYS) :]
    for step in STEPS:
        for key in given.keys() & arguments_of(step):
            if key not in model_keys or (key == "exposure" and isinstance(given[key], str)):
                raise YourcastError(f"Unknown setting '{key}'. Move it under a line [{step}].")
    _refuse_unknown(given, keys_of(name), f"for the model '{name}'")
    if "data" not in given:
        raise YourcastError(
            'No data were given.\nName a file after the command, or set data = "..." in a run file.'
        )
    model = _model({key: given.pop(key) for key in ["model", *model_keys] if key in given})
    given["beliefs"] = _listed_tables("belief", given.pop("belief", []), Belief)
    for key in given.keys() & _NUMBERS:
        given[key] = settings.whole(key, given[key], least=0 if key in ("seed", "plots") else None)
    settings.choice("format", given.get("format", "csv"), FORMATS)
    settings.optional(settings.text, "scheduler", given.get("scheduler"))
    settings.flag("tune", given.get("tune", False))
    return Run(model=model, config=config, preparation=preparation, **given)


def _model(given: dict[str, Any]) -> Model:
    """From its name, under the key ``model``, and its own settings."""
    default = "map" if "prior" in given else DEFAULT_MODEL
    name = settings.choice("model", given.pop("model", default), [*MODELS, AVERAGE])
    _refuse_unknown(given, keys_of(name)[len(_RUN_KEYS) :], f"for the model '{name}'")
    if "prior" in given:
        given["priors"] = _listed_tables("prior", given.pop("prior"), Smooth)
    if name == AVERAGE:
        given["models"] = [*map(_model, _tables("models", given.get("models")))]
    return MODELS.get(name, Average)(**given)


def _refuse_excess(value: object, key: str = "") -> None:
    """Refuse a number that no float can hold."""
    if isinstance(value, dict):
        for name, item in value.items():
            _refuse_excess(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for item in value:
            _refuse_excess(item, key)
    elif isinstance(value, int) and abs(value) >= 10**MOST_DIGITS:
        raise YourcastError(f"{key} has more than {MOST_DIGITS} digits.\nCorrect it.")


def _tables(name: str, tables: object) -> list[dict[str, Any]]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise YourcastError(
            f"{name} is a list of tables.\nStart each with [[{name}]], in double brackets."
        )
    return tables


def _listed_tables(name: str, tables: object, kind: type[Any]) -> list[Any]:
    """A ``kind`` of setting from each table that is headed ``[[name]]``."""
    made = []
    for number, table in enumerate(_tables(name, tables), 1):
        _refuse_unknown(table, [f.name for f in fields(kind)], f"in {name} {number}")
        for key in (f.name for f in fields(kind) if f.default is MISSING and f.name not in table):
            raise YourcastError(f"{name.title()} {number} has no {key}.\nAdd a line {key} = ...")
        try:
            made.append(kind(**table))
        except YourcastError as error:
            raise YourcastError(f"In {name} {number}: {error}") from None
    return made


def _refuse_unknown(table: Mapping[str, object], known: list[str], where: str) -> None:
    for key in table:
        if key not in known:
            misplaced = key in (*_RUN_KEYS, "formula", "mean_profile")
            advice = suggestion(key, known)
            if misplaced and "sd" in known:
                advice = f"Move it above the first [[{where.split()[1]}]]."
            raise YourcastError(f"Unknown setting '{key}' {where}. {advice}")


def _plain(value: Any) -> Any:
    """A setting in the types that TOML has, without None and without a dataclass's defaults."""
    if is_dataclass(value):
        given = ((f, getattr(value, f.name)) for f in fields(value))
        return _plain({f.name: x for f, x in given if f.default is MISSING or x != f.default})
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def _inline(value: object) -> str:
    if isinstance(value, dict):
        keys = (tomli_w.dumps({key: 0}).removesuffix("0\n") for key in value)
        return "{ " + ", ".join(map(str.__add__, keys, map(_inline, value.values()))) + " }"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + "".join(f"    [{', '.join(map(_inline, row))}],\n" for row in value) + "]"
    return tomli_w.dumps({"_": value}).removeprefix("_ = ").strip()


def _path_from(folder: Path, path: Path) -> str:
    """Relative if the two share a parent, so that a project can be moved as a whole."""
    folder, path = folder.resolve(), path.resolve()
    related = folder.parts[:2] == path.parts[:2]
    return Path(os.path.relpath(path, folder) if related else path).as_posix()


def _read_toml(path: Path) -> dict[str, Any]:
    if path.is_file():
        refuse_above(MOST_RUN_FILE_BYTES, path.stat().st_size, path.name, "bytes")
    text = read_text(path)[0]
    refuse_above(MOST_RUN_FILE_BYTES, len(text), path.name, "bytes")
    if _nesting(text) > DEEPEST_NESTING:
        raise YourcastError(
            f"{path.name} has lists or tables nested more than {DEEPEST_NESTING} deep.\n"
            "Check its brackets, and that it is a run file."
        )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise YourcastError(
            f"{path.name} is not valid TOML: {error}.\nPut text in quotes, write true and false "
            "in lower case, and use / in paths."
        ) from None


def _nesting(text: str) -> int:
    """Of brackets or of dotted keys. It is found first, since the parser chokes on either."""
    bare = _STRING_OR_COMMENT.sub("", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    return max([*brackets, *(piece.count(".") for piece in re.split(r"[=,\n]", bare))])
