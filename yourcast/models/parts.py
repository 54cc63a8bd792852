"""The parts of a study that do not inform each other, and so can be fitted and kept apart."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from yourcast.data.cells import UNLABELLED
from yourcast.models.blocks import Block, Population, Study


@dataclass(frozen=True)
class Part:
    """``labels`` name the part whatever else is in the panel, and key its random streams."""

    labels: tuple[str, ...]
    study: Study

    @property
    def populations(self) -> list[Population]:
        return [population for block in self.study.blocks for population in block.populations]

    def among(self, populations: Collection[Population]) -> Study:
        return replace(self.study, blocks=_among(self.study.blocks, set(populations)), notes=[])


def cut(study: Study, joined: Collection[str], sections: int) -> list[Part]:
    """Cut across the labels not ``joined``. Areas go in batches of up to so many cross sections."""
    groups: dict[tuple[str, ...], list[Block]] = {}
    for block in study.blocks:
        labels = (getattr(block.grid, name) for name in ("sex", "cause") if name not in joined)
        groups.setdefault(tuple(labels), []).append(block)
    if "area" not in joined:
        groups = {
            (*areas, *labels): _among(
                blocks, {(area, b.grid.sex, b.grid.cause) for area in areas for b in blocks}
            )
            for labels, blocks in groups.items()
            for areas in _batches(blocks, sections)
        }
    return [
        Part(
            () if set(labels) == {UNLABELLED} else labels,
            Study(study.through, study.to, blocks, study.graph, []),
        )
        for labels, blocks in groups.items()
    ]


def _batches(blocks: Sequence[Block], sections: int) -> list[list[str]]:
    areas = sorted({area for block in blocks for area in block.grid.areas})
    size = max(sections // sum(len(block.grid.ages) for block in blocks), 1)
    return [areas[start : start + size] for start in range(0, len(areas), size)]


def _among(blocks: Sequence[Block], populations: set[Population]) -> list[Block]:
    chosen = ([k for k, own in enumerate(b.populations) if own in populations] for b in blocks)
    return [block.among(areas) for block, areas in zip(blocks, chosen, strict=True) if areas]
