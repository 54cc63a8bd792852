"""The mean age profile, on which the priors are centred (Girosi and King 2008, section 5.2.4)."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from yourcast import settings
from yourcast.design.response import FEWEST_DEATHS
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.models.blocks import Block

MeanProfile = Literal["estimated", "zero"] | Mapping[int, float]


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
