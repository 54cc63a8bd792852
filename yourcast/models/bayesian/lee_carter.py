"""The Bayesian Lee-Carter model, with a cohort effect (Behrens 2022)."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.design.lexis import ScaleName
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.hyperpriors import GammaPrecision, Hyperprior, PenalisedComplexity
from yourcast.inference.effects.predictor import Term
from yourcast.messages import YourcastError
from yourcast.models.bayesian.family import BayesianFamily
from yourcast.models.bayesian.wiring import Wiring
from yourcast.priors.derivatives import around_mean, typical_sd, walk_root


@dataclass(frozen=True, kw_only=True)
class BayesLeeCarter(BayesianFamily):
    """``η_at = α_a + β_a κ_t + γ_k + ε_at`` in each population (Behrens 2022, eq. 6.1.1).

    ``α`` and ``γ`` are first-order random walks, and the ``β`` are exchangeable.

    Attributes:
        period: The prior of ``κ``: ``"rw2"``, a random walk with ``"drift"``, or ``"rw1"``.
        cohort: Whether to include ``γ``.
        overdispersion: Whether to include ``ε``.
        likelihood: ``"poisson"`` for deaths, or ``"normal"`` for log rates, with the error ``ε``.

    It also takes ``hyperpriors``, ``rates``, ``method``, ``chains``, ``draws`` and ``warmup``.

    A fit has the extra tables of `BayesAPC`.

    Examples:
        >>> panel = yc.denmark(age_width=10).select(sexes="male", ages=(50, None))
        >>> yc.BayesLeeCarter().fit(panel, to=2020).to
        2020
    """

    period: Literal["rw2", "drift", "rw1"] = "rw2"
    cohort: bool = True
    overdispersion: bool = True
    likelihood: Literal["poisson", "normal"] = "poisson"

    _HYPERPRIORS: ClassVar[dict[str, Hyperprior]] = {
        **dict.fromkeys(["age", "period", "cohort"], PenalisedComplexity(1, 0.01)),
        **dict.fromkeys(["beta", "overdispersion"], GammaPrecision(1, 0.00005)),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.likelihood == "normal" and (self.rates != "smooth" or not self.overdispersion):
            raise YourcastError(
                "With a normal likelihood, the error term is all of the noise.\n"
                'Leave out overdispersion and rates, or use likelihood = "poisson".'
            )

    def _likelihood(self) -> str:
        return self.likelihood

    def _wire(self, wiring: Wiring) -> None:
        strata, ages = wiring.strata, len(wiring.strata.grid.ages)
        alpha = _walk(wiring, "age", "rw1", "alpha")
        beta = wiring.effect("beta", "age", around_mean(ages), column="beta")
        kappa = _walk(wiring, "period", self.period, "kappa")
        wiring.centre(kappa, "period")
        wiring.terms.append(Term(wiring.by_cell(alpha, "age")))
        wiring.terms.append(Term(wiring.by_cell(beta, "age"), wiring.by_cell(kappa, "period")))
        if self.cohort:
            gamma = _walk(wiring, "cohort", "rw1", "gamma")
            wiring.centre(gamma, "cohort")
            wiring.terms.append(Term(wiring.by_cell(gamma, "cohort")))
            wiring.rival = partial(_mirrored, beta[0], kappa[0], strata.scale("period").seen)
        if self.overdispersion:
            wiring.add_overdispersion()

        deaths, exposure = np.zeros((2, *strata.fitted.shape))
        deaths[strata.fitted] = wiring.counts.deaths[0]
        exposure[strata.fitted] = wiring.counts.exposure[0]
        # An unweighted sum would let the ages with fewest deaths set the scale of β and κ.
        shares = deaths.sum(axis=1) / deaths.sum()
        wiring.sums.append((beta[0], ages * shares, 1.0))
        profile, trend = _main_effects(deaths, exposure)
        equal, trend = np.full(ages, 1 / ages), ages * trend[strata.first :]
        wiring.starts += [(alpha, profile), (beta, equal), (kappa, trend)]

    def _description(self) -> dict[str, str]:
        parts = [f"period {self.period}", *["cohort"] * self.cohort]
        return {
            "Model": f"Bayesian Lee-Carter, {self.likelihood} likelihood",
            "Effects": ", ".join(parts + ["overdispersion"] * self.overdispersion),
        }


def _walk(wiring: Wiring, scale: ScaleName, kind: str, column: str) -> Integers:
    """A walk whose precision is that of its typical value, over the span of the data."""
    on = wiring.strata.scale(scale)
    size = typical_sd(walk_root("rw1" if kind == "drift" else kind, on.points[on.seen]))
    return wiring.effect(scale, scale, size * walk_root(kind, on.points), column=column)


def _mirrored(beta: Integers, kappa: Integers, seen: Mask, effects: Floats) -> Floats:
    """The same differences between ages' trends, with κ's trend and β's departures both reversed.

    The cohorts can make up the common trend either way, so the posterior often has both peaks.
    """
    mirrored, time = effects.copy(), np.arange(len(kappa)) - np.flatnonzero(seen).mean()
    mirrored[beta] = 2 / len(beta) - effects[beta]
    mirrored[kappa] -= 2 * time * (time * effects[kappa])[seen].sum() / (time[seen] ** 2).sum()
    return mirrored


def _main_effects(deaths: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """A rough log rate for each age, and a centred effect for each year, from (A, T)."""

    def filled(counts: Floats, totals: Floats) -> Floats:
        (known,) = np.nonzero(totals)
        logs = np.log((counts[known] + FEWEST_DEATHS) / totals[known])
        return np.interp(np.arange(len(totals)), known, logs)

    profile = filled(deaths.sum(axis=1), exposure.sum(axis=1))
    trend = filled(deaths.sum(axis=0), np.exp(profile) @ exposure)
    return profile, trend - trend[exposure.any(axis=0)].mean()
