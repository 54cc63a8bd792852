"""The columns of the forecast table."""

import numpy as np
from scipy.special import ndtri

from yourcast.arrays import Floats
from yourcast.results.surface import Surface, Table

TAILS = {"lower_80": 0.1, "upper_80": 0.9, "lower_95": 0.025, "upper_95": 0.975}
NEWTON_STEPS = 4
LARGEST_LOG = 700.0


def forecast_table(surface: Surface, *, is_logarithm: bool) -> Table:
    """``is_logarithm`` says whether the response is one, so that its exponential is a rate."""
    blank = np.array(np.nan)
    log_rate, sd = surface.log_rate, surface.log_rate_sd
    exposure = surface.observed.get("exposure", blank)

    def rate(z: float) -> Floats:
        return np.exp(np.minimum(log_rate + z * sd, LARGEST_LOG)) if is_logarithm else blank

    columns = {"deaths": blank, "exposure": blank, **surface.observed}
    columns |= {"log_rate": log_rate, "log_rate_sd": sd, "rate": rate(0)}
    columns |= {f"rate_{name}": rate(ndtri(tail)) for name, tail in TAILS.items()}
    columns["expected_deaths"] = columns["rate"] * exposure

    exposure = np.broadcast_to(exposure, log_rate.shape)
    exposed = (exposure > 0) & surface.covered
    centre = log_rate[exposed] + np.log(exposure[exposed])
    spread = np.hypot(sd, surface.extra_sd)[exposed]
    for name, tail in TAILS.items():
        columns[f"deaths_{name}"] = exposure * 0
        columns[f"deaths_{name}"][exposed] = count_quantile(tail, centre, spread)
    return Table(surface.cells, columns, surface.covered)


def count_quantile(probability: float, log_mean: Floats, log_sd: Floats) -> Floats:
    """A quantile of a Poisson count whose mean is lognormal.

    A count is at most ``x - 1`` exactly when a Gamma(x) variable exceeds its mean. On the log
    scale both have known cumulants, so a Cornish-Fisher expansion of their difference gives an
    equation for ``x``. The probability attained is within 0.005 of that asked for, and this is
    many times faster than a negative binomial's quantile function, which fits worse.
    """
    z = -ndtri(probability)
    variance = log_sd**2
    counting = 1 / (1 + np.exp(np.minimum(log_mean - z * log_sd, LARGEST_LOG)))
    log_x = log_mean - z * np.sqrt(variance + counting)
    log_x = np.logaddexp(log_x, np.log(0.5))
    for _ in range(NEWTON_STEPS):
        inverse = np.exp(-log_x.clip(0, LARGEST_LOG))
        mean_excess, second, third, fourth = _log_gamma_cumulants(inverse)
        total = variance + second
        sd = np.sqrt(total)
        skew, kurtosis = third / (total * sd), fourth / (total * total)
        quantile = z + (z**2 - 1) / 6 * skew + (z**3 - 3 * z) / 24 * kurtosis
        quantile -= (2 * z**3 - 5 * z) / 36 * skew * skew
        slope = (second + z * third / (2 * sd)) / inverse
        log_x = log_x.clip(0, LARGEST_LOG)
        log_x -= (log_x + mean_excess + sd * quantile - log_mean) / np.maximum(slope, 0.5)
    return np.ceil(np.expm1(log_x.clip(0, LARGEST_LOG)))


def _log_gamma_cumulants(inverse: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Of ``log(G / x)`` for ``G ~ Gamma(x)``, given ``1/x ≤ 1``: the polygamma functions.

    One step of their recurrence, then the series about ``x + 1/2``. SciPy's are far slower.
    """
    half = inverse / (1 + inverse / 2)
    inverse_2, half_2 = inverse * inverse, half * half
    return (
        np.log1p(inverse / 2) + half_2 / 24 - inverse,
        half * (1 - half_2 / 12) + inverse_2,
        -half_2 * (1 - half_2 / 4) - 2 * inverse * inverse_2,
        2 * half * half_2 + 6 * inverse_2 * inverse_2,
    )
