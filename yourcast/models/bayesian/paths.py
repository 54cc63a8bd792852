"""Sample paths from the draws that a fit kept."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from yourcast.arrays import Floats, Integers
from yourcast.errors import YourcastError
from yourcast.inference.effects.predictor import Predictor
from yourcast.records import Record


@dataclass(frozen=True)
class EffectPaths(Record, kind="effect-draws"):
    """The predictor at some of ``effects``, (draws, size). With ``logit``, it is a rate's logit."""

    predictor: Predictor
    effects: Floats
    logit: bool

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        values = self.predictor.at(self.effects[_choose(n, len(self.effects), rng)].astype(float))
        return log_expit(values) if self.logit else values


@dataclass(frozen=True)
class CellPaths(Record, kind="cell-draws"):
    """Some of ``log_rates``, (draws, C, A, T)."""

    log_rates: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.log_rates[_choose(n, len(self.log_rates), rng)].astype(float)


def _choose(n: int, kept: int, rng: np.random.Generator) -> Integers:
    if n > kept:
        raise YourcastError(
            f"{n:,} draws were asked for, but the fit kept {kept:,}.\n"
            "Ask for fewer, or fit again with more draws."
        )
    return rng.choice(kept, n, replace=False)
