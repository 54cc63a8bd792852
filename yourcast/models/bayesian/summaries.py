"""Summaries of a Bayesian fit's draws: their quantiles, and scores of the fit."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.laplace import Counts
from yourcast.inference.likelihoods import LogNormal
from yourcast.models.blocks import Block
from yourcast.results.surface import Table


def summarised(name: str, draws: Floats) -> dict[str, Floats]:
    """The median, the sd and a 95% interval, over the first axis."""
    median, lower, upper = quantiles(draws, (0.5, 0.025, 0.975))
    sd = draws.std(axis=0)
    return {name: median, f"{name}_sd": sd, f"{name}_lower_95": lower, f"{name}_upper_95": upper}


def quantiles(draws: Floats, probabilities: Iterable[float]) -> list[Floats]:
    """Over the first axis. One sort is several times quicker than NumPy's partitions."""
    ordered = np.sort(np.moveaxis(draws, 0, -1).copy(), axis=-1)
    places = ((len(draws) - 1) * probability for probability in probabilities)
    return [
        ordered[..., int(place)] * (1 - place % 1) + ordered[..., int(np.ceil(place))] * (place % 1)
        for place in places
    ]


def criteria(counts: Counts, predictor: Floats, precision: Floats | None) -> dict[str, float]:
    """DIC, from draws of the predictor in the fitted cells, and of a `LogNormal`'s ``precision``.

    Deviance is measured from the saturated model, unless that depends on an unknown precision.
    """
    if isinstance(counts, LogNormal) and precision is not None:
        draws = replace(counts, precision=precision[:, None, None]).log_likelihood(predictor)
        plug_in = replace(counts, precision=precision.mean()).log_likelihood(predictor.mean(axis=0))
    else:
        draws = counts.log_likelihood(predictor) - counts.saturated()
        plug_in = counts.log_likelihood(predictor.mean(axis=0)) - counts.saturated()
    mean, at_mean = -2 * float(draws.mean(axis=0).sum()), -2 * float(plug_in.sum())
    return {"deviance": mean, "effective_parameters": mean - at_mean, "dic": 2 * mean - at_mean}


def predictive_deviance(block: Block, kind: type[Counts], predictor: Callable[[], Floats]) -> Table:
    """For each year with deaths that were not fitted. ``predictor`` gives (draws, A, T)."""
    deaths, exposure = (block.grid.columns[name][0] for name in ("deaths", "exposure"))
    unseen = ~block.response.observed[0] & (deaths >= 0) & (exposure > 0)
    years = unseen.any(axis=0)
    deviance = np.zeros((1, 0))
    if years.any():
        counts = kind.of(deaths[:, years], exposure[:, years], unseen[:, years] * 1.0)
        deviance = 2 * (counts.saturated() - counts.log_likelihood(predictor()[..., years])).sum(1)
    return Table({"year": block.grid.years[years]}, summarised("deviance", deviance))
