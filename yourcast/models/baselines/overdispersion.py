"""Splitting residuals into the noise of counting and the rest."""

import numpy as np
from scipy.ndimage import convolve1d

from yourcast.arrays import Floats
from yourcast.design.response import FEWEST_DEATHS, Response

YEARS_AVERAGED = 5


def counting_variance(response: Response) -> Floats:
    """That of each observed log rate, (C, A, T), from the mean deaths of the years around it."""
    assert response.counts is not None
    deaths, years = (
        convolve1d(values, np.ones(YEARS_AVERAGED), mode="constant")
        for values in (np.nan_to_num(response.counts), response.observed.astype(float))
    )
    return response.observed * _of_log_count(deaths / np.maximum(years, 1))


def beyond_counting(variance: Floats, response: Response) -> Floats:
    """The sd, (C, A, 1), that a residual ``variance`` leaves after ``log(1 + 1/mean deaths)``."""
    if response.counts is not None:
        years = np.maximum(response.observed.sum(axis=-1, keepdims=True), 1)
        deaths = np.nansum(response.counts, axis=-1, keepdims=True) / years
        variance = variance - _of_log_count(deaths)
    return np.sqrt(np.maximum(variance, 0))


def _of_log_count(mean: Floats) -> Floats:
    return np.log1p(1 / np.maximum(mean, FEWEST_DEATHS))
