"""Models that fit each group of populations by itself, with its own random numbers."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from yourcast.data.labels import LABELS
from yourcast.models.base import Model
from yourcast.models.blocks import Block, Study
from yourcast.parallel import Workers
from yourcast.results.surface import Surface


@dataclass(frozen=True, kw_only=True)
class GroupModel(Model):
    """A group has a block for each population, and is a lone one unless labels are `_joined`."""

    @abstractmethod
    def _fit(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        """A surface for each population."""

    @abstractmethod
    def _seconds(self, population: Block) -> float:
        """A rough guess of the time that it takes on one core."""

    def _joined(self) -> tuple[str, ...]:
        return ()

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        groups = _groups(study, self._joined())
        streams = workers.streams(len(groups))
        tasks = [partial(self._fit, *task) for task in zip(groups, streams, strict=True)]
        seconds = sum(self._seconds(population) for group in groups for population in group)
        return [surface for surfaces in workers.run(tasks, seconds) for surface in surfaces]


def _groups(study: Study, across: Sequence[str]) -> list[list[Block]]:
    groups: dict[tuple[str, ...], list[Block]] = {}
    for block in study.blocks:
        for row, population in enumerate(block.grid.populations):
            labels = zip(LABELS, population, strict=True)
            key = tuple(label for name, label in labels if name not in across)
            groups.setdefault(key, []).append(block.among([row]))
    return list(groups.values())
