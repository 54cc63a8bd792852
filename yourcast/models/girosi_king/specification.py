"""The settings that every Girosi-King estimator shares."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, Self

import numpy as np

from yourcast import settings
from yourcast.design.formula import parse_formula
from yourcast.design.response import FEWEST_DEATHS, HalfLife, Observing
from yourcast.design.time_terms import BreakYears, checked_breaks
from yourcast.messages import YourcastError, listing
from yourcast.models.base import Model, require_known
from yourcast.models.blocks import Block
from yourcast.models.girosi_king.likelihood import Likelihood
from yourcast.models.girosi_king.noise import Variance
from yourcast.panel import Panel, data_of
from yourcast.priors.smooth import Smooth

MeanProfile = Literal["estimated", "zero"] | Mapping[int, float]


@dataclass(frozen=True)
class Specification(Model):
    """See `GirosiKing` for the attributes."""

    formula: str = "year"
    priors: Sequence[Smooth] | None = None
    _: KW_ONLY
    mean_profile: MeanProfile = "estimated"
    variance: Variance = "pooled"
    sigma: float | None = None
    sigma_sd: float | None = None
    sigma_by: Literal["cross-section", "age"] = "cross-section"
    weights: str | None = None
    add_half: bool = False
    breaks: BreakYears = ()
    break_slopes: bool = False
    half_life: HalfLife = None

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_formula(settings.text("formula", self.formula))
        if self.priors is not None:
            priors = tuple(settings.listed(self.priors))
            if not all(isinstance(prior, Smooth) for prior in priors):
                raise YourcastError(f"priors must be a list of Smooth, not {self.priors!r}.")
            settings.assign(self, priors=priors)
        settings.assign(
            self,
            mean_profile=checked_profile(self.mean_profile),
            sigma=settings.optional(settings.positive, "sigma", self.sigma),
            sigma_sd=settings.optional(settings.non_negative, "sigma_sd", self.sigma_sd),
            weights=settings.optional(settings.text, "weights", self.weights),
            breaks=checked_breaks(self.breaks),
            half_life=_checked_half_life(self.half_life),
        )
        if self.sigma is not None and self.variance != "pooled":
            raise YourcastError("sigma and variance both set the noise.\nGive only one of them.")

    def _resolved(self, panel: Panel) -> Self:
        require_known("breaks", self.breaks, "area", panel.areas)
        require_known("half_life", self.half_life, "cause", panel.causes)
        if self.priors is not None:
            return self
        formula = self._formula()
        over_ages = [Smooth(age=2, sd=0.3), Smooth(age=1, time=1, sd=0.2)]
        priors = over_ages if len(panel.ages) > 2 else []
        if formula.time_basis or any(term.text != "year" for term in formula.terms):
            priors.append(Smooth(time=2, sd=1.0))
        if (graph := data_of(panel).graph) and len(graph.edges):
            priors.append(Smooth(area=True, time=1, sd=0.1))
        return replace(self, priors=priors)

    def _observing(self) -> Observing:
        return Observing(self.weights, self.year_weights or {}, self.add_half, self.half_life)

    def _likelihood(self) -> Likelihood:
        return "normal"

    def _links_areas(self) -> bool:
        return any(prior.area for prior in self.priors or ())

    def _description(self) -> dict[str, str]:
        effect = "so the fitted rates describe the recent years, and not the early ones"
        return {
            "Formula": self.formula,
            "Priors": "\n".join(map(repr, self.priors or ())) or "none",
            "Profile": self.mean_profile if isinstance(self.mean_profile, str) else "given",
            "Half-life": f"{half_life_text(self.half_life)}, {effect}" if self.half_life else "",
        }


def _checked_half_life(half_life: object) -> HalfLife:
    if not isinstance(half_life, Mapping):
        return settings.optional(settings.positive, "half_life", half_life)
    return settings.FrozenMap(
        {str(c): settings.positive(f"The half_life of {c}", x) for c, x in half_life.items()}
    )


def half_life_text(half_life: HalfLife) -> str:
    if not half_life:
        return "none"
    if isinstance(half_life, Mapping):
        return ", ".join(f"{years:g} years for {cause}" for cause, years in half_life.items())
    return f"{half_life:g} years"


def checked_profile(profile: object) -> object:
    if isinstance(profile, str):
        return settings.choice("mean_profile", profile, ["estimated", "zero"])
    return settings.numbered("mean_profile", profile)


def profile_by_age(
    profile: MeanProfile, block: Block, *, from_totals: bool = False
) -> dict[int, float]:
    """The profile of a whole sex and cause.

    ``from_totals`` estimates it from each age's total deaths, which zero counts do not bias.
    """
    ages = block.grid.ages.tolist()
    if not isinstance(profile, str):
        if absent := [age for age in ages if age not in profile]:
            raise YourcastError(
                f"mean_profile has no value for age {listing(absent)}.\n"
                'Give one for every age group, or use "estimated".'
            )
        return dict(profile)
    years = block.response.observed.sum(axis=-1)
    areas = np.count_nonzero(years, axis=0)
    if profile == "zero" or not areas.any():
        return dict.fromkeys(ages, 0.0)
    area_means = np.nansum(block.response.values, axis=-1) / np.maximum(years, 1)
    known = areas > 0
    means = area_means.sum(axis=0)[known] / areas[known]
    deaths, exposure = block.response.counts, block.response.exposure
    if from_totals and deaths is not None and exposure is not None:
        totals = np.nansum([deaths, exposure * block.response.observed], axis=(1, 3))[:, known]
        means = np.log(np.maximum(totals[0], FEWEST_DEATHS) / totals[1])
    return dict(zip(ages, np.interp(ages, block.grid.ages[known], means).tolist(), strict=True))
