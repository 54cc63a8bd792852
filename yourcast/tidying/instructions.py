"""What the user says of the tables, and the rows and marks that it picks out."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from yourcast.data.labels import CELL, is_total, standard_sexes, words
from yourcast.messages import YourcastError, counted, suggestion
from yourcast.tidying.headers import QUANTITIES, column_meaning, day_in, measure_in
from yourcast.tidying.keys import is_year
from yourcast.tidying.table import NAME, RawTable

_PHRASE = (
    r"(deaths|cases|population|exposure|rates?|mx|qx|lx)( per (1( ?0)*|mille)| in (units|thousands"
    r"|millions))?( on (1 january|30 june|1 july|31 december))?"
)


@dataclass(frozen=True)
class Instructions:
    """The settings of ``read``, and the ``measure`` wanted of this source if it is not the deaths.

    ``sole`` says that no other table could be meant. Tables add the ``headers`` that they have, and
    the settings that they have ``used``, so that none is ignored. ``subgroups`` has, by dimension
    and by measure, the labels that were chosen or added up, and whether others were left out.
    """

    mapping: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    without: Mapping[str, Sequence[str]] = field(default_factory=dict)
    add_up: Sequence[str] = ()
    constant: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    zero: Sequence[str] = ()
    hidden: dict[str, str] = field(default_factory=dict)
    absent_is_zero: bool = False
    spreads_unknown: bool = False
    measure: str | None = None
    sole: bool = False
    headers: list[str] = field(default_factory=list)
    used: set[tuple[str, str]] = field(default_factory=set)
    subgroups: dict[str, dict[str, tuple[frozenset[str], bool]]] = field(default_factory=dict)

    def phrase(self, measure: str) -> str:
        """What the user has said of a measure's unit and date."""
        self.used.add(("values", measure))
        return self.values.get(measure, "")


def by_measure(phrases: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for phrase in phrases:
        measure = measure_in(first := words(phrase).partition(" ")[0]) or column_meaning(first)
        dates_deaths = day_in(phrase) is not None and measure != "exposure"
        is_per = " per " in words(phrase)
        misfit = (is_per or " in " in words(phrase)) and is_per != (measure in QUANTITIES[2:])
        if not re.fullmatch(_PHRASE, words(phrase)) or measure in found or dates_deaths or misfit:
            raise YourcastError(
                f"values cannot be '{phrase}'.\nSay deaths, population, mx, qx or lx, each once, "
                "with any unit and date, as in 'qx per 1000' or 'population in thousands on 31 "
                "December'. The other dates are 1 January, 30 June and 1 July."
            )
        found[measure or ""] = phrase
    return found


def header_for(wanted: str, headers: Collection[str]) -> str | None:
    """The header that a user means, whatever its case and punctuation."""
    alike = (header for header in headers if words(header) == words(wanted))
    return wanted if wanted in headers else next(alike, None)


def column_for(wanted: str, table: RawTable) -> str | None:
    """As `header_for`, even if the column has been given one of our names."""
    names = {old: new for new, old in table.origins.items() if new in table.frame}
    names |= {header: header for header in table.frame}
    return names.get(header_for(wanted, list(names)) or "")


def with_chosen_rows(table: RawTable, told: Instructions, done: Collection[str] = ()) -> RawTable:
    """By the settings ``where`` and ``without``, but for the columns that are ``done``."""
    told.headers.extend([*table.frame, *table.origins.values()])
    for setting, choices in [("where", told.where), ("without", told.without)]:
        for key, wanted in choices.items():
            if not (column := column_for(key, table)) or header_for(key, done):
                continue
            labels = table.labels_in(column)
            found = {x: _spellings(x, labels, column_meaning(column) == "sex") for x in wanted}
            told.used.update((setting, f"{key}={x}") for x in wanted if found[x])
            chosen = set().union(*found.values())
            if told.measure == "exposure" and column in ("age", "year"):
                # The population is needed whole, to be regrouped and to be taken to mid-year.
                chosen = {x for x in chosen if setting == "without" and not is_year(x)}
                if not chosen:
                    continue
            if setting == "where" and not chosen and table.origins.get(column) != NAME:
                problem = f"no row has '{wanted[0]}' in the column '{key}'"
                raise table.error(problem, suggestion(wanted[0], labels))
            if setting == "without" and chosen and column_meaning(column) not in CELL:
                chosen |= set(filter(is_total, labels))  # It holds what is left out.
            kept = table.rows_with(column, chosen) == (setting == "where")
            text = f"the setting {setting} leaves out {counted((~kept).sum(), 'row')}, by"
            table = table if kept.all() else table.rows(kept).noting(text, [key])
    return table


def _spellings(wanted: str, labels: list[str], is_sex: bool) -> set[str]:
    spelt = zip(labels, standard_sexes(labels) if is_sex else labels, strict=True)
    sex = standard_sexes([wanted])[0] if is_sex and len(wanted) > 1 else wanted
    return {label for label, own in spelt if label.casefold() == wanted.casefold() or own == sex}


def with_constants(table: RawTable, told: Instructions) -> RawTable:
    for name in (name for name in CELL if name in told.constant and name not in table.frame):
        told.used.add(("constant", name))
        table = table.assign(**{name: told.constant[name]})
    return table
