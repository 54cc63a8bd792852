"""Poisson and negative binomial deaths, in place of normal log rates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.laplace import TOLERANCE, Counts, NoMode, find_mode
from yourcast.inference.matrices.cholesky import factorise
from yourcast.inference.regressions.gaussian import LinearModel
from yourcast.messages import Note
from yourcast.models.blocks import Block

Likelihood = Literal["normal", "poisson", "negative-binomial"]

OVERDISPERSION_TOLERANCE = 1e-5  # On the root of the dispersion, which is an sd of log rates.
MOST_ROUNDS = 200
ROUGH_TOLERANCE = 0.02  # On that root and on log rates. It is enough to compare candidates.


@dataclass(frozen=True)
class Laplace:
    """The normal model that matches the posterior at its mode. ``dispersion`` is (C, 1, 1)."""

    model: LinearModel
    dispersion: Floats
    notes: tuple[Note, ...]


def approximate(
    model: LinearModel, block: Block, profile: Floats, likelihood: Likelihood, rough: bool
) -> Laplace:
    """``model`` has the design, the priors and the observations' weights, and a σ of 1."""
    deaths, exposure = block.response.counts, block.response.exposure
    assert deaths is not None
    assert exposure is not None
    counts = Counts.of(deaths, exposure * np.exp(profile)[:, None], model.regression.weights)
    notes = []
    if (unbounded := _unbounded(model, counts)).any():
        exposed = counts.exposure * (counts.weights > 0)
        shares = exposed / np.where(unbounded, exposed.sum(axis=-1), np.inf)[..., None]
        counts = replace(counts, deaths=counts.deaths + FEWEST_DEATHS * shares)
        text = "With too few deaths to hold a level and trend, half a death is shared among years"
        notes.append(Note(text, block.grid.places(unbounded), serious=True))

    solve = partial(_solve, model, not rough)
    tolerance, settled = (ROUGH_TOLERANCE,) * 2 if rough else (TOLERANCE, OVERDISPERSION_TOLERANCE)
    dispersion = np.zeros((len(deaths), 1, 1))
    mode = find_mode(counts, solve, tolerance=tolerance)
    if likelihood == "poisson":
        return Laplace(mode.solution, dispersion, tuple(notes))
    measured = counts.weights.any(axis=(1, 2))
    for _ in range(MOST_ROUNDS):
        variance = model.regression.prediction_sd(mode.solution.posterior().covariance) ** 2
        previous, dispersion = dispersion, counts.dispersion(mode.log_rate, variance, axis=(1, 2))
        dispersion[~measured] = dispersion[measured].mean()
        mode = find_mode(counts, solve, dispersion, mode.log_rate, tolerance)
        moving = np.abs(np.sqrt(dispersion) - np.sqrt(previous)) > settled
        if not moving.any():
            return Laplace(mode.solution, dispersion, tuple(notes))
    raise NoMode(np.broadcast_to(moving, deaths.shape))


def _solve(
    model: LinearModel, refine: bool, response: Floats, weights: Floats
) -> tuple[Floats, LinearModel]:
    model = replace(model, regression=replace(model.regression, response=response, weights=weights))
    return model.regression.predict(model.mean(factorise(model.precision()), refine=refine)), model


def _unbounded(model: LinearModel, counts: Counts) -> Mask:
    """The cross sections, (C, A), whose rates could fall without limit in years with no deaths.

    They cannot, if the priors and the cells that have deaths determine every coefficient.
    """
    with_deaths = replace(model.regression, weights=counts.weights * (counts.deaths > 0))
    sparse = with_deaths.least_squares()[1] < with_deaths.active.sum(axis=-1)
    if sparse.any():
        sparse &= replace(model, regression=with_deaths).undetermined()
    if sparse.any():
        model.posterior()  # Raises if it is observations that are lacking, not deaths.
    return sparse & counts.weights.any(axis=-1)
