"""The Bayesian age-period-cohort model of BAMP (Schmid and Held 2007)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.design.formula import Formula, parse_formula
from yourcast.design.lexis import SCALES, ScaleName
from yourcast.design.matrix import build_design
from yourcast.design.response import evaluate, without_future_outcome
from yourcast.inference.effects.hyperpriors import GammaPrecision, Hyperprior
from yourcast.inference.effects.predictor import Term
from yourcast.messages import Note, YourcastError
from yourcast.models.bayesian.family import BayesianFamily
from yourcast.models.bayesian.strata import Strata
from yourcast.models.bayesian.wiring import Wiring
from yourcast.models.blocks import Block
from yourcast.priors.derivatives import walk_root

Walk = Literal["rw1", "rw2", "none"]


@dataclass(frozen=True, kw_only=True)
class BayesAPC(BayesianFamily):
    """``η_at = μ + θ_a + φ_t + ψ_k + z_at`` in each population, with random walks on the effects.

    ``η`` is the log rate or, for binomial deaths, the logit of the chance of dying.

    Attributes:
        age: The prior of ``θ``: a walk of first or second order, or ``"none"`` for no such effect.
        period: That of ``φ``. ``"rw2"`` carries its trend on, and ``"rw1"`` its level.
        cohort: That of ``ψ``.
        heterogeneity: The scales that also get an independent effect at each point.
        overdispersion: Whether to include ``z``, an independent effect in each cell.
        likelihood: ``"poisson"``, or ``"binomial"`` with exposure as the number at risk.
        period_covariate: A term ``x``, such as ``"lag(tobacco, 20)"``, to make ``φ_t x / mean(x)``
            of the period effect.
        cohort_covariate: The same for the cohort effect.
        periods_per_age_group: Only for data whose ages and years are labels, not years.

    It also takes ``hyperpriors``, ``rates``, ``method``, ``chains``, ``draws`` and ``warmup``.

    A fit has the extra tables ``age_effects``, ``period_effects``, ``cohort_effects``,
    ``hyperparameters``, ``criteria`` and ``predictive_deviance``.

    Examples:
        >>> panel = yc.denmark(age_width=10).select(sexes="male", years=(2000, None))
        >>> yc.BayesAPC(cohort="none", draws=50).fit(panel, to=2020).to
        2020
    """

    age: Walk = "rw2"
    period: Walk = "rw2"
    cohort: Walk = "rw2"
    heterogeneity: Sequence[ScaleName] = ()
    overdispersion: bool = True
    likelihood: Literal["poisson", "binomial"] = "poisson"
    period_covariate: str | None = None
    cohort_covariate: str | None = None
    periods_per_age_group: int | None = None

    _HYPERPRIORS: ClassVar[dict[str, Hyperprior]] = {
        "age": GammaPrecision(1, 0.5),
        "period": GammaPrecision(1, 0.0005),
        "cohort": GammaPrecision(1, 0.0005),
        **{f"{scale}_heterogeneity": GammaPrecision(1, 0.0005) for scale in SCALES},
        "overdispersion": GammaPrecision(1, 0.05),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.heterogeneity
        is_empty = isinstance(given, list | tuple) and not given
        scales = () if is_empty else settings.choices("heterogeneity", given, SCALES)
        settings.assign(self, heterogeneity=scales)
        if self.periods_per_age_group is not None:
            width = settings.whole("periods_per_age_group", self.periods_per_age_group, least=1)
            settings.assign(self, periods_per_age_group=width)
        for name, text in self._covariates().items():
            formula = parse_formula(settings.text(f"{name}_covariate", text))
            if len(formula.terms) != 1 or "~" in text or getattr(self, name) == "none":
                raise YourcastError(
                    f"{name}_covariate is '{text}'.\nGive one term, such as a column's name, and "
                    f'make {name} "rw1" or "rw2".'
                )

    def _covariates(self) -> dict[str, str]:
        given = {"period": self.period_covariate, "cohort": self.cohort_covariate}
        return {scale: text for scale, text in given.items() if text is not None}

    def _formula(self) -> Formula:
        return parse_formula(" + ".join(["1", *self._covariates().values()]))

    def _likelihood(self) -> str:
        return self.likelihood

    def _strata(self, blocks: Sequence[Block]) -> Strata:
        return Strata(blocks, self.periods_per_age_group)

    def _wire(self, wiring: Wiring) -> None:
        wiring.add_intercepts()
        has_covariate = False
        for scale in SCALES:
            points = wiring.strata.scale(scale).points
            if (walk := getattr(self, scale)) != "none":
                effect = wiring.effect(scale, scale, walk_root(walk, points))
                by_cell, covariate = wiring.by_cell(effect, scale), self._covariate(scale, wiring)
                if covariate is None:
                    wiring.centre(effect, scale)
                has_covariate |= covariate is not None
                factor, unit = covariate or (1.0, np.inf)
                wiring.terms.append(Term(by_cell, scale=factor))
                if (text := self._covariates().get(scale)) and parse_formula(text).covariates:
                    wiring.slopes.append((text, Term(by_cell, scale=1 / unit)))
            if scale in self.heterogeneity:
                name, root = f"{scale}_heterogeneity", np.eye(len(points))
                effect = wiring.effect(name, scale, root, column="heterogeneity")
                wiring.terms.append(Term(wiring.by_cell(effect, scale)))
        if self.age == self.period == self.cohort == "rw2" and not has_covariate:
            wiring.level_cohorts(each_stratum=True)
        if self.overdispersion:
            wiring.add_overdispersion()

    def _covariate(self, scale: ScaleName, wiring: Wiring) -> tuple[Floats, float] | None:
        """``x / mean(x)`` and the mean, over the fitted periods or cohorts (section 3.4)."""
        if (text := self._covariates().get(scale)) is None:
            return None
        strata, formula = wiring.strata, parse_formula(text)
        grid = without_future_outcome(formula, strata.grid, strata.blocks[0].through)
        build_design(formula, grid, np.array([strata.first]), linked=False)  # For its checks.
        values = np.where(strata.covered, evaluate(formula.terms[0], grid, strata.covered), 0)
        if np.isnan(values).all(where=strata.covered) or not np.ptp(values[..., strata.covered]):
            text = f"{text} is left out where it is missing or constant"
            wiring.notes.append(Note(text, (strata.name,)))
            return None
        if np.isnan(values).any() or values.min() < 0:
            place = grid.describe(*np.argwhere(~(values >= 0))[0])
            raise YourcastError(
                f"{text} is missing or negative for {place}.\nThe {scale} effect is multiplied by "
                "it, so it needs a value of zero or more in every cell.",
                kind="lacking covariate",
                places=[place],
            )
        places = np.broadcast_to(strata.scale(scale).index, strata.fitted.shape)[strata.fitted]
        mean = float(np.average(values[0, strata.fitted], weights=1 / np.bincount(places)[places]))
        return values / mean, mean

    def _description(self) -> dict[str, str]:
        times = {scale: f" times {text}" for scale, text in self._covariates().items()}
        parts = [
            f"{scale} {walk.upper()}{times.get(scale, '')}"
            for scale in SCALES
            if (walk := getattr(self, scale)) != "none"
        ]
        parts += [f"{scale} heterogeneity" for scale in self.heterogeneity]
        return {
            "Model": f"Bayesian age-period-cohort, {self.likelihood} likelihood",
            "Effects": ", ".join(parts + ["overdispersion"] * self.overdispersion),
        }
