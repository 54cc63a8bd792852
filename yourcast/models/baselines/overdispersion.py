"""Splitting residuals into the noise of counting and the rest."""

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.response import FEWEST_DEATHS, Response


def beyond_counting(variance: Floats, response: Response) -> Floats:
    """The sd, (C, A, 1), that a residual ``variance`` leaves after ``log(1 + 1/mean deaths)``."""
    if response.counts is not None:
        years = np.maximum(response.observed.sum(axis=-1, keepdims=True), 1)
        deaths = np.nansum(response.counts, axis=-1, keepdims=True) / years
        variance = variance - np.log1p(1 / np.maximum(deaths, FEWEST_DEATHS))
    return np.sqrt(np.maximum(variance, 0))
