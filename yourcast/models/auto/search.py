"""The search for a cause's hyperparameters, by marginal likelihood."""

from dataclasses import replace
from functools import partial

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.processes.gradient import newton_step
from yourcast.inference.processes.pooling import Mapper
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.history.events import Events, weigh
from yourcast.models.auto.history.jumps import Jumps
from yourcast.models.auto.history.recent import own_excess, recent_years, shared_excess
from yourcast.models.auto.hyperparameters import Hyperparameters
from yourcast.models.auto.local import LocalEffects
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.score import Evidence, Score
from yourcast.models.auto.working import RANGE_STEP, Solution, Working

# A bin of years is this many times narrower than its distance from the last fitted year.
YEAR_BIN_RATIO = 3.3
FIRST_BINS, MOST_BYTES = 160, 4e8
FIRST_STEPS, MIDDLE_STEPS, MOST_STEPS = 5, 2, 50
# Until the variances are of the right order, any year can look extreme.
STEPS_WITH_NORMAL_TAILS = 2
# What one more step may still add to the log posterior: in all, and for each population.
SETTLED_GAINS = (0.25, 0.1)
LIKELY = 0.5
SHORTENING, LENGTHENING = 0.6, 1.2


class Search:
    """Each step renews the approximation to the counts, the hyperparameters and the years' scales.

    The first steps leave out the last few years, which are then judged by what was to be expected.
    They only need to come near, and so pool the ages further.
    """

    def __init__(
        self, cause: Cause, local: LocalEffects, profile: Floats, mapper: Mapper = map
    ) -> None:
        self._cause, self._local, self._profile, self._mapper = cause, local, profile, mapper
        self.surface = np.zeros(cause.deaths.shape)
        self.events: Events | None = None
        self._log_ratio: Floats | None = None
        self.steps = 0
        self._use_bins(min(FIRST_BINS, self._most_bins))
        self.at, self._recent = self.prior.typical(), recent_years(self.prior)
        self.jumps = Jumps.find(cause, profile, self._recent.min(initial=cause.through + 1))

    def run(self) -> bool:
        """Whether the search converged."""
        hidden = len(self._recent)
        self._solve(hidden)
        self._cause = self._cause.about(self._profile + self.surface, 1)
        for _ in range(FIRST_STEPS):
            self._step(hidden)
        if hidden:
            self._weigh_events()
            for _ in range(MIDDLE_STEPS):
                self._step()
        self._use_bins(self._most_bins)
        return any(self._step() for _ in range(MOST_STEPS))

    def _weigh_events(self) -> None:
        years, left_out = self._recent, self._cause.left_out
        earlier = self._solve(len(years))
        shared = shared_excess(self._cause, self.prior, self.at, self._profile, earlier, years)
        self.events, self._log_ratio = Events(years, weigh(years, shared, left_out)), None
        excess = own_excess(self._solve(), years)
        weigh_own = partial(weigh, years, left_out=left_out, rarity=defaults.OWN_RARITY)
        self.events = replace(self.events, own=(own := weigh_own(excess)))
        if np.count_nonzero(own.chances > LIKELY) > 1:
            # One population's event makes the others look odd, until it is allowed for.
            excess = excess._replace(values=own_excess(self._solve(), years).values)
            self.events = replace(self.events, own=weigh_own(excess))

    @property
    def _most_bins(self) -> float:
        return np.sqrt(MOST_BYTES / 8 / len(self._cause.sex))

    def _use_bins(self, most: float) -> None:
        self.prior = CausePrior(self._cause, self._cause.bins(YEAR_BIN_RATIO, most), self._local)
        self._log_ratio = None
        self._last_step, self._length = np.zeros(len(self.prior.hyperprior.means)), 1.0

    def _solve(self, hidden: int = 0) -> Solution:
        solution = self._solution(hidden)
        self.surface, self._log_ratio = solution.surface, solution.log_ratio
        return solution

    def _solution(self, hidden: int) -> Solution:
        prior, at = self.prior, self.at
        covariance = prior.covariance(at, self.jumps, self.events)
        working = Working.about(
            self._cause, prior, at, covariance, self._profile, self.surface, self._log_ratio, hidden
        )
        return Solution.of(working, covariance, self._mapper)

    def _step(self, hidden: int = 0) -> bool:
        """Whether the hyperparameters have settled."""
        at, solution = self.at, self._solution(hidden)
        score = Score(self.prior, at, solution)
        scales = np.minimum(self.prior.hyperprior.sds, 1)
        step = newton_step(score.common, score.own, score.information(), scales)
        # The average information can be too small, and then the steps swing to and fro.
        swings = step.gradient @ self._last_step < -0.3 * abs(step.gradient @ step.common)
        self._length = self._length * SHORTENING if swings else min(self._length * LENGTHENING, 1)
        self._last_step, self.steps = self._length * step.common, self.steps + 1
        self.at = Hyperparameters(
            at.common + self._last_step,
            at.own + self._length * step.own,
            {name: self._scales(name, evidence) for name, evidence in score.evidence.items()},
        )
        self.surface, self._log_ratio = solution.surface, solution.log_ratio
        self._cause = self._cause.about(self._profile + self.surface, RANGE_STEP)
        return bool(np.less(step.gains, SETTLED_GAINS).all())

    def _scales(self, name: tuple[str, str], evidence: Evidence) -> Floats:
        """The fixed-point update of inverse gamma scales, which make innovations Student's t.

        The years of a bin share a scale. In the last years `Events` does their work for slopes, and
        for walks too if an event is likely.
        """
        bins, scales = self.prior.bins, self.at.scales[name]
        if self.steps <= STEPS_WITH_NORMAL_TAILS:
            return scales
        freedom, kind = defaults.FREEDOM, name[1]
        squares, dimensions = (np.array(evidence) * [scales, np.ones_like(scales)]) @ bins.years.T
        by_year = ((freedom + squares) / (freedom + dimensions)) @ bins.years
        eventful = self.events is not None and self.events.shared.chances[0] > LIKELY
        weighed = kind == "slope" or (kind == "walk" and eventful)
        usual = np.isin(self.prior.cause.years, self._recent) & weighed
        return np.where(bins.years.any(axis=0) & ~usual, by_year, 1)
