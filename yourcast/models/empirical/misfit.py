"""How far a model that forgets old years strays from them."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from yourcast.arrays import LARGEST_LOG, Floats
from yourcast.design.response import Response

YEAR_BANDWIDTH = 2.0


def squared_misfit(response: Response, log_rate: Floats) -> Floats:
    """Of the mean residual over nearby years, less what counting explains, (C, A, T)."""

    def nearby(values: Floats | float, bandwidth: float = YEAR_BANDWIDTH) -> Floats:
        """Sums in which a year itself has the weight one."""
        known = np.where(response.observed & np.isfinite(log_rate), values, 0.0)
        return gaussian_filter1d(known, bandwidth, mode="constant") * np.sqrt(2 * np.pi) * bandwidth

    if response.counts is None or response.exposure is None:
        return (nearby(response.values - log_rate) / nearby(1.0).clip(1)) ** 2
    expected = np.exp(log_rate.clip(max=LARGEST_LOG)) * response.exposure
    deaths, fitted = nearby(response.counts) + 0.5, nearby(expected) + 0.5
    counting = nearby(expected, YEAR_BANDWIDTH / np.sqrt(2)) / fitted**2
    return (np.log(deaths / fitted) ** 2 - counting).clip(0)
