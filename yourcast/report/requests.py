"""Reading the text of ``--table``, such as ``annuity age=67 interest=0.02``."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any

from yourcast.data.labels import LABELS
from yourcast.errors import YourcastError
from yourcast.fit import Fit
from yourcast.messages import suggestion
from yourcast.report.catalogue import OFFERS, USUAL
from yourcast.results.population.exposures import PROJECTED

ALL = "all"
_WORDS = {"true": True, "false": False, "none": None}
# These are the same for the whole report, whose page states them.
_FLAGS_ONLY = ("draws", "seed")
_FILES = ("exposure", "births", "migration")


@dataclass(frozen=True)
class Request:
    """A table's ``name``, and its ``arguments`` as typed. Those of ``all`` are ``optional``."""

    name: str
    arguments: Mapping[str, str] = field(default_factory=dict)
    optional: bool = False

    @property
    def detail(self) -> str:
        return " ".join(f"{name}={text}" for name, text in self.arguments.items())

    @property
    def files(self) -> list[Path]:
        values = (_value(self.arguments.get(name, PROJECTED)) for name in _FILES)
        return [
            Path(text).expanduser()
            for text in values
            if isinstance(text, str) and text != PROJECTED
        ]

    def values(self, labels: Collection[str]) -> dict[str, Any]:
        """As Python would have them. The fit's ``labels`` may look like numbers or lists."""
        return {name: _argument(name, text, labels) for name, text in self.arguments.items()}


def parameters(name: str) -> list[str]:
    return list(signature(getattr(Fit, name)).parameters)[1:]


def requests(texts: Sequence[str]) -> list[Request]:
    asked = [_request(text) for text in dict.fromkeys(texts) if text.strip() != ALL]
    if ALL in map(str.strip, texts):
        named = {*USUAL, *(request.name for request in asked)}
        asked += [Request(name, optional=True) for name in OFFERS if name not in named]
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
    if name not in OFFERS:
        raise YourcastError(f"There is no table {typed!r}. {suggestion(typed, [*OFFERS, ALL])}")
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
    if name == "standard" and ":" in text:
        pairs = (pair.partition(":") for pair in text.split(","))
        return {age: _value(value) for age, _, value in pairs}
    if name in _FILES:
        return _value(text) if name != "exposure" else text
    values = tuple(map(_value, text.strip("()[]").split(","))) if text else ()
    return values[0] if len(values) == 1 else values


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)
