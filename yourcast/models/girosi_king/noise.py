"""The noise σ of each cross section (Girosi and King 2008, section 6.5.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.regressions.penalty import Penalty
from yourcast.inference.regressions.regression import Regression
from yourcast.messages import Note, YourcastError, noted
from yourcast.models.blocks import Block

Variance = Literal[
    "pooled", "own", "mean-deaths", "fitted-deaths", "neighbour-deaths", "yearly-deaths"
]

MOST_LOG_DEATHS = 40.0
# Keeps the weights finite where least squares fits a response exactly.
LEAST_RELATIVE_SIGMA = 1e-6


@dataclass(frozen=True)
class Noise:
    """``sigma`` and the part of it due to counting, (C, A), and factors on each cell's weight."""

    sigma: Floats
    counting: Floats
    weights: Floats | float = 1.0
    notes: tuple[Note, ...] = ()

    def beyond_counting(self, sigma: Floats) -> Floats:
        return np.sqrt(np.maximum(sigma**2 - self.counting**2, 0))


@dataclass(frozen=True)
class NoiseEstimator:
    """Rules for σ that start from least squares in each cross section.

    A cross section with no more observations than independent terms has no residual. It stays out
    of every mean, and takes its expected deaths from its mean rate.
    """

    block: Block
    regression: Regression
    profile: Floats
    covered: Mask

    def estimate(self, variance: Variance, penalties: Sequence[Penalty]) -> Noise:
        if variance in ("pooled", "own"):
            return self._from_residuals(own=variance == "own")
        counts = self.block.response.counts
        if counts is None:
            raise YourcastError(
                f"variance = '{variance}' needs a response that is the log of a count over an "
                "exposure.\nUse 'pooled' or 'own'."
            )
        fitted = self._borrowed(penalties) if variance == "neighbour-deaths" else self._fitted
        expected = self._deaths(fitted)
        deaths = counts if variance == "mean-deaths" else expected
        typical = _mean(deaths, self._seen).clip(FEWEST_DEATHS)
        yearly = variance == "yearly-deaths"
        weights = np.where(self._seen, expected / typical[..., None], 1) if yearly else 1.0
        # Eq. 6.31, with σ* estimated for each area, and no less than Poisson noise.
        scale = _mean(self._residual_sd(weights) ** 2 * typical, self._informative).clip(1)
        return Noise(np.sqrt(scale[:, None] / typical), self.counting, weights)

    @cached_property
    def counting(self) -> Floats:
        """``p``: the mean over years of ``sqrt(log(1 + 1/d))``, at fitted deaths ``d``."""
        exposure = self.block.response.exposure
        if exposure is None:
            return np.zeros(self._informative.shape)
        by_year = np.sqrt(np.log1p(1 / self._deaths(self._fitted)))
        return _mean(by_year, ~np.isnan(exposure) & self.covered)

    def _from_residuals(self, *, own: bool) -> Noise:
        """``σ = p + max(mean(r) − mean(p), 0)`` over an area's ages, or else its ``own`` ``r``."""
        block, residual_sd = self.block, self._residual_sd()
        excess = np.maximum(_mean(residual_sd - self.counting, self._informative), 0)
        measured = self._informative.sum(axis=-1) > 0
        if block.graph:
            excess[~measured] = _mean(excess, measured)
        alone = block.graph is None or not measured.any()
        unmeasured = block.grid.places(~measured & self._seen.any(axis=(1, 2)) & alone)
        if unmeasured and block.response.exposure is None:
            raise YourcastError(
                f"{unmeasured[0]} has no more observations than terms, so its noise cannot be "
                "estimated.\nUse fewer terms or more years, or give sigma.",
                kind="too few years",
                places=unmeasured[:1],
            )
        least = LEAST_RELATIVE_SIGMA * np.abs(self.regression.response).max(axis=(1, 2))[:, None]
        sigma = self.counting + excess[:, None]
        if own:
            sigma = np.where(self._informative & (residual_sd > least), residual_sd, sigma)
        sigma = np.where(self.counting > 0, sigma, np.maximum(sigma, least))
        sigma = np.where(sigma > 0, sigma, LEAST_RELATIVE_SIGMA)
        text = "With no more observations than terms, the noise is taken to be that of counting"
        return Noise(sigma, self.counting, notes=tuple(noted(text, unmeasured)))

    @cached_property
    def _seen(self) -> Mask:
        return self.regression.weights > 0

    @cached_property
    def _least_squares(self) -> tuple[Floats, Mask]:
        coefficients, rank = self.regression.least_squares()
        return coefficients, self.regression.observations > rank

    @property
    def _informative(self) -> Mask:
        return self._least_squares[1]

    @cached_property
    def _level(self) -> Floats:
        return _mean(self.regression.response, self._seen)

    @cached_property
    def _fitted(self) -> Floats:
        fitted = self.regression.predict(self._least_squares[0])
        return np.where(self._informative[..., None], fitted, self._level[..., None])

    def _borrowed(self, penalties: Sequence[Penalty]) -> Floats:
        """The mean level of the ages and areas that the priors tie each cross section to."""
        known = self._seen.sum(axis=-1) > 0
        sums = np.zeros((2, *known.shape))
        for penalty in penalties:
            area_matrix = (penalty.area_root.T @ penalty.area_root).toarray()
            for ties, axis in [(-penalty.age_matrix, 2), (-area_matrix, 1)]:
                if (ties := ties.clip(0)).any():
                    both = np.stack([self._level * known, known]).swapaxes(axis, -1)
                    sums += (both @ ties / ties.max()).swapaxes(axis, -1)
        return np.divide(sums[0], sums[1], out=self._level.copy(), where=sums[1] > 0)[..., None]

    def _deaths(self, centred_log_rate: Floats) -> Floats:
        log_deaths = centred_log_rate + self.profile[:, None] + np.log(self.block.response.exposure)  # type: ignore[arg-type]
        return np.exp(log_deaths.clip(np.log(FEWEST_DEATHS), MOST_LOG_DEATHS))

    def _residual_sd(self, factors: Floats | float = 1.0) -> Floats:
        """``r``. Weights count only within a cross section, so that σ keeps its scale."""
        weights = self.regression.weights
        relative = weights / np.maximum(_mean(weights, self._seen), 1e-300)[..., None]
        reweighted = replace(self.regression, weights=relative * factors)
        errors = reweighted.squared_errors(self._least_squares[0])
        return np.sqrt(errors / np.maximum(self.regression.observations - 1, 1))


def _mean(values: Floats, kept: Mask) -> Floats:
    """The mean over the last axis of the values kept, or zero if none is."""
    return np.where(kept, values, 0).sum(axis=-1) / np.maximum(kept.sum(axis=-1), 1)
