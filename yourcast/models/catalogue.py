"""The names by which run files and the command know the models."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

DEFAULT_MODEL = "auto"
_HOMES = {
    "auto": "auto.model:Auto",
    "map": "girosi_king.model:GirosiKing",
    "gibbs": "girosi_king.gibbs:Gibbs",
    "least-squares": "baselines.regressions:LeastSquares",
    "poisson": "baselines.regressions:Poisson",
    "pooled": "baselines.pooled:Pooled",
    "random-walk": "baselines.random_walk:RandomWalk",
    "lee-carter": "baselines.lee_carter:LeeCarter",
    "poisson-lee-carter": "classical.lee_carter.model:PoissonLeeCarter",
    "bayes-lee-carter": "bayesian.lee_carter:BayesLeeCarter",
    "apc": "classical.apc.model:APC",
    "nordpred": "classical.nordpred.model:Nordpred",
    "bayes-apc": "bayesian.apc:BayesAPC",
    "correlated-apc": "bayesian.correlated:CorrelatedAPC",
}


class _Catalogue(Mapping[str, Any]):
    """A model is imported when it is used, so that the command's help need not wait."""

    def __getitem__(self, name: str) -> Any:
        return resolve_name(f"yourcast.models.{_HOMES[name]}")

    def __iter__(self) -> Iterator[str]:
        return iter(_HOMES)

    def __len__(self) -> int:
        return len(_HOMES)


MODELS = _Catalogue()
