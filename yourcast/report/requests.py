"""What a report is asked for: its flags, and tables such as ``annuity age=67 interest=0.02``."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from yourcast import settings
from yourcast.data.labels import LABELS
from yourcast.fit.tables import parameters
from yourcast.messages import YourcastError, suggestion
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.catalogue import TABLES
from yourcast.results.population.people import PROJECTED
from yourcast.results.tables.standardised_rates import STANDARDS, Standard

# Every report has these as far as the fit allows, so they are only asked for with arguments.
LIFE_EXPECTANCY, LIFE_TABLE = "life_expectancy", "life_table"
RATES, DEATHS = "standardised_rates", "total_deaths"
USUAL = LIFE_EXPECTANCY, LIFE_TABLE, RATES, DEATHS
ALL = "all"
_WORDS = {"true": True, "false": False, "none": None}
# These are the same for the whole report, whose page states them.
_FLAGS_ONLY = ("draws", "seed")
_FILES = ("exposure", "births", "migration", "standard")


@dataclass(frozen=True)
class Options:
    """The flags of ``yourcast report``, which mean what the arguments of `Fit`'s methods do."""

    close: str | None = None
    standard: Standard | Source | None = None
    coherent: bool = False
    sum_causes: bool = False
    draws: int | None = None
    seed: int = 0
    coherent_over: Sequence[str] = ()
    exposure: Source | Panel | None = None
    births: Source | float | None = None
    migration: Source | float | None = None
    tables: Sequence[str] = ()
    jobs: int | None = None

    def __post_init__(self) -> None:
        words = [word.strip() for text in self.coherent_over for word in text.split(",")]
        labels = {settings.choice("--coherent-over", word, LABELS) for word in words}
        coherent = self.coherent or "cause" in labels
        settings.assign(self, coherent=coherent, coherent_over=sorted(labels - {"cause"}))
        flows = {name: getattr(self, name) for name in ("births", "migration")}
        settings.assign(self, **{n: _value(x) for n, x in flows.items() if isinstance(x, str)})

    @property
    def arguments(self) -> dict[str, Any]:
        """The flags that were given, as arguments of `Fit`'s methods."""
        given = {name: getattr(self, name) for name in ("close", "sum_causes", *_FILES)}
        given["coherent"] = self.coherent
        if self.coherent_over:
            given["coherent"] = [*self.coherent_over, *["cause"] * self.coherent]
        if self.exposure is None and not (self.births is self.migration is None):
            given["exposure"] = PROJECTED
        return {name: x for name, x in given.items() if x is not None and x is not False}

    @property
    def files(self) -> list[Path]:
        """Those that the report will read."""
        asked = [self.arguments, *(request.values(()) for request in requests(self.tables))]
        values = (each[name] for each in asked for name in _FILES if name in each)
        named = (x for x in values if isinstance(x, str) and x not in (PROJECTED, *STANDARDS))
        return [Path(name).expanduser() for name in named]


@dataclass(frozen=True)
class Request:
    """A table's ``name``, and its ``arguments`` as typed. Those of ``all`` are ``optional``."""

    name: str
    arguments: Mapping[str, str] = field(default_factory=dict)
    optional: bool = False

    @property
    def detail(self) -> str:
        return " ".join(f"{name}={text}" for name, text in self.arguments.items())

    def values(self, labels: Collection[str]) -> dict[str, Any]:
        """As Python would have them. The fit's ``labels`` may look like numbers or lists."""
        return {name: _argument(name, text, labels) for name, text in self.arguments.items()}


def requests(texts: Sequence[str]) -> list[Request]:
    asked = [_request(text) for text in dict.fromkeys(texts) if text.strip() != ALL]
    if ALL in map(str.strip, texts):
        named = {"forecast", *USUAL, *(request.name for request in asked)}
        asked += [Request(name, optional=True) for name in TABLES if name not in named]
    return asked


def _request(text: str) -> Request:
    # The remedies in errors are written for Python, as in ages=(30, 69).
    words = shlex.shlex(re.sub(r"(?<=\d), +(?=\d|None)", ",", text), posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        typed, *pairs = list(words) or [""]
    except ValueError:
        raise YourcastError(
            f"--table {text} has a quotation mark that is not closed.\n"
            "Put a value that has spaces or an apostrophe between double quotation marks."
        ) from None
    if (name := typed.replace("-", "_")) == ALL:
        raise YourcastError("--table all takes no arguments.\nAdd a --table for those that do.")
    if name not in TABLES:
        raise YourcastError(f"There is no table {typed!r}. {suggestion(typed, [*TABLES, ALL])}")
    known = [each for each in parameters(name) if each not in _FLAGS_ONLY]
    arguments: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise YourcastError(
                f"--table {name}: {pair!r} is not of the form name=value.\nWrite no spaces around "
                """= or commas, and quote a value that has spaces, as in area='New Zealand'."""
            )
        if (key := key.replace("-", "_")) not in known:
            hint = f"Use --{key}." if key in _FLAGS_ONLY else suggestion(key, known)
            raise YourcastError(f"The table {name} has no argument {key!r}. {hint}")
        if key in arguments:
            raise YourcastError(f"--table {name} has {key} twice.\nList values as in {key}=a,b.")
        arguments[key] = value
    return Request(name, arguments)


def _argument(name: str, text: str, labels: Collection[str]) -> Any:
    if name in (*LABELS, "without"):
        return text if text in labels else text.split(",")
    if name in ("coherent", "sum_causes"):
        return _WORDS.get(text.lower(), text.split(","))
    if name == "standard" and re.match(r"\d+:", text):
        pairs = (pair.partition(":") for pair in text.split(","))
        return {age: _value(value) for age, _, value in pairs}
    if name in _FILES:
        return _value(text) if name in ("births", "migration") else text
    values = tuple(map(_value, text.strip("()[]").split(","))) if text else ()
    return values[0] if len(values) == 1 else values


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)
