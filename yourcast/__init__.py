"""Mortality forecasts by country, cause, sex and age.

The names exported here are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from yourcast.errors import YourcastError, YourcastWarning

if TYPE_CHECKING:
    from yourcast.calibration.calibrate import calibrate
    from yourcast.calibration.targets import estimate_targets
    from yourcast.data.examples import denmark
    from yourcast.data.panel import Panel
    from yourcast.data.reading import read
    from yourcast.data.simulation import simulate
    from yourcast.evaluation.backtest import backtest
    from yourcast.models.auto.model import Auto
    from yourcast.models.average import Average
    from yourcast.models.baselines.lee_carter import LeeCarter
    from yourcast.models.baselines.pooled import Pooled
    from yourcast.models.baselines.random_walk import RandomWalk
    from yourcast.models.baselines.regressions import LeastSquares, Poisson
    from yourcast.models.bayesian.apc import BayesAPC
    from yourcast.models.bayesian.correlated import CorrelatedAPC
    from yourcast.models.bayesian.lee_carter import BayesLeeCarter
    from yourcast.models.classical.apc.model import APC
    from yourcast.models.classical.lee_carter.model import PoissonLeeCarter
    from yourcast.models.girosi_king.gibbs import Gibbs
    from yourcast.models.girosi_king.model import GirosiKing
    from yourcast.priors.smooth import Smooth
    from yourcast.results.fit import Fit
    from yourcast.storage.loading import load

__version__ = "0.2.0"

__all__ = [
    "APC",
    "Auto",
    "Average",
    "BayesAPC",
    "BayesLeeCarter",
    "CorrelatedAPC",
    "Fit",
    "Gibbs",
    "GirosiKing",
    "LeastSquares",
    "LeeCarter",
    "Panel",
    "Poisson",
    "PoissonLeeCarter",
    "Pooled",
    "RandomWalk",
    "Smooth",
    "YourcastError",
    "YourcastWarning",
    "backtest",
    "calibrate",
    "denmark",
    "estimate_targets",
    "load",
    "read",
    "simulate",
]

# Loaded on first use, so that `yourcast --help` does not wait for the numerical stack.
_HOMES = {
    "APC": "models.classical.apc.model",
    "Auto": "models.auto.model",
    "Average": "models.average",
    "BayesAPC": "models.bayesian.apc",
    "BayesLeeCarter": "models.bayesian.lee_carter",
    "CorrelatedAPC": "models.bayesian.correlated",
    "Fit": "results.fit",
    "Gibbs": "models.girosi_king.gibbs",
    "GirosiKing": "models.girosi_king.model",
    "LeastSquares": "models.baselines.regressions",
    "LeeCarter": "models.baselines.lee_carter",
    "Panel": "data.panel",
    "Poisson": "models.baselines.regressions",
    "PoissonLeeCarter": "models.classical.lee_carter.model",
    "Pooled": "models.baselines.pooled",
    "RandomWalk": "models.baselines.random_walk",
    "Smooth": "priors.smooth",
    "backtest": "evaluation.backtest",
    "calibrate": "calibration.calibrate",
    "denmark": "data.examples",
    "estimate_targets": "calibration.targets",
    "load": "storage.loading",
    "read": "data.reading",
    "simulate": "data.simulation",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'yourcast' has no attribute {name!r}")
    return getattr(import_module(f"yourcast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
