"""All the checks of data, in an order in which no fault is reported as another."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from yourcast.arrays import Mask
from yourcast.checks import cells, demography
from yourcast.checks.counts import FittedCounts
from yourcast.checks.findings import Fault, Finding, without_consequences
from yourcast.checks.levels import Levels, odd_ages, swapped_sexes
from yourcast.checks.pandemic import with_pandemic
from yourcast.checks.steps import steps


@dataclass
class Verdict:
    """The findings of one grid, and the cells, (C, A, fitted years), that cannot be true."""

    impossible: Mask
    findings: list[Finding] = field(default_factory=list)


def examine(grids: Iterable[FittedCounts], populations: int) -> Iterator[Verdict]:
    """A verdict on each grid. The more ``populations`` there are, the more chance can do."""
    sexes: dict[tuple[str, str], FittedCounts] = {}
    firsts: dict[str, FittedCounts] = {}
    for counts in grids:
        verdict, sound = _examine(counts, populations)
        sex, cause = counts.grid.sex, counts.grid.cause
        if counts.has_exposure and counts.are_real:
            if (first := firsts.setdefault(sex, counts)) is not counts:
                verdict.findings += demography.between_causes(first, counts)
            elif sex in ("female", "male") and {"female", "male"} <= firsts.keys():
                verdict.findings += demography.between_sexes(firsts["female"], firsts["male"])
        if counts.claims_all_deaths and sex in ("female", "male"):
            sexes[sex, cause] = sound
            if ("female", cause) in sexes and ("male", cause) in sexes:
                verdict.findings += swapped_sexes(sexes["female", cause], sexes["male", cause])
        verdict.findings = without_consequences(verdict.findings)
        yield verdict


def _examine(counts: FittedCounts, populations: int) -> tuple[Verdict, FittedCounts]:
    """The verdict, and the counts of the areas that pass for all deaths."""
    verdict = Verdict(np.zeros(counts.deaths.shape, bool), [*cells.stray_years(counts)])

    def set_aside(fault: Fault, marked: Mask, impossible: bool = True) -> None:
        nonlocal counts
        if marked.any():
            verdict.findings += counts.findings(fault, marked, impossible)
            verdict.impossible |= marked & counts.seen & impossible
            counts = counts.without(marked)

    if counts.are_real:
        verdict.findings += cells.absent_counts(counts)
        suspect, sure = cells.false_zeros(counts)
        set_aside(Fault.ZEROS, sure)
        set_aside(Fault.ZEROS, suspect & ~sure, impossible=False)
        set_aside(Fault.EXPOSURE, cells.wrong_exposure(counts))

    levels = Levels.of(counts)
    verdict.findings += levels.findings(counts)
    verdict.impossible |= levels.impossible[:, None, None] & counts.seen
    counts = counts.without(levels.impossible[:, None, None])
    all_deaths = ~levels.implausible & counts.claims_all_deaths
    if counts.are_real:
        set_aside(Fault.OVERFLOW, cells.overflowing(counts) & ~levels.implausible[:, None, None])
        set_aside(Fault.NEARLY_EMPTY, cells.nearly_empty(counts, all_deaths))
        verdict.findings += cells.lone_cells(counts)
    verdict.findings += odd_ages(counts, all_deaths)
    verdict.findings += demography.in_each_population(
        counts.without(levels.implausible[:, None, None]), all_deaths
    )
    verdict.findings += with_pandemic(counts, list(steps(counts, populations)), populations)
    return verdict, counts.without(~all_deaths[:, None, None])
