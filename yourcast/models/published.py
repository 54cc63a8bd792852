"""Fitting any model to deaths that were hidden in ranges, or registered only in part."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.labels import LEAST, MOST, REGISTERED, REGISTERED_SD, UNLABELLED, describe
from yourcast.design.hidden import hidden_among, registered_range
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.censoring import equivalent_counts
from yourcast.messages import noted
from yourcast.models.blocks import Block, Study
from yourcast.parallel import Workers
from yourcast.results.registration import with_registration_error
from yourcast.results.surface import Surface

Surfaces = Callable[[Study, Workers], list[Surface]]
Takes = Literal["log rates", "counts", "ranges"]
MOST_REFITS = 12
# By how much the fitted deaths of hidden cells may still move on average: a share, and some sds.
SETTLED_CHANGE, SETTLED_SDS = 0.005, 0.2


def surfaces_of_hidden(
    fit: Surfaces, takes: Takes, study: Study, workers: Workers
) -> list[Surface]:
    surfaces = fit(study, workers)
    hidden = [b for b in study.blocks if hidden_among(b.grid, b.response.weights > 0).any()]
    places = [describe(UNLABELLED, block.grid.sex, block.grid.cause) for block in hidden]
    text = (
        "All deaths are hidden in ranges from zero, so the data say only that these rates are low"
    )
    study.notes.extend(noted(text, (place for block in hidden for place in _unbounded(block))))
    if hidden and takes == "counts":
        surfaces, settled = _by_ranges(fit, study, workers, surfaces)
        text = "The estimates of hidden counts did not settle, so widen the groups or use auto for"
        study.notes.extend(noted(text, [] if settled else places))
    elif hidden and takes == "log rates":
        text = (
            "A model of log rates takes hidden counts as if they were known to be their rough "
            "estimates, which makes its intervals too narrow, so prefer auto for"
        )
        study.notes.extend(noted(text, places))
    return surfaces


def surfaces_of_registered(fit: Surfaces, study: Study, workers: Workers) -> list[Surface]:
    if REGISTERED not in study.blocks[0].grid.columns:
        return fit(study, workers)
    surfaces = [_with_noise_of_raising(surface, study) for surface in fit(study, workers)]
    if not any(np.nansum(block.grid.columns.get(REGISTERED_SD, 0)) for block in study.blocks):
        return surfaces
    # The fit is nearly linear in the log of completeness, so one refit shows what its error does.
    raised = fit(replace(study, blocks=list(map(_raised, study.blocks)), notes=[]), workers)
    return [with_registration_error(*pair) for pair in zip(surfaces, raised, strict=True)]


def _with_noise_of_raising(surface: Surface, study: Study) -> Surface:
    grid = next(b.grid for b in study.blocks if surface.grid.populations[0] in b.grid.populations)
    share = np.nan_to_num(grid.columns[REGISTERED][grid.cells_of(surface.grid)], nan=1)
    return replace(surface, dispersion=surface.dispersion / share)


def _unbounded(block: Block) -> list[str]:
    """The populations that have hidden counts, and are not known to have had any death."""
    grid, fitted = block.grid, block.response.weights > 0
    some = (np.fmax(grid.columns["deaths"], grid.columns[LEAST]) > 0) & fitted
    rows = hidden_among(grid, fitted).any(axis=(1, 2)) & ~some.any(axis=(1, 2))
    return [describe(*grid.populations[row]) for row in np.flatnonzero(rows)]


def _by_ranges(
    fit: Surfaces, study: Study, workers: Workers, surfaces: list[Surface]
) -> tuple[list[Surface], bool]:
    """Newton's method: each refit has the slope and curvature of the ranges' likelihood."""
    blocks, now = study.blocks, [_expected(block, surfaces) for block in study.blocks]
    for refit in range(MOST_REFITS):
        linear = list(map(_linearised, blocks, now))
        # Whole steps swing to and fro where a range is nearly certain, so later ones are halved.
        study = replace(
            study, blocks=list(map(_halfway, study.blocks, linear)) if refit > 1 else linear
        )
        # With the same random numbers each time, a sampler settles too.
        surfaces = fit(replace(study, notes=[]), workers.keyed(blocks[0].grid.populations[0]))
        old, now = np.concatenate(now), [_expected(block, surfaces) for block in blocks]
        new = np.concatenate(now)
        sds = np.concatenate([_in_hidden(block, surfaces, "log_rate_sd") for block in blocks])
        if np.nansum(np.abs(new - old)) <= np.nansum(old * (SETTLED_CHANGE + SETTLED_SDS * sds)):
            return surfaces, True
    return surfaces, False


def _expected(block: Block, surfaces: Sequence[Surface]) -> Floats:
    exposure = np.broadcast_to(block.grid.columns.get("exposure", 1), block.grid.shape)
    hidden = hidden_among(block.grid, block.response.weights > 0)
    return np.exp(_in_hidden(block, surfaces, "log_rate")) * exposure[hidden]


def _in_hidden(block: Block, surfaces: Sequence[Surface], name: str) -> Floats:
    """The surfaces' values in a block's hidden cells, or NaN where the model leaves a cell out."""
    grid, values = block.grid, np.full(block.grid.shape, np.nan)
    for surface in (own for own in surfaces if own.grid.populations[0] in grid.populations):
        values[grid.cells_of(surface.grid)] = np.where(
            surface.covered, getattr(surface, name), np.nan
        )
    return values[hidden_among(grid, block.response.weights > 0)]


def _linearised(block: Block, means: Floats) -> Block:
    response, hidden = block.response, hidden_among(block.grid, block.response.weights > 0)
    if not hidden.any():
        return block
    least, most, share = registered_range(block.grid, hidden)
    counts, weights = _counts(block).copy(), response.weights.copy()
    means = np.where(means > 0, means, counts[hidden])
    equivalent, precision = equivalent_counts(least, most, means * share, counts[hidden] * share)
    counts[hidden] = equivalent / share
    weights[hidden] *= precision
    return _with_counts(replace(block, response=replace(response, weights=weights)), counts)


def _halfway(old: Block, new: Block) -> Block:
    """The mean of their log likelihoods."""
    before, after = old.response.weights, new.response.weights
    share = np.divide(after, before + after, out=np.zeros(after.shape), where=after > 0)
    block = replace(new, response=replace(new.response, weights=(before + after) / 2))
    return _with_counts(block, _counts(old) + share * (_counts(new) - _counts(old)))


def _raised(block: Block) -> Block:
    """With the deaths that there would be if completeness were lower by one sd."""
    columns = block.grid.columns
    factor = np.exp(np.nan_to_num(columns[REGISTERED_SD] / columns[REGISTERED]))
    raised = {name: columns[name] * factor for name in columns.keys() & {"deaths", LEAST, MOST}}
    raised[REGISTERED] = columns[REGISTERED] / factor
    grid = replace(block.grid, columns={**columns, **raised})
    return _with_counts(replace(block, grid=grid), _counts(block) * factor)


def _counts(block: Block) -> Floats:
    """Without exposure, the deaths themselves are the response."""
    return block.response.values if block.response.counts is None else block.response.counts


def _with_counts(block: Block, counts: Floats) -> Block:
    response = block.response
    if response.counts is None:
        return replace(block, response=replace(response, values=counts))
    change = np.log(counts.clip(FEWEST_DEATHS) / response.counts.clip(FEWEST_DEATHS))
    return replace(
        block, response=replace(response, counts=counts, values=response.values + change)
    )
