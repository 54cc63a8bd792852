"""The uncertainty that comes of not knowing how many deaths were registered."""

import zlib
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats
from yourcast.records import Record
from yourcast.results.scenarios.paths import FAMILY, OwnStream, stream_of
from yourcast.results.surface import Sampler, Surface


@dataclass(frozen=True)
class RegistrationPaths(Record, kind="registration-paths"):
    """``paths``, plus ``shift`` times one error for each area, in all of its sexes and causes."""

    paths: Sampler
    shift: Floats
    areas: tuple[str, ...]

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        seed = int(deepcopy(rng).integers(2**63))
        streams = (np.random.default_rng([seed, 0, zlib.crc32(a.encode())]) for a in self.areas)
        errors = np.column_stack([stream.standard_normal(n) for stream in streams])
        return self.paths(n, rng) + errors[..., None, None] * self.shift


def with_registration_error(surface: Surface, raised: Surface) -> Surface:
    """``raised`` was fitted with completeness lower by one sd."""
    shift, stream = np.nan_to_num(raised.log_rate - surface.log_rate), stream_of(surface)
    effects = surface.effects
    return replace(
        surface,
        log_rate_sd=np.hypot(surface.log_rate_sd, shift),
        quantiles={},
        paths=RegistrationPaths(OwnStream(surface.paths, stream), shift, surface.grid.areas),
        effects=effects and replace(effects, coefficients=OwnStream(effects.coefficients, stream)),
        family=FAMILY,
    )
