"""What every method of a fit works from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from yourcast import settings
from yourcast.messages import merge, warn_of
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.fit_results import FitResults


@dataclass(frozen=True, eq=False, repr=False)
class FitCore:
    _results: FitResults
    model: Any = field(init=False)
    through: int = field(init=False)
    to: int = field(init=False)
    seconds: float = field(init=False)

    def __post_init__(self) -> None:
        names = ("model", "through", "to", "seconds")
        settings.assign(self, **{name: getattr(self._results, name) for name in names})

    @contextmanager
    def _joint(
        self, draws: int | None = None, seed: int = 0, coherent: Causes = False
    ) -> Iterator[JointForecast]:
        joint = JointForecast(self._results, draws, seed, coherent)
        yield joint
        warn_of(merge(joint.notes), stacklevel=5)


def results_of(fit: FitCore) -> FitResults:
    """It is kept out of the class, whose every method is public for good."""
    return fit._results
