"""The noise σ of each cross section, for the conditional MAP."""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.design.response import FEWEST_DEATHS
from yourcast.errors import YourcastError
from yourcast.inference.regression import Regression
from yourcast.messages import Note
from yourcast.models.blocks import Block

MOST_LOG_DEATHS = 40.0
# Keeps the weights finite where least squares fits a response exactly.
LEAST_RELATIVE_SIGMA = 1e-6


@dataclass(frozen=True)
class Noise:
    """``sigma``, and the part of it that is due to counting, both (C, A)."""

    sigma: Floats
    counting: Floats
    notes: tuple[Note, ...] = ()

    def beyond_counting(self, sigma: Floats) -> Floats:
        return np.sqrt(np.maximum(sigma**2 - self.counting**2, 0))


def estimate_noise(block: Block, regression: Regression, profile: Floats, covered: Mask) -> Noise:
    """``σ = p + max(mean(r) − mean(p), 0)``, with the means over an area's ages, as R YourCast.

    ``r`` is the residual sd of least squares, and ``p`` the mean over years of
    ``sqrt(log(1 + 1/d))`` at its fitted deaths ``d``. A cross section with no more observations
    than independent terms has no residual. It stays out of the means, and takes ``d`` from its
    mean rate. An area with only such cross sections takes the mean excess of those linked with it.
    """
    coefficients, rank = regression.least_squares()
    count, weights = regression.observations, regression.weights
    informative = count > rank
    fitted = regression.predict(coefficients)
    squares = (weights * (regression.response - fitted) ** 2).sum(axis=-1)
    residual_sd = np.sqrt(squares / np.maximum(count - 1, 1))

    counting = np.zeros_like(residual_sd)
    if (exposure := block.response.exposure) is not None:
        level = _mean(regression.response, weights > 0)
        log_rate = np.where(informative[..., None], fitted, level[..., None]) + profile[:, None]
        log_deaths = (log_rate + np.log(exposure)).clip(np.log(FEWEST_DEATHS), MOST_LOG_DEATHS)
        counting = _mean(np.sqrt(np.log1p(np.exp(-log_deaths))), ~np.isnan(exposure) & covered)

    excess = np.maximum(_mean(residual_sd - counting, informative), 0)
    measured = informative.sum(axis=-1) > 0
    if block.graph:
        excess[~measured] = _mean(excess, measured)
    unmeasured = ~measured & count.any(axis=-1) & (block.graph is None or not measured.any())
    if unmeasured.any() and exposure is None:
        raise YourcastError(
            f"{block.grid.places(unmeasured)[0]} has no more observations than terms, so its noise "
            "cannot be estimated.\nUse fewer terms or more years."
        )
    text = "With no more observations than terms, the noise is taken to be that of counting alone"
    notes = (Note(text, block.grid.places(unmeasured), serious=True),) if unmeasured.any() else ()
    floor = LEAST_RELATIVE_SIGMA * (np.abs(regression.response).max(axis=(1, 2)))
    sigma = counting + excess[:, None]
    if exposure is None:
        sigma = np.maximum(sigma, floor[:, None])
    return Noise(np.where(sigma > 0, sigma, LEAST_RELATIVE_SIGMA), counting, notes)


def _mean(values: Floats, kept: Mask) -> Floats:
    """The mean over the last axis of the values kept, or zero if none is."""
    return np.where(kept, values, 0).sum(axis=-1) / np.maximum(kept.sum(axis=-1), 1)
