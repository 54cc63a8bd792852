"""Draws from a cause's posterior, held as plain numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.data.graph import Graph
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.learning import Learned, Working
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.variances import Variances
from yourcast.records import Record


@dataclass(frozen=True)
class Paths(Record, kind="auto_paths"):
    cause: Mapping[str, Any]
    graph: Mapping[str, Any] | None
    variances: tuple[Floats, ...]
    working: Mapping[str, Floats]
    crises: Mask
    log_rate: Floats
    sex: int

    @classmethod
    def of(cls, cause: Cause, learned: Learned, sex: int) -> "Paths":
        plain = {k: getattr(cause, k) for k in Cause.__dataclass_fields__ if k != "graph"}
        graph = vars(cause.graph) if cause.graph else None
        variances, working = tuple(learned.variances), vars(learned.working)
        return cls(plain, graph, variances, working, learned.crises, learned.log_rate, sex)

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        cause = Cause(**self.cause, graph=Graph(**self.graph) if self.graph else None)
        learned = Learned(
            Variances(*self.variances), Working(**self.working), self.crises, self.log_rate, True
        )
        rows = cause.sex == self.sex
        batches = [batch[:, rows] for batch in learned.errors(CausePrior(cause), n, rng)]
        return self.log_rate[rows] + np.concatenate(batches)
