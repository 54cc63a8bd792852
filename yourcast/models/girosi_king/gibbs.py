"""The Girosi-King model, estimated by sampling its posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.regressions.modes import Start, find_starts
from yourcast.inference.regressions.sampler import Chain, sample
from yourcast.messages import Note, YourcastError, noted
from yourcast.models.base import check_sampler
from yourcast.models.blocks import Study
from yourcast.models.girosi_king.failures import explained
from yourcast.models.girosi_king.model import GirosiKingFamily, surface_of
from yourcast.models.girosi_king.paths import SampledPaths, TermCoefficients
from yourcast.models.girosi_king.problem import Problem
from yourcast.parallel import Workers
from yourcast.results.diagnostics import convergence, diagnose
from yourcast.results.intervals import TAILS
from yourcast.results.surface import Surface, Table

SWEEPS_PER_FIT = 10  # A sweep reuses what a whole MAP fit must build.
SWEEPS_PER_CLIMB = 200
MOST_KEPT_VALUES = 500_000_000
OVERRULED = 5


@dataclass(frozen=True, kw_only=True)
class Gibbs(GirosiKingFamily):
    """The full posterior of the Girosi-King model, with σ and θ unknown (the book's chapter 9).

    It takes the arguments of `GirosiKing` but ``estimator`` and ``likelihood``. The hyperpriors
    have as their means the σ and the sds that the conditional MAP uses; ``sigma_sd`` and each
    prior's ``sd_sd`` are their sds, and 0 holds either fixed.

    Attributes:
        chains: How many independent chains to run.
        draws: How many draws to keep from each.
        warmup: How many sweeps of each to spend on tuning, and discard.

    A fit has the tables of `GirosiKing`, as posterior means, and ``prior_sd`` and ``diagnostics``.

    Examples:
        >>> panel = yc.denmark(age_width=10).select(ages=(50, None), years=(1995, None))
        >>> fit = yc.Gibbs().fit(panel.select(sexes="male"), to=2020)
        >>> print((fit.diagnostics.rhat < 1.01).all())
        True
    """

    chains: int = 4
    draws: int = 1000
    warmup: int = 300

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sampler(self)

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        problems = self._hierarchical_problems(study)
        sections = sum(problem.block.grid.present.size for problem in problems)
        values = sections * (len(self._formula().terms) + 2) * self.chains * self.draws
        if values > MOST_KEPT_VALUES:
            raise YourcastError(
                f"{self.chains * self.draws:,} draws for {sections:,} cross sections would not fit "
                "in memory.\nSample fewer causes at a time, keep fewer draws, or use the MAP."
            )
        seconds = sum(problem.seconds for problem in problems) / SWEEPS_PER_FIT
        climbs = [partial(self._starts, problem) for problem in problems]
        starts = workers.run(climbs, seconds * SWEEPS_PER_CLIMB, "Starting")
        tasks = [
            partial(self._chain, problem, start, rng)
            for problem, own in zip(problems, starts, strict=True)
            for start, rng in zip(own, workers.streams(self.chains), strict=True)
        ]
        sweeps = self.chains * (self.warmup + self.draws)
        chains = iter(workers.run(tasks, seconds * sweeps, "Sampling"))
        gathered = [partial(_summarise, p, list(islice(chains, self.chains))) for p in problems]
        return workers.run(gathered, seconds * self.draws, "Summarising")

    def _starts(self, problem: Problem) -> list[Start]:
        problem = problem.fresh()
        with explained(problem):
            return find_starts(problem.hierarchy, self.chains)

    def _chain(self, problem: Problem, start: Start, rng: np.random.Generator) -> Chain:
        problem = problem.fresh()
        with explained(problem):
            return sample(problem.hierarchy, start, self.draws, self.warmup, rng)

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        lengths = f"{self.chains} of {self.draws:,} draws each, after {self.warmup:,} of warm-up"
        return {
            "Model": "Girosi-King, Gibbs sampler",
            **self._description(),
            "Chains": f"{lengths}\n{convergence(surfaces)}",
        }


def _summarise(problem: Problem, chains: Sequence[Chain]) -> Surface:
    problem = problem.fresh()
    centre, grid = problem.conditional, problem.block.grid
    coefficients = np.stack([chain.coefficients for chain in chains])
    sigma = centre.sigma / np.sqrt(np.stack([chain.noise for chain in chains]))
    weights = np.stack([chain.weights for chain in chains])
    stated = np.reshape([prior.sds for prior in problem.priors], (-1, len(grid.areas))).T
    sds = stated / np.sqrt(weights)

    pooled = coefficients.reshape(-1, *coefficients.shape[2:])
    mean = pooled.mean(axis=0)
    deviations = np.moveaxis(pooled - mean, 0, -1)
    thetas = [theta * weights.mean(axis=(0, 1))[:, [k]] for k, theta in enumerate(centre.thetas)]
    at_means = replace(centre, sigma=sigma.mean(axis=(0, 1)), thetas=thetas)
    surface = surface_of(problem, at_means, mean, deviations @ deviations.mT / (len(pooled) - 1))

    basis, tails = problem.design.basis, list(TAILS.values())
    by_area = [
        np.quantile(basis[area].mT @ np.moveaxis(pooled[:, area], 0, -1), tails, axis=-1)
        for area in range(len(basis))
    ]
    quantiles = np.stack(by_area, axis=1) + problem.profile[:, None]
    last_fitted = np.flatnonzero(grid.years <= problem.block.through)[-1]
    ends = {"last fitted": last_fitted, "last forecast": -1}
    watched = {
        f"{name} log rate": (coefficients * basis[..., t]).sum(axis=-1) for name, t in ends.items()
    }
    diagnostics, notes = diagnose(grid, watched | {"sigma": sigma, "prior sd": sds})
    learned = {"sd": sds.mean(axis=(0, 1)), "sd_sd": sds.std(axis=(0, 1))}
    sd_table = Table({"prior": np.arange(sds.shape[-1])}, learned)
    paths, effects = SampledPaths(problem.basis, pooled), surface.effects
    if effects:  # They must follow the sampler's paths, and not the normal ones.
        assert isinstance(effects.coefficients, TermCoefficients)
        effects = replace(effects, coefficients=replace(effects.coefficients, paths=paths))
    in_own_units = problem.coefficients(coefficients)
    return replace(
        surface,
        paths=paths,
        effects=effects,
        extras={**surface.extras, "prior_sd": sd_table, "diagnostics": diagnostics},
        notes=(*surface.notes, *notes, *_overruled(problem, learned["sd"])),
        quantiles=dict(zip(tails, quantiles, strict=True)),
        chains={"coefficients": in_own_units, "sigma": sigma, "prior_sd": sds},
    )


def _overruled(problem: Problem, sds: Floats) -> Iterator[Note]:
    """Warnings about the priors whose learned sds, (C, P), are far from the stated ones."""
    for bound, learned in zip(problem.priors, sds.T, strict=True):
        text = (
            f"The data overrule {bound.prior} with an sd over {OVERRULED} times as large "
            "(sd_sd = 0 would hold it)"
        )
        yield from noted(text, problem.block.grid.places(learned > OVERRULED * bound.sds))
