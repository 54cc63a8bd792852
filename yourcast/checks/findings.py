"""What the checks of data can find, and the notes that say so."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum

from yourcast.data.labels import UNLABELLED, Population, describe
from yourcast.messages import Note, merge

# The kinds of notes: of faults in the data, of those left out of a fit, and of a model's events.
DATA, LEFT_OUT, EVENT = "data", "data left out", "event"


class Fault(Enum):
    """Each names its cause and its remedy. The gravest come first."""

    SWAPPED = "Deaths and exposure seem to be swapped, so exchange the two columns"
    THOUSANDS = (
        "Deaths exceed exposure in most cells, so exposure seems to be in thousands (give it in "
        "person-years)"
    )
    TOO_HIGH = (
        "Mortality is implausibly high, so check the units (exposure should be in person-years, "
        "not hundreds or thousands, and cover the same years as the deaths)"
    )
    TOO_LOW = (
        "Mortality is implausibly low for all causes together, so check the units or, if these are "
        "the deaths of one cause, name it in a column cause"
    )
    ZEROS = (
        "There are zero deaths where many are expected (if they were not reported, leave such "
        "cells blank)"
    )
    EXPOSURE = (
        "Exposure is out by an order of magnitude or more from that of other years (correct its "
        "unit, or leave the deaths blank)"
    )
    OVERFLOW = "There are far more deaths than exposure (correct them, or leave the deaths blank)"
    NEARLY_EMPTY = (
        "There are far too few deaths for all causes together (if the year is incomplete, leave "
        "it blank)"
    )
    ABSENT_ZEROS = (
        "Zeros seem to have been left out, which raises the rates (if cells with no row had no "
        'deaths, read the data with absent="zero", or --absent zero)'
    )
    HIDDEN = (
        "Small counts seem to be hidden, and leaving them out raises the rates, so give their "
        'range, as with --hidden "<5"'
    )
    SEXES = "Women die at far higher rates than men, so check whether the sexes are swapped"
    AGE_ORDER = "Adult mortality falls with age, so check the labels and populations of these ages"
    AGE = (
        "An age group's deaths or population are out of line with the other ages, so check its "
        "label and its numbers"
    )
    BOUNDS = (
        "The ages seem to be the midpoints or the ends of their groups, so give each group's first "
        "age, or a label such as 5-9"
    )
    HOLE = "An age group seems to be missing (add its rows, with blank deaths if they are unknown)"
    TOP_AGE = (
        "Mortality falls or leaps in the oldest group, so check that its deaths and its population "
        "both cover all the older ages"
    )
    SHIFTED = (
        "The deaths follow the population of the next age group far better than their own, so "
        "check whether a column has slipped by a row"
    )
    SAME_SEXES = "Both sexes have exactly the same population, so give each its own"
    OLD_MEN = "Men outnumber women among the old, so check whether their populations are swapped"
    CAUSES = "Two causes have different populations, so check their units and whom they cover"
    TOO_MANY = (
        "There are far more deaths than the cohorts lose, so check the unit of the "
        "population, and that both cover the same people and years"
    )
    TOO_FEW = (
        "There are far fewer deaths among the old than their cohorts lose, so check that both "
        "cover the same people (if only some deaths are registered, give the setting completeness)"
    )
    REPEATED = "Deaths at every age are exactly those of another year or area, so look for a copy"
    FROZEN = (
        "The population stands still for years, as if copied (leave it blank there, and estimate "
        "it with between_censuses)"
    )
    STRAY_YEAR = (
        "A year lies far from all the others (correct it if it is mistyped, or give it 0 in "
        "year_weights)"
    )
    POPULATION = (
        "There are jumps in population that deaths do not follow (make both cover the same people, "
        "or declare the year in breaks)"
    )
    SHORTFALL = (
        "The last year has a shortfall of deaths far beyond the usual changes (if it is "
        "incomplete, fit through the year before)"
    )
    EXCESS = (
        "The last year has an excess of deaths far beyond the usual changes (if it is an error or "
        "a crisis that will pass, fit through the year before)"
    )
    STEP = (
        "Mortality jumps to a new level, far beyond its usual changes (if coding or coverage "
        "changed, declare the year in breaks or fit only the later years)"
    )
    ODD_YEARS = (
        "Mortality is far from that of the years before and after (correct the deaths, or give "
        "those years 0 in year_weights)"
    )
    DIP = (
        "Mortality dips well below that of the years before and after (if they are incomplete, "
        "give those years 0 in year_weights)"
    )
    CELL = (
        "Single cells are far from the years and ages beside them (correct them, or leave their "
        "deaths blank)"
    )
    PANDEMIC = (
        "The data end within the Covid-19 pandemic (auto takes it as a crisis that will pass; with "
        "another model, fit through 2019)"
    )
    PAST_PANDEMIC = (
        "Mortality rose and fell with the Covid-19 pandemic (auto allows for that; with another "
        "model, consider giving 2020 to 2022 a low weight in year_weights)"
    )
    SHOCK = "Mortality had a shock in the past (to leave it out, give its years 0 in year_weights)"
    ONE_CAUSE = (
        "Mortality is far too low for all causes together, so these seem to be the deaths of one "
        "cause (name it in a column cause, and no life table is made of it)"
    )
    TERRITORY = "The population changed suddenly, as with a new border or census"

    @property
    def is_serious(self) -> bool:
        return self not in (Fault.PAST_PANDEMIC, Fault.SHOCK, Fault.ONE_CAUSE, Fault.TERRITORY)


PANDEMIC_YEARS = range(2020, 2024)


def pandemic(last_year: int) -> Fault:
    """It is a warning if the data end before its last year."""
    return Fault.PANDEMIC if last_year < PANDEMIC_YEARS[-1] else Fault.PAST_PANDEMIC


# What a model that allows for jumps and crises says of them, and the faults that say the same.
EVENT_TEXTS = {
    "shift": "Deaths jump to a new level, which is taken to last (if the coding changed, declare "
    "the year in breaks)",
    "crisis": "Deaths far above what earlier years led one to expect are taken as a crisis that "
    "will probably pass (if the coding changed, declare the first year in breaks)",
    "shortfall": "Deaths far below what earlier years led one to expect are taken as a shortfall "
    "that will probably pass (if the year is incomplete, fit through the one before)",
    "passed": "Deaths far from what other years lead one to expect are taken as a shock that has "
    "passed",
}
_EVENTS = (Fault.SHORTFALL, Fault.EXCESS, Fault.STEP, Fault.ODD_YEARS, Fault.DIP, Fault.SHOCK)
_CAUSES = {
    Fault.OLD_MEN: [Fault.SEXES],
    **dict.fromkeys([Fault.TOO_FEW, Fault.TOO_MANY], (Fault.STEP, Fault.POPULATION)),
}


@dataclass(frozen=True)
class Finding:
    """``detail`` follows the population's name. An ``impossible`` finding cannot be true."""

    fault: Fault
    population: Population
    detail: str = ""
    year: int | None = None
    impossible: bool = False
    left_out: bool = False
    change: float = 0.0

    def note(self) -> Note:
        text = self.fault.value + ". These are left out of the fit" * self.left_out
        name: str = describe(*self.population)
        if self.detail and set(self.population) == {UNLABELLED}:
            name = ""
        place = ", ".join(filter(None, [name, self.detail]))
        return Note(text, (place,), self.fault.is_serious, LEFT_OUT if self.left_out else DATA)


