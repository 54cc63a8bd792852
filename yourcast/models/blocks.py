"""Cutting a panel into pieces that can be fitted apart."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.checks.continuity import covariate_notes
from yourcast.data.extending import Extensions
from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.data.labels import ABOUT_DEATHS, CELL, COUNTS, LEAST, MEASURES, Population, describe
from yourcast.data.limits import LONGEST_SPAN
from yourcast.data.panel_data import PanelData
from yourcast.data.succession import succession_notes, superseded
from yourcast.data.totals import Totals
from yourcast.design.formula import Formula
from yourcast.design.nominal import with_nominal_counts
from yourcast.design.response import Observing, Response, observe
from yourcast.messages import Note, YourcastError, noted

DEFAULT_HORIZON = 20
# A forecast gets a warning if it runs further than both of these.
LONGEST_SCORED, MOST_YEARS_AHEAD_PER_YEAR = 30, 3
# Fixed, so that the cut and the results do not depend on the number of workers.
SECTIONS_PER_BLOCK = 600


@dataclass(frozen=True)
class Block:
    """Some areas of one sex and cause. ``graph`` is None unless they are fitted together.

    One that ``is_total`` has been set apart from its parts, and so may have no one to pool with.
    """

    grid: Grid
    response: Response
    through: int
    graph: Graph | None = None
    is_total: bool = False

    @cached_property
    def first(self) -> Integers:
        """Each area's first year, as an index: its first observed, or the earliest if linked."""
        observed = self.response.observed.any(axis=1)
        if self.graph:
            observed = np.broadcast_to(observed.any(axis=0), observed.shape)
        return np.argmax(observed, axis=1)

    def among(self, areas: Sequence[int]) -> "Block":
        """These areas, with the age groups that they have."""
        if len(areas) == len(self.grid.areas):
            return self
        return self.take(areas, _ages_of(self.grid, areas))

    def take(self, areas: Sequence[int], ages: Sequence[int]) -> "Block":
        grid, response = self.grid.take(areas, ages), self.response.take(areas, ages)
        return replace(self, grid=grid, response=response)

    def separate_areas(self, sections: int = SECTIONS_PER_BLOCK) -> Iterator["Block"]:
        """Batches of areas that have the same age groups, of about so many cross sections."""
        layouts, layout_of = np.unique(self.grid.present, axis=0, return_inverse=True)
        for index, layout in enumerate(layouts):
            areas, ages = np.flatnonzero(layout_of.ravel() == index), np.flatnonzero(layout)
            batches = min(-(-len(areas) * len(ages) // sections), len(areas))
            for batch in np.array_split(areas, batches):
                yield self.take(batch.tolist(), ages.tolist())

    def observed(self, formula: Formula) -> dict[str, Floats]:
        """The data to show beside a forecast, those after ``through`` included."""
        if formula.rate:
            count, exposure = (self.grid.columns[name] for name in formula.rate)
            return {"deaths": count, "exposure": exposure}
        return {"response": formula.response.evaluate(self.grid).numbers}


@dataclass(frozen=True)
class Study:
    """A panel as one fit sees it: a block for each sex and cause.

    ``failures`` are the populations left out for faults in their data, each with the reason.
    """

    through: int
    to: int
    blocks: list[Block]
    graph: Graph | None
    notes: list[Note]
    failures: dict[Population, str] = field(default_factory=dict)
    totals: Totals = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        data: PanelData,
        formula: Formula,
        through: int | None,
        to: int | None,
        rules: Observing,
        columns: Collection[str],
        skip_failures: bool,
    ) -> "Study":
        notes: list[Note] = []
        failures: dict[Population, str] = {}
        nominal = _needs_nominal_counts(data, formula)
        through, to = _window(data, "rate" if nominal else formula.outcome, through, to, notes)
        if nominal:
            columns = {*columns, "rate"} - set(COUNTS)
            text = "The data have only rates, whose precision is judged from their noise"
            notes.append(Note(text))
        blocks, new = [], _new_causes(data, through)
        notes += succession_notes(data.successions)
        gone = superseded(data.successions, through)
        for grid in map(Extensions(data).added_to, data.grids(columns, to)):
            if not (kept := [i for i, area in enumerate(grid.areas) if area not in gone]):
                continue
            grid = grid.take(kept, _ages_of(grid, kept)) if gone else grid
            grid = with_nominal_counts(grid, through) if nominal else grid
            # In a fixed order, since kept blocks are named by their content.
            grid = replace(grid, columns=dict(sorted(grid.columns.items())))
            try:
                response = observe(formula, grid, through, rules)
            except YourcastError:
                if not skip_failures:
                    raise
                if not (sound := _sound_areas(formula, grid, through, rules, failures)):
                    continue
                grid = grid.take(sound, _ages_of(grid, sound))
                response = observe(formula, grid, through, rules)
            notes += response.notes
            others = {*MEASURES, *ABOUT_DEATHS, *formula.response.variables, rules.weights}
            notes += covariate_notes(grid, sorted(grid.columns.keys() - others), through)
            place, counts = (describe("all", grid.sex, grid.cause),), response.counts
            if counts is not None and response.observed.any() and not np.nansum(counts):
                text = f"Skipped, because every count of {formula.outcome} is zero"
                notes.append(Note(text, place, serious=True))
            elif grid.cause in new:
                text = f"Skipped, because their deaths begin after {through}"
                notes.append(Note(text, place, serious=True))
            else:
                blocks.append(Block(grid, response, through))
                notes += _layout_notes(grid)
        if failures and not blocks:
            raise YourcastError(next(iter(failures.values())))
        if not blocks:
            raise YourcastError(
                f"Every count of {formula.outcome} through {through} is zero, so there is nothing "
                "to forecast.\nCheck the column, and leave unknown counts blank."
            )
        return cls(through, to, blocks, data.graph, notes, failures, data.totals)

    def observing(self, formula: Formula, rules: Observing) -> "Study":
        """The same grids, as another model sees them."""
        blocks = [
            replace(block, response=observe(formula, block.grid, self.through, rules))
            for block in self.blocks
        ]
        notes = [note for block in blocks for note in block.response.notes]
        return replace(self, blocks=blocks, notes=notes)

    def linked(self, block: Block) -> Block:
        if self.graph is None:
            raise YourcastError(
                "A prior with area = true needs to know which areas are neighbours.\n"
                "Give a list with the columns area and neighbour: --neighbours FILE on the command "
                "line, or neighbours= in yourcast.read."
            )
        return replace(block, graph=self.graph.among(block.grid.areas))


def required_columns(data: PanelData, formula: Formula, rules: Observing) -> list[str]:
    """Those that a fit reads, which must be in the panel and be numbers."""
    nominal = _needs_nominal_counts(data, formula)
    outcome = ["rate"] if nominal else formula.response.variables
    data.require_numbers(outcome, f"The response {formula.response.text}")
    variables = [name for name in formula.variables if not (nominal and name in COUNTS)]
    data.require_numbers(variables, "The formula")
    weights = [rules.weights] if rules.weights else []
    data.require_numbers(weights, "The setting weights")
    if set(weights) & set(CELL):
        raise YourcastError(
            f"weights cannot be '{rules.weights}'.\nName a covariate, or use year_weights."
        )
    return [*formula.variables, *weights]


def _new_causes(data: PanelData, through: int) -> set[str]:
    """Those whose first deaths come after that year, when another cause has some by then."""
    if "deaths" not in data.frame or len(data.labels("cause")) < 2:
        return set()
    years = data.frame["year"].where(data.frame.filter(["deaths", LEAST]).notna().any(axis=1))
    first = years.groupby(data.frame["cause"], observed=True).min()
    return set(first.index[first > through]) if first.min() <= through else set()


def _needs_nominal_counts(data: PanelData, formula: Formula) -> bool:
    return data.has_only_rates and formula.rate == COUNTS


def _ages_of(grid: Grid, areas: Sequence[int]) -> list[int]:
    return np.flatnonzero(grid.present[list(areas)].any(axis=0)).tolist()


def _sound_areas(
    formula: Formula, grid: Grid, through: int, rules: Observing, failures: dict[Population, str]
) -> list[int]:
    """Those whose response can be worked out. The others are added to ``failures``."""
    sound = []
    for index, area in enumerate(grid.areas):
        try:
            observe(formula, grid.take([index], range(len(grid.ages))), through, rules)
            sound.append(index)
        except YourcastError as error:
            failures[area, grid.sex, grid.cause] = str(error)
    return sound


def _window(
    data: PanelData, outcome: str, through: int | None, to: int | None, notes: list[Note]
) -> tuple[int, int]:
    first, last = data.years[0], data.last_year_with([outcome])
    if last is None:
        raise YourcastError(f"The column {outcome} is blank.\nThere is nothing to fit.")
    through = last if through is None else settings.whole("through", through)
    if through < first:
        raise YourcastError(
            f"through is {through}, but the data start in {first}.\nChoose a later year."
        )
    if to is None:
        to = data.years[-1] if data.years[-1] > through else through + DEFAULT_HORIZON
    if not through <= (to := settings.whole("to", to)) <= first + LONGEST_SPAN:
        raise YourcastError(
            f"Cannot forecast to {to} from a fit through {through}.\n"
            f"Set 'to' from {through} to {first + LONGEST_SPAN}, or lower 'through'."
        )
    fitted, ahead = min(through, last) - first + data.year_step, to - through
    if ahead > max(LONGEST_SCORED, MOST_YEARS_AHEAD_PER_YEAR * fitted):
        text = (
            f"{fitted} years of data say little about the trend {ahead} years ahead, so add "
            "earlier years or forecast fewer"
        )
        notes.append(Note(text, serious=True))
    for start in (s for s, years in data.meaning.periods.items() if s < through < s + years - 1):
        text = f"through is {through}, but the period from {start} is fitted whole, so give the end"
        notes.append(Note(f"{text} of that period or of the one before", serious=True))
    if (step := data.year_step) > 1:
        to -= (to - first) % step
        notes.append(Note(f"The data come every {step} years, and so do the forecasts, to {to}"))
    return min(through, to), to


def _layout_notes(grid: Grid) -> list[Note]:
    text = (
        "Some areas have no rows for age groups that others have (if their groups are wider, "
        "regroup the ages so that like is compared with like)"
    )
    return noted(text, grid.places(~grid.present))
