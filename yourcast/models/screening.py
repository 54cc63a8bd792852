"""Checking a study's data, and keeping what cannot be true from spoiling other populations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Integers, Mask
from yourcast.checks.counts import FittedCounts
from yourcast.checks.data import Verdict, examine
from yourcast.checks.findings import Finding
from yourcast.data.grid import Grid
from yourcast.data.labels import COUNTS, LEAST, MOST
from yourcast.design.formula import Formula
from yourcast.design.hidden import with_hidden_estimated
from yourcast.design.response import Observing, observe
from yourcast.design.time_terms import BreakYears
from yourcast.models.blocks import Block, Study


@dataclass(frozen=True)
class Declared:
    """What some models were told of the data. It counts only if all of them were told."""

    rules: Sequence[Observing] = (Observing(),)
    breaks: Sequence[BreakYears] = ((),)

    def verdicts(
        self, grids: Sequence[Grid], through: int, names: tuple[str, str] = COUNTS
    ) -> list[Verdict]:
        """``names`` are the columns of the count and its exposure."""
        fitted = ((grid, self._fitted(grid, through)) for grid in grids)
        counts = (
            FittedCounts.of(with_hidden_estimated(grid, cells), names, cells, self._regimes(grid))
            for grid, cells in fitted
        )
        return list(examine(counts, sum(len(grid.areas) for grid in grids)))

    def _fitted(self, grid: Grid, through: int) -> Mask:
        fitted = np.zeros(grid.shape, bool)
        for rules in self.rules:
            years = np.array([rules.year_weights.get(y, 1) > 0 for y in grid.years.tolist()])
            fitted |= years & (grid.columns.get(rules.weights or "", 1) != 0)
        return fitted & (grid.years <= through)

    def _regimes(self, grid: Grid) -> Integers:
        def common(area: str) -> list[int]:
            each = (set(b.get(area, ()) if isinstance(b, Mapping) else b) for b in self.breaks)
            return sorted(set.intersection(*each))

        return np.array([np.searchsorted(common(area), grid.years, "right") for area in grid.areas])


@dataclass(frozen=True)
class Screen:
    """How a model sees the data. If it ``borrows``, it can forecast an area that has none."""

    formula: Formula
    rules: Observing
    declared: Declared
    joined: tuple[str, ...]
    borrows: bool

    def __call__(self, study: Study) -> tuple[Study, list[Finding]]:
        """The study as it should be fitted, and the findings."""
        if not self.formula.rate and self.formula.outcome != COUNTS[0]:
            return study, []
        grids = [block.grid for block in study.blocks]
        verdicts = self.declared.verdicts(grids, study.through, self.formula.rate or COUNTS)
        pairs = list(zip(study.blocks, verdicts, strict=True))
        # Where nothing sound would be left, there is no one to protect.
        protected = {self._part(b) for b, v in pairs if self.joined and _sound(b, v).any()}
        blocks, findings, failures = [], [], dict(study.failures)
        for block, verdict in pairs:
            if self._part(block) not in protected or not verdict.impossible.any():
                blocks.append(block)
                findings += verdict.findings
                continue
            findings += [replace(found, left_out=found.impossible) for found in verdict.findings]
            lost = verdict.impossible.any(axis=(1, 2)) & ~_sound(block, verdict)
            lost &= not self.borrows
            for area in np.flatnonzero(lost).tolist():
                failures[block.grid.populations[area]] = (
                    f"None of the data of {block.grid.describe(area)} can be true.\n"
                    "Correct them, or remove its rows."
                )
            if not lost.all():
                blanked = self._blanked(block, verdict.impossible)
                blocks.append(blanked.among(np.flatnonzero(~lost).tolist()))
        return replace(study, blocks=blocks, failures=failures), findings

    def _part(self, block: Block) -> tuple[str, ...]:
        return tuple(getattr(block.grid, n) for n in ("sex", "cause") if n not in self.joined)

    def _blanked(self, block: Block, cells: Mask) -> Block:
        """In the grid itself, which names kept blocks and is read again by averaged models."""
        columns = dict(block.grid.columns)
        for name in columns.keys() & {self.formula.outcome, LEAST, MOST}:
            columns[name] = columns[name].copy()
            columns[name][..., : cells.shape[-1]][cells] = np.nan
        grid = replace(block.grid, columns=columns)
        response = observe(self.formula, grid, block.through, self.rules)
        return replace(block, grid=grid, response=response)


def _sound(block: Block, verdict: Verdict) -> Mask:
    """The areas that have observations which may be true."""
    observed = block.response.observed[..., : verdict.impossible.shape[-1]]
    return np.any(observed & ~verdict.impossible, axis=(1, 2))
