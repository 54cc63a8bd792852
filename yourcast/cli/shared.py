"""The flags and the printing that verbs have in common."""

import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from yourcast.messages import printable
from yourcast.models.catalogue import MODELS

if TYPE_CHECKING:
    from yourcast.workflow.folder import Written

Verb = Callable[..., None]
MODEL_NAMES = " or ".join(", ".join(MODELS).rsplit(", ", 1))


def argument(text: str, metavar: str | None = None) -> Any:
    return typer.Argument(help=text, metavar=metavar, show_default=False)


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def flag(kind: Any, text: str, metavar: str | None, *names: str) -> Any:
    option = typer.Option(*names, help=text, metavar=metavar or "", show_default=False)
    return Annotated[kind | None, option]


_TABLE = "A table of deaths or rates by age and year, in any layout."
_COLUMN = "A header that is not recognised, such as area=Kommune. Repeat it."
_CONSTANT = "The year, sex, area or cause of a table that lacks it, such as sex=male."
_VALUES = 'What the numbers are: "deaths", "qx per 1000", "population in thousands on 1 January".'
_HIDDEN = 'The range of blank deaths, such as "<5", or of a mark, such as x=1-4.'
_ABSENT = "What a cell with no row means: unknown or zero. Default: unknown."
_CENSUSES = "Fill in the population between censuses."
_TOTALS = "Totals of the areas and sexes: drop, or keep (and add if absent). Default: drop."
_TO = "The last year to forecast. Default: the table's last future year, or 20 on."
DATA = {
    "data": Annotated[Path | None, argument(_TABLE)],
    "neighbours": flag(Path, "A table of area and neighbour, or a map of boundaries.", "FILE"),
    "exposure_file": flag(list[Path], "The population, if DATA lacks it.", "FILE", "--exposure"),
    "covariates": flag(list[Path], "A table of covariates. Repeat it.", "FILE"),
    "sheet": flag(
        list[str], "A workbook's sheet, or an R file's object, to read. Repeat it.", "NAME"
    ),
    "column": flag(list[str], _COLUMN, "NAME=HEADER"),
    "where": flag(list[str], "Keep the rows with this label. Repeat it.", "COLUMN=LABEL"),
    "without": flag(list[str], "Leave out the rows with this label. Repeat it.", "COLUMN=LABEL"),
    "add_up": flag(list[str], "Add the counts up over a column, such as race.", "COLUMN"),
    "constant": flag(list[str], _CONSTANT, "NAME=LABEL"),
    "values": flag(list[str], _VALUES, "WORDS"),
    "zero": flag(list[str], "A mark that means zero, such as a dash.", "MARK"),
    "hidden": flag(list[str], _HIDDEN, "[MARK=]RANGE"),
    "completeness": flag(str, "The share of deaths registered: a number, or a table.", "SHARE"),
    "unknown": flag(str, "Deaths of unknown age or sex: drop or spread. Default: drop.", "WORD"),
    "absent": flag(str, _ABSENT, "WORD"),
    "totals": flag(str, _TOTALS, "WORD"),
    "between_censuses": flag(bool, _CENSUSES, None, "--between-censuses"),
}
CONFIG = {"config": flag(Path, "A run file. Flags override it.", "RUN.toml")}
YEARS = {
    "through": flag(int, "The last year to fit. Default: the last observed.", "YEAR"),
    "to": flag(int, _TO, "YEAR"),
}
FITTING = {
    "formula": flag(str, 'The terms, such as "year + log(gdp)".', "F"),
    "jobs": flag(int, "Processes to use. Default: all cores, on large runs.", "N"),
    "seed": flag(int, "Seeds any random numbers. Default: 0.", "N"),
    "out": flag(Path, "The folder to write. Default: yourcast-output.", "DIR"),
}


def verb(*groups: Mapping[str, Any], **own: Any) -> Callable[[Verb], Verb]:
    """Give a verb groups of flags and its own. It gets them by name, with None for the absent."""

    def add(function: Verb) -> Verb:
        flags = {name: kind for group in (own, *groups) for name, kind in group.items()}
        *required, _ = signature(function).parameters.values()
        keyword = partial(Parameter, kind=Parameter.KEYWORD_ONLY, default=None)
        optional = [keyword(name, annotation=kind) for name, kind in flags.items()]
        vars(function)["__signature__"] = Signature([*required, *optional])
        return function

    return add


def commands(remedies: Iterable[str]) -> str:
    """The command that is running, with each of these flags added."""
    running = shlex.join(["yourcast", *sys.argv[1:]])
    lines = [printable(f"\n  {running} {flags}") for flags in remedies]
    return "".join(["\n\nTo settle it, run whichever is right:", *lines]) if lines else ""


def show(written: "Written") -> None:
    print(written.summary)
    print(printable(f"\nWrote to {written.folder}: {', '.join(written.files)}"))
