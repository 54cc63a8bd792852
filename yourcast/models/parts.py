"""The parts of a study that do not inform each other, and so can be fitted and kept apart."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.data.labels import LABELS, UNLABELLED, Population
from yourcast.data.totals import level_of
from yourcast.models.blocks import Block, Study


@dataclass(frozen=True)
class Part:
    """``labels`` name the part whatever else is in the panel, and key its random streams."""

    labels: tuple[str, ...]
    study: Study

    @property
    def populations(self) -> list[Population]:
        return [population for block in self.study.blocks for population in block.grid.populations]

    def among(self, populations: Collection[Population]) -> Study:
        wanted, blocks = set(populations), self.study.blocks
        rows = [[i for i, own in enumerate(b.grid.populations) if own in wanted] for b in blocks]
        return replace(self.study, blocks=_among(blocks, rows), notes=[])


def cut(study: Study, joined: Collection[str], sections: int) -> list[Part]:
    """Cut across the labels not ``joined``. Areas go in batches of up to so many cross sections.

    A total is never in a part with its own parts, whose deaths it would count again.
    """
    levels = by_level(study, {"area", *joined})
    return [
        replace(part, labels=(*part.labels, *[f"totals {rank}"] * bool(rank)))
        for rank, level in enumerate(levels)
        for part in _cut(level, joined, sections)
    ]


def by_level(study: Study, labels: Collection[str]) -> list[Study]:
    """The populations that are no totals over these labels, and then each level of totals."""
    levels: dict[tuple[int, ...], list[Block]] = {}
    for block in study.blocks:
        own = np.array([level_of(each, study.totals) for each in block.grid.populations])
        own = own[:, np.isin(LABELS, list(labels))]
        for level in np.unique(own, axis=0):
            rows = np.flatnonzero((own == level).all(axis=1)).tolist()
            levels.setdefault(tuple(level), []).append(block.among(rows))
    ranked = enumerate(levels[level] for level in sorted(levels))
    return [replace(study, blocks=[replace(b, is_total=n > 0) for b in own]) for n, own in ranked]


def without_totals(study: Study, labels: Collection[str]) -> Study:
    """Each sex and cause with only its finest level, for settings that all choose together."""
    blocks: dict[tuple[str, str], Block] = {}
    levels: dict[str, int] = {}
    for rank, level in enumerate(by_level(study, labels)):
        for block in level.blocks:
            if "sex" not in labels or levels.setdefault(block.grid.cause, rank) == rank:
                blocks.setdefault((block.grid.sex, block.grid.cause), block)
    return replace(study, blocks=[*blocks.values()])


def _cut(study: Study, joined: Collection[str], sections: int) -> list[Part]:
    groups: dict[tuple[str, ...], list[Block]] = {}
    for block in study.blocks:
        labels = (getattr(block.grid, name) for name in ("sex", "cause") if name not in joined)
        groups.setdefault(tuple(labels), []).append(block)
    if "area" not in joined:
        groups = {
            (*areas, *labels): batch
            for labels, blocks in groups.items()
            for areas, batch in _batches(blocks, sections)
        }
    return [
        Part(
            () if set(labels) == {UNLABELLED} else labels,
            replace(study, blocks=blocks, notes=[], failures={}),
        )
        for labels, blocks in groups.items()
    ]


def _batches(blocks: Sequence[Block], sections: int) -> Iterator[tuple[list[str], list[Block]]]:
    rows = [{area: row for row, area in enumerate(block.grid.areas)} for block in blocks]
    areas = sorted(set().union(*rows))
    size = max(sections // sum(len(block.grid.ages) for block in blocks), 1)
    for start in range(0, len(areas), size):
        batch = areas[start : start + size]
        yield batch, _among(blocks, [[own[area] for area in batch if area in own] for own in rows])


def _among(blocks: Sequence[Block], rows: Sequence[Sequence[int]]) -> list[Block]:
    return [block.among(own) for block, own in zip(blocks, rows, strict=True) if own]
