"""The parts of a study that do not inform each other, and so can be fitted and kept apart."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from yourcast.data.labels import UNLABELLED, Population
from yourcast.models.blocks import Block, Study


@dataclass(frozen=True)
class Part:
    """``labels`` name the part whatever else is in the panel, and key its random streams."""

    labels: tuple[str, ...]
    study: Study

    @property
    def populations(self) -> list[Population]:
        return [population for block in self.study.blocks for population in block.populations]

    def among(self, populations: Collection[Population]) -> Study:
        wanted, blocks = set(populations), self.study.blocks
        rows = [[row for row, own in enumerate(b.populations) if own in wanted] for b in blocks]
        return replace(self.study, blocks=_among(blocks, rows), notes=[])


def cut(study: Study, joined: Collection[str], sections: int) -> list[Part]:
    """Cut across the labels not ``joined``. Areas go in batches of up to so many cross sections."""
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