def without_consequences(findings: list[Finding]) -> list[Finding]:
    """Of one grid's findings, those that no other fault of the same area explains."""
    found = {(each.fault, each.population[0]) for each in findings}
    return [
        each
        for each in findings
        if not any((cause, each.population[0]) in found for cause in _CAUSES.get(each.fault, ()))
    ]


def notes_of(findings: Iterable[Finding], of_models: Iterable[Note] = ()) -> tuple[Note, ...]:
    """A note for each fault, without the events that a model has named itself."""
    events = (note for note in of_models if note.kind == EVENT)
    named = {(place, note.serious) for note in events for place in note.places}

    def is_named(found: Finding) -> bool:
        places = _near(found, found.population, (UNLABELLED, UNLABELLED, found.population[2]))
        # A model that takes a dip for a passing shock has coped with it.
        coped_with = found.fault in (Fault.DIP, Fault.SHOCK)
        return any((p, True) in named or (coped_with and (p, False) in named) for p in places)

    order = list(Fault)
    kept = [found for found in findings if not (found.fault in _EVENTS and is_named(found))]
    return merge(found.note() for found in sorted(kept, key=lambda f: order.index(f.fault)))


def unexplained(of_models: Iterable[Note], findings: Iterable[Finding]) -> Iterator[Note]:
    """A model's notes, without the events that come of a jump in population."""
    jumps = (found for found in findings if found.fault is Fault.POPULATION)
    explained = {place for found in jumps for place in _near(found, found.population)}
    for note in of_models:
        if note.kind != EVENT:
            yield note
        elif places := tuple(place for place in note.places if place not in explained):
            yield replace(note, places=places)


def _near(found: Finding, *populations: Population) -> list[str]:
    """As a model may name it, since one that pools years can be a year out."""
    years = () if found.year is None else range(found.year - 1, found.year + 2)
    return [describe(*labels, year=year) for labels in populations for year in years]
