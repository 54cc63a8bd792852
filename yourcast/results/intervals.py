"""The columns of the forecast table."""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import digamma, expit, gammainccinv, ndtri, polygamma

from yourcast.arrays import LARGEST_LOG, Floats
from yourcast.results.surface import Surface, Table, overdispersion_sd

TAILS = {"lower_80": 0.1, "upper_80": 0.9, "lower_95": 0.025, "upper_95": 0.975}
NEWTON_STEPS = 4


def forecast_table(surface: Surface, *, is_logarithm: bool) -> Table:
    """``is_logarithm`` says whether the response is one, so that its exponential is a rate."""
    blank = np.array(np.nan)
    log_rate, sd = surface.log_rate, surface.log_rate_sd
    observed = surface.observed
    if surface.grid.nominal_counts:
        with np.errstate(divide="ignore"):
            response = np.log(observed["deaths"] / observed["exposure"])
        observed = {"response": np.where(np.isfinite(response), response, np.nan)}
    exposure = observed.get("exposure", blank)

    def rate(logarithm: Floats) -> Floats:
        return np.exp(np.minimum(logarithm, LARGEST_LOG)) if is_logarithm else blank

    columns = {"deaths": blank, "exposure": blank, **observed}
    columns |= {"log_rate": log_rate, "log_rate_sd": sd, "rate": rate(log_rate)}
    for name, tail in TAILS.items():
        columns[f"rate_{name}"] = rate(quantile_of(surface, tail))
    columns["expected_deaths"] = columns["rate"] * exposure

    exposure = np.broadcast_to(exposure, log_rate.shape)
    exposed = (exposure > 0) & surface.covered & ~np.isnan(sd)
    centre = log_rate[exposed] + np.log(exposure[exposed])
    spread = single_year_sd(surface, columns["expected_deaths"])[exposed]
    for name, tail in TAILS.items():
        columns[f"deaths_{name}"] = np.where(exposure == 0, 0, np.nan)
        columns[f"deaths_{name}"][exposed] = count_quantile(tail, centre, spread)
    own = {
        n: x for n, x in surface.columns.items() if not ("deaths" in n and "response" in observed)
    }
    return Table(surface.cells, columns | own, surface.covered)


def quantile_of(surface: Surface, tail: float) -> Floats:
    return surface.quantiles.get(tail, surface.log_rate + ndtri(tail) * surface.log_rate_sd)


def single_year_sd(surface: Surface, expected_deaths: Floats) -> Floats:
    """The sd of a single year's log rate: the posterior's, with overdispersion."""
    noise = overdispersion_sd(surface.extra_sd, surface.dispersion, expected_deaths)
    return np.hypot(surface.log_rate_sd, noise)


def columns_without_exposure(expected: Floats, spread: Floats) -> dict[str, Floats]:
    """`Surface.columns` for a model of deaths alone, whose ``log_rate`` is that of their number.

    ``spread`` is the sd of the log of a single year's expected deaths.
    """
    rates = ["log_rate", "log_rate_sd", "rate", *(f"rate_{name}" for name in TAILS)]
    columns = dict.fromkeys(rates, np.array(np.nan)) | {"expected_deaths": expected}
    some = expected > 0
    for name, tail in TAILS.items():
        columns[f"deaths_{name}"] = bounds = np.zeros(expected.shape)
        bounds[some] = count_quantile(tail, np.log(expected[some]), spread[some])
    return columns


def count_quantile(probability: float, log_mean: Floats, log_sd: Floats) -> Floats:
    """A quantile of a Poisson count whose mean is lognormal.

    A count is at most ``x - 1`` exactly when a Gamma(x) variable exceeds its mean, so ``x`` puts a
    quantile of ``log Gamma(x)`` plus a normal at ``log_mean``. That quantile's departure from the
    normal one is known exactly without the normal part, and with it shrinks as skewness does. The
    probability attained is within 0.005 of that asked for. A negative binomial's quantile function
    would fit worse and take many times longer.
    """
    z = -ndtri(probability)
    variance = log_sd**2
    counting = expit(z * log_sd - log_mean)
    log_x = np.logaddexp(log_mean - z * np.sqrt(variance + counting), np.log(0.5))
    for _ in range(NEWTON_STEPS):
        log_x = log_x.clip(0, LARGEST_LOG)
        root = np.exp(-log_x / 2)
        shift, spread, departure = (curve(root) for curve in _log_gamma_curves(probability))
        own_sd = spread * root
        sd = np.hypot(own_sd, log_sd)
        share = own_sd / sd
        quantile = log_x + shift * root**2 + sd * (z + departure * root * share**3)
        slope = spread**2 * (1 - z * share * own_sd / 2)
        log_x -= (quantile - log_mean) / np.maximum(slope, 0.5)
    return np.ceil(np.expm1(log_x.clip(0, LARGEST_LOG)))


@cache
def _log_gamma_curves(probability: float) -> list[Polynomial]:
    """Polynomials in ``u = x^-½``, since SciPy's special functions are too slow for every cell.

    For ``log(Gamma(x) / x)``, they give its mean over ``u²``, its sd over ``u``, and its
    standardised upper quantile less the normal one, over ``u``.
    """
    root = np.linspace(0.01, 1, 100)
    x = root**-2
    mean, sd = digamma(x), np.sqrt(polygamma(1, x))
    departure = (np.log(gammainccinv(x, probability)) - mean) / sd + ndtri(probability)
    curves = [(mean - np.log(x)) * x, sd / root, departure / root]
    return [Polynomial.fit(root, curve, deg=4).convert() for curve in curves]
