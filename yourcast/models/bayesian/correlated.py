"""The correlated multivariate age-period-cohort model (Riebler, Held and Rue 2012)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from yourcast import settings
from yourcast.data.labels import LABELS
from yourcast.design.lexis import SCALES
from yourcast.inference.effects.hyperpriors import FisherZ, GammaPrecision, Hyperprior
from yourcast.inference.effects.predictor import Term
from yourcast.messages import Note, YourcastError, suggestion
from yourcast.models.bayesian.family import BayesianFamily, Rates
from yourcast.models.bayesian.posterior import SampledPosterior
from yourcast.models.bayesian.strata import Strata
from yourcast.models.bayesian.summaries import summarised
from yourcast.models.bayesian.wiring import Wiring
from yourcast.models.blocks import Block
from yourcast.panel import Panel
from yourcast.priors.derivatives import walk_root
from yourcast.results.surface import Surface, Table

Sharing = Literal["correlated", "separate", "shared", "none"]


@dataclass(frozen=True, kw_only=True)
class CorrelatedAPC(BayesianFamily):
    """``log λ_atr = μ_r + θ_ar + φ_tr + ψ_kr + z_atr`` for strata ``r``, fitted together.

    Where one stratum lacks years that the others have, they are imputed. By default the rates
    include ``z``, through which an epidemic seen in one stratum reaches another.

    Attributes:
        strata: Which of ``"area"``, ``"sex"`` and ``"cause"`` makes the strata. By default, the
            first with several values. Each combination of the other two is fitted apart.
        age: Whether the strata's ``θ`` are ``"correlated"``, ``"separate"`` (independent, with one
            precision) or ``"shared"`` (the same), or ``"none"`` for no such effect.
        period: The same for ``φ``.
        cohort: The same for ``ψ``.
        overdispersion: The same for ``z``, which cannot be shared.
        walk: The order of the effects' random walks.
        correlation_precision: That of the normal prior on each correlation's Fisher z.
        reference: The stratum to which relative risks compare the others. By default, the first.

    It also takes ``hyperpriors``, ``rates``, ``method``, ``chains``, ``draws`` and ``warmup``.

    A fit has the extra tables of `BayesAPC`, and ``relative_risks``.

    Examples:
        >>> panel = yc.denmark(age_width=10).select(ages=(50, None), years=(1995, None))
        >>> yc.CorrelatedAPC().fit(panel, to=2015).model.strata
        'sex'
    """

    strata: Literal["area", "sex", "cause"] | None = None
    age: Sharing = "correlated"
    period: Sharing = "correlated"
    cohort: Sharing = "correlated"
    overdispersion: Literal["correlated", "separate", "none"] = "correlated"
    walk: Literal["rw1", "rw2"] = "rw2"
    correlation_precision: float = 0.2
    reference: str | None = None
    rates: Rates = "realised"

    _HYPERPRIORS: ClassVar[dict[str, Hyperprior]] = {
        **dict.fromkeys(SCALES, GammaPrecision(1, 0.00005)),
        "overdispersion": GammaPrecision(1, 0.005),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strata is not None:
            settings.choice("strata", self.strata, LABELS)
        settings.positive("correlation_precision", self.correlation_precision)
        settings.optional(settings.text, "reference", self.reference)

    def _resolved(self, panel: Panel) -> Self:
        labels = dict(zip(LABELS, (panel.areas, panel.sexes, panel.causes), strict=True))
        varying = (name for name in LABELS if len(labels[name]) > 1)
        strata: Any = self.strata or next(varying, "area")
        if self.reference not in (None, *labels[strata]):
            raise YourcastError(
                f"reference is '{self.reference}', but no {strata} has that name. "
                f"{suggestion(self.reference, labels[strata])}"
            )
        return replace(self, strata=strata)

    def _joined(self) -> tuple[str, ...]:
        return (self.strata,) if self.strata else LABELS

    def _strata(self, blocks: Sequence[Block]) -> Strata:
        """With the reference first."""
        ordered = sorted(blocks, key=lambda b: (self._label(b) != self.reference, self._label(b)))
        return Strata(ordered)

    def _label(self, block: Block) -> str:
        grid = block.grid
        return {"sex": grid.sex, "cause": grid.cause}.get(self.strata or "area", grid.areas[0])

    def _wire(self, wiring: Wiring) -> None:
        strata, count = wiring.strata, len(wiring.strata.blocks)
        for block in strata.blocks:
            assert block.response.counts is not None
            if not np.nansum(block.response.counts):
                raise YourcastError(
                    f"{block.grid.describe(0)} has no deaths in the fitted years, so its level is "
                    "unknown.\nLeave it out, or use the model auto, which borrows levels too.",
                    kind="no deaths",
                    places=[block.grid.describe(0)],
                )
        if count == 1:
            text = f"There is no other {self.strata} to borrow from"
            wiring.notes.append(Note(text, (strata.name,)))
        if self.reference not in (None, self._label(strata.blocks[0])):
            text = f"Without {self.reference}, relative risks are to the first stratum"
            wiring.notes.append(Note(text, (strata.grid.describe(0),), serious=True))

        def correlation(sharing: str) -> FisherZ | None:
            wanted = sharing == "correlated" and count > 1
            return FisherZ(self.correlation_precision) if wanted else None

        wiring.add_intercepts()
        for scale in SCALES:
            if (sharing := getattr(self, scale)) != "none":
                root = walk_root(self.walk, strata.scale(scale).points)
                copies, prior = 1 if sharing == "shared" else count, correlation(sharing)
                effect = wiring.effect(scale, scale, root, strata=copies, correlation=prior)
                wiring.centre(effect, scale)
                wiring.terms.append(Term(wiring.by_cell(effect, scale)))
        sharings = {self.age, self.period, self.cohort}
        if self.walk == "rw2" and "none" not in sharings:
            wiring.level_cohorts(each_stratum="shared" not in sharings)
        if self.overdispersion != "none":
            wiring.add_overdispersion(correlation(self.overdispersion))

    def _with_extras(self, posterior: SampledPosterior) -> list[Surface]:
        return [
            replace(surface, extras=self._with_risks(surface, posterior, stratum))
            for stratum, surface in enumerate(posterior.surfaces())
        ]

    def _with_risks(
        self, surface: Surface, posterior: SampledPosterior, stratum: int
    ) -> dict[str, Table]:
        """Relative risks by cell and, where they are identified, along each scale."""
        wiring, extras = posterior.wiring, dict(surface.extras)
        ratios = np.exp(posterior.log_rates[:, stratum] - posterior.log_rates[:, 0])
        risks = summarised("relative_risk", ratios)
        extras["relative_risks"] = Table(surface.cells, risks, surface.covered)
        if not {self.age, self.period, self.cohort} & {"shared", "none"}:
            return extras
        assert wiring.intercepts is not None
        intercepts = posterior.effects[:, wiring.intercepts[..., 0]]
        for scale, shown in wiring.shown.items():
            levels = intercepts + posterior.effects[:, shown["effect"]]
            table = extras[f"{scale}_effects"]
            risks = summarised("relative_risk", np.exp(levels[:, stratum] - levels[:, 0]))
            extras[f"{scale}_effects"] = replace(table, columns={**table.columns, **risks})
        return extras

    def _description(self) -> dict[str, str]:
        parts = {name: getattr(self, name) for name in (*SCALES, "overdispersion")}
        return {
            "Model": f"Correlated age-period-cohort, with a stratum for each {self.strata}",
            "Effects": ", ".join(f"{name} {how}" for name, how in parts.items() if how != "none"),
        }
