"""The names by which run files and the command know the models."""

from yourcast.models.auto.model import Auto
from yourcast.models.base import Model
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

MODELS: dict[str, type[Model]] = {
    "auto": Auto,
    "map": GirosiKing,
    "gibbs": Gibbs,
    "least-squares": LeastSquares,
    "poisson": Poisson,
    "pooled": Pooled,
    "random-walk": RandomWalk,
    "lee-carter": LeeCarter,
    "poisson-lee-carter": PoissonLeeCarter,
    "bayes-lee-carter": BayesLeeCarter,
    "apc": APC,
    "bayes-apc": BayesAPC,
    "correlated-apc": CorrelatedAPC,
}
DEFAULT_MODEL = "auto"
