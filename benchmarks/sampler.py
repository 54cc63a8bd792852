"""Effective draws a second on transport accidents, against the book's own sampler.

The baseline draws one cross section at a time (eq. 9.16), then σ (eq. 9.13), then each θ given the
coefficients. Eq. 9.14 does that for a single prior. For overlapping priors it leads to another
posterior than yourcast's, so the baseline is also run with a Metropolis step in its place.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from arviz_stats.base import array_stats
from scipy.linalg import cholesky
from timing import best_time, reference_run, verdict

import yourcast as yc
from yourcast.fit import results_of
from yourcast.inference.regressions.modes import Start, find_starts
from yourcast.models.base import study_of
from yourcast.models.girosi_king.problem import Problem, split

CHAINS, DRAWS, WARMUP = 4, 1000, 300
Update = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def held(_: Problem) -> Update:
    return lambda weights, roughness, rng: weights


def equation_9_14(problem: Problem) -> Update:
    hyper = problem.hierarchy.weight_prior
    shape = hyper.shape[0] + np.array([prior.rank.sum() for prior in problem.priors]) / 2
    return lambda weights, roughness, rng: rng.gamma(shape) / (hyper.rate[0] + roughness / 2)


def metropolis(problem: Problem) -> Update:
    model = problem.hierarchy
    parts, pins = (
        np.array([part.dense() for part in model.prior_parts]),
        np.diag(model.pins.ravel()),
    )

    def log_density(weights: np.ndarray, roughness: np.ndarray) -> float:
        normaliser = np.log(cholesky(np.tensordot(weights, parts, 1) + pins).diagonal()).sum()
        return model.weight_prior.log_density(weights)[0] + normaliser - weights @ roughness / 2

    def update(weights: np.ndarray, roughness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        proposal = weights * np.exp(rng.normal(0, 0.2, len(weights)))
        ratio = log_density(proposal, roughness) - log_density(weights, roughness)
        return proposal if np.log(rng.uniform()) < ratio else weights

    return update


def book_chain(
    problem: Problem, start: Start, update: Update, rng: np.random.Generator
) -> list[np.ndarray]:
    model, centre = problem.hierarchy, problem.conditional
    sections, terms = centre.sigma.size, centre.regression.active.shape[-1]
    matrices = np.array([matrix.dense() for matrix in model.penalty_matrices])
    gram = centre.regression.gram.reshape(sections, terms, terms)
    moment = centre.regression.project(centre.regression.response).reshape(sections, terms)

    coefficients = model.at(start.noise, start.weights).posterior().mean
    beta, noise, weights = coefficients.reshape(-1), start.noise, start.weights[0]
    kept = []
    for _ in range(WARMUP + DRAWS):
        prior, precision = np.tensordot(weights, matrices, 1), (noise / centre.sigma**2).ravel()
        for i in range(sections):
            own = slice(i * terms, (i + 1) * terms)
            beta[own] = 0
            covariance = np.linalg.inv(precision[i] * gram[i] + prior[own, own])
            mean = covariance @ (precision[i] * moment[i] - prior[own] @ beta)
            beta[own] = mean + np.linalg.cholesky(covariance) @ rng.normal(size=terms)
        shape, rate = model.noise_posterior(coefficients)
        noise = rng.gamma(shape) / rate
        weights = update(weights, matrices @ beta @ beta, rng)
        kept.append(coefficients.copy())
    return kept[WARMUP:]


def worst_cell(
    name: str, seconds: float, problem: Problem, draws: np.ndarray
) -> tuple[float, float]:
    future = problem.basis.log_rates(draws)[..., problem.block.grid.years > problem.block.through]
    by_cell = np.moveaxis(future.reshape(CHAINS, DRAWS, -1), -1, 0)
    rhat, ess = array_stats.rhat(by_cell).max(), array_stats.ess(by_cell).min()
    print(f"  {name:14} {seconds:5.1f} s, R-hat {rhat:.3f}, ESS {ess:4.0f}, {ess / seconds:.1f}/s")
    return rhat, ess / seconds


def compare(model: yc.Gibbs, panel: yc.Panel, baselines: list[Callable[[Problem], Update]]) -> bool:
    """The verdict is on the first baseline, which has the same posterior."""
    (problem,) = split(*study_of(model, panel, None, None))
    seconds, fit = best_time(lambda: model.fit(panel, jobs=1), 1)
    rhat, ours = worst_cell(
        "yourcast", seconds, problem, results_of(fit).surfaces[0].paths.coefficients
    )
    # Each baseline starts, free of charge, where it does best: near its own posterior's peak.
    peaks, ratios = find_starts(problem.hierarchy, CHAINS), []
    stated = [Start(peak.noise**0, peak.weights**0) for peak in peaks]

    def chains(update: Update, starts: list[Start]) -> np.ndarray:
        rng = np.random.default_rng(0)
        return np.concatenate([book_chain(problem, start, update, rng) for start in starts])

    for baseline in baselines:
        starts = stated if baseline is equation_9_14 else peaks
        seconds, draws = best_time(partial(chains, baseline(problem), starts), 1)
        ratios.append(ours / worst_cell(baseline.__name__, seconds, problem, draws)[1])
        print(f"    yourcast gives {ratios[-1]:.0f} times as many")
    return verdict(ratios[0], 20) and rhat < 1.01


def main() -> bool:
    run = reference_run(__doc__, "transport_joint")
    panel, stated = yc.read(run.data, run.neighbours), run.model.priors
    lengths = {"chains": CHAINS, "draws": DRAWS, "warmup": WARMUP}
    free = yc.Gibbs(run.model.formula, stated, mean_profile=run.model.mean_profile, **lengths)
    print("θ as stated, σ free")
    first = compare(replace(free, priors=[replace(p, sd_sd=0) for p in stated]), panel, [held])
    print("θ and σ free")
    return compare(free, panel, [metropolis, equation_9_14]) and first


if __name__ == "__main__":
    sys.exit(not main())
