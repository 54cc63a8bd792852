"""Sample paths of the models that are fitted by maximum likelihood."""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.effects.predictor import Predictor
from yourcast.records import Record


@dataclass(frozen=True)
class PredictorPaths(Record, kind="normal-effects"):
    """The predictor at one of ``centres``, (B, size), plus ``root`` times standard normal noise."""

    predictor: Predictor
    centres: Floats
    root: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        centres = self.centres[np.resize(rng.permutation(len(self.centres)), n)]
        return self.predictor.at(centres + rng.normal(size=(n, self.root.shape[1])) @ self.root.T)


@dataclass(frozen=True)
class CoherentPaths(Record, kind="common-and-own-effects"):
    """Populations that get the same random numbers share ``common``, and differ by ``member``."""

    common: PredictorPaths
    own: PredictorPaths
    member: int

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        own_rng = np.random.default_rng([int(rng.integers(2**63)), self.member])
        return self.common(n, rng) + self.own(n, own_rng)
