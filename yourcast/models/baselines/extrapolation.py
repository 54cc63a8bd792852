"""What the models that only extend each population's own past share."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

from yourcast.messages import YourcastError
from yourcast.models.base import Model
from yourcast.models.baselines.cautions import with_blanks, zero_notes
from yourcast.models.blocks import SECTIONS_PER_BLOCK, Block, Study
from yourcast.parallel import Workers
from yourcast.results.surface import Surface

SECONDS_PER_BLOCK = 0.01


@dataclass(frozen=True, kw_only=True)
class Extrapolation(Model):
    """A model of log mortality with no covariates, which can leave out a year but not weigh it."""

    _SECTIONS_AT_ONCE = SECTIONS_PER_BLOCK

    def __post_init__(self) -> None:
        super().__post_init__()
        for year, weight in (self.year_weights or {}).items():
            if weight not in (0, 1):
                raise YourcastError(
                    f"{type(self).__name__} cannot give {year} a weight of {weight:g}.\n"
                    "Give 0 to leave the year out, or 1 to keep it."
                )

    def _joined(self) -> tuple[str, ...]:
        return ()

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        blocks = [block for whole in study.blocks for block in whole.separate_areas()]
        tasks = [partial(self._extend, block) for block in blocks]
        study.notes.extend(note for block in blocks for note in zero_notes(block))
        return [*map(with_blanks, workers.run(tasks, SECONDS_PER_BLOCK * len(tasks)))]

    @abstractmethod
    def _extend(self, block: Block) -> Surface: ...
