# The public names. Each is imported when it is first used.

from .calibration.calibrate import calibrate as calibrate
from .calibration.targets import estimate_targets as estimate_targets
from .evaluation.backtest import backtest as backtest
from .examples.denmark import denmark as denmark
from .examples.simulation import simulate as simulate
from .fit import Fit as Fit
from .messages import YourcastError as YourcastError
from .messages import YourcastWarning as YourcastWarning
from .models.auto.model import Auto as Auto
from .models.average import Average as Average
from .models.baselines.lee_carter import LeeCarter as LeeCarter
from .models.baselines.pooled import Pooled as Pooled
from .models.baselines.random_walk import RandomWalk as RandomWalk
from .models.baselines.regressions import LeastSquares as LeastSquares
from .models.baselines.regressions import Poisson as Poisson
from .models.bayesian.apc import BayesAPC as BayesAPC
from .models.bayesian.correlated import CorrelatedAPC as CorrelatedAPC
from .models.bayesian.lee_carter import BayesLeeCarter as BayesLeeCarter
from .models.classical.apc.model import APC as APC
from .models.classical.lee_carter.model import PoissonLeeCarter as PoissonLeeCarter
from .models.classical.nordpred.model import Nordpred as Nordpred
from .models.girosi_king.gibbs import Gibbs as Gibbs
from .models.girosi_king.model import GirosiKing as GirosiKing
from .models.saved import load as load
from .panel import Panel as Panel
from .priors.smooth import Smooth as Smooth
from .readers.reading import read as read
from .results.beliefs.belief import Belief as Belief

__version__: str
