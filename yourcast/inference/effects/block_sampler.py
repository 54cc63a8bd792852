"""Exact MCMC for a latent Gaussian model, with all effects as one block.

The state is ``theta`` and the white noise from which the normal approximation at ``theta`` makes
the effects. A new ``theta`` thus carries the effects with it (Knorr-Held and Rue 2002). The noise
is renewed by a Gaussian proposal, which the gradient steers wherever the approximation errs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy import linalg

from yourcast.arrays import Floats
from yourcast.inference.effects.conditional import Point
from yourcast.inference.effects.latent import Conditional
from yourcast.inference.effects.nested import Draws, Integral, Peak
from yourcast.inference.effects.predictor import Predictor
from yourcast.inference.effects.whitening import Whitening
from yourcast.inference.metropolis import Proposal

QUARTER_TURN = np.pi / 2  # After which the noise is wholly new.
WANTED_ACCEPTANCE = 0.85
THETA_STEPS = 2
MOST_STEPS = 24
LEARNING_RATE = 0.15
LARGEST_GAP = 0.3  # Between means, in posterior sds.
LARGEST_RATIO = 1.3  # Of the widths of 80% intervals.
FEWEST_CHAINS, MOST_CHAINS = 2, 8
DRAWS, WARMUP = 250, 50


@dataclass(frozen=True)
class _State:
    theta: Floats
    given: Conditional
    whitening: Whitening
    noise: Floats
    point: Point
    log_density: float

    @classmethod
    def at(cls, peak: Peak, theta: Floats, noise: Floats) -> "_State":
        given, gaussian = peak.near(theta, again=True)
        whitening = Whitening(given.effects, gaussian)
        point = whitening.point(noise)
        return cls(theta, given, whitening, noise, point, given.log_density(point, gaussian))


def sample(integral: Integral, draws: int, warmup: int, rng: np.random.Generator) -> Draws:
    """One chain, from a random point of the approximation."""
    peak, thetas = integral.peak, integral.thetas
    centre = integral.shares @ thetas
    spread = (thetas - centre).T * integral.shares @ (thetas - centre) + 1e-4 * np.eye(len(centre))
    free = np.ones((1, len(centre)), dtype=bool)
    proposal = Proposal(centre[None], linalg.inv(spread)[None], free, warmup, rng)
    theta = thetas[rng.choice(len(thetas), p=integral.shares)]
    given, gaussian = peak.near(theta)
    state = _State.at(peak, theta, np.zeros(Whitening(given.effects, gaussian).size))
    angle, kept = QUARTER_TURN / 2, []
    with np.errstate(over="ignore", invalid="ignore"):  # A diverging proposal is just rejected.
        for sweep in range(warmup + draws):
            state, acceptance = _renew_noise(state, angle, rng)
            for _ in range(THETA_STEPS if len(centre) else 0):
                state = _renew_theta(state, peak, proposal, rng)
            if sweep >= warmup:
                kept.append((state.theta, state.point.effects, state.point.overdispersion))
                continue
            angle = min(angle * np.exp(LEARNING_RATE * (acceptance - WANTED_ACCEPTANCE)), 1.6)
            proposal.learn(state.theta[None])
    theta, effects, overdispersion = (np.array(part)[None] for part in zip(*kept, strict=True))
    return Draws(theta, effects, overdispersion if overdispersion.ndim > 2 else 0.0)


def joined(chains: Sequence[Draws]) -> Draws:
    theta, effects, errors = zip(
        *((c.theta, c.effects, c.overdispersion) for c in chains), strict=True
    )
    overdispersion = np.concatenate(errors) if np.ndim(errors[0]) else 0.0
    return Draws(np.concatenate(theta), np.concatenate(effects), overdispersion)


def _renew_noise(state: _State, angle: float, rng: np.random.Generator) -> tuple[_State, float]:
    """Turn the noise towards fresh noise: Hamiltonian steps that are exact for the normal part."""
    whitening, noise, fresh = state.whitening, state.noise, rng.normal(size=len(state.noise))
    steps = min(ceil(QUARTER_TURN / angle), MOST_STEPS)
    angle = min(angle, QUARTER_TURN / steps) * rng.uniform(0.8, 1.1)
    cosine, sine, before = np.cos(angle), np.sin(angle), fresh @ fresh / 2 - state.log_density
    kick = angle / 2 * (whitening.gradient(state.point) + noise)
    for _ in range(steps):
        fresh = fresh + kick
        noise, fresh = cosine * noise + sine * fresh, cosine * fresh - sine * noise
        point = whitening.point(noise)
        kick = angle / 2 * (whitening.gradient(point) + noise)
        fresh = fresh + kick
    log_density = state.given.log_density(point, whitening.gaussian)
    acceptance = _chance(float(before - fresh @ fresh / 2) + log_density)
    if rng.uniform() < acceptance:
        state = replace(state, noise=noise, point=point, log_density=log_density)
    return state, acceptance


def _renew_theta(state: _State, peak: Peak, proposal: Proposal, rng: np.random.Generator) -> _State:
    (theta,), (log_ratio,) = proposal.propose(state.theta[None])
    if not peak.model.allows(theta):
        return state
    try:
        new = _State.at(peak, theta, state.noise)
    except np.linalg.LinAlgError:
        return state
    acceptance = _chance(new.log_density - state.log_density + log_ratio)
    return new if rng.uniform() < acceptance else state


def _chance(log_ratio: float) -> float:
    return 0.0 if np.isnan(log_ratio) else float(np.exp(min(log_ratio, 0)))


def is_confirmed(
    integral: Integral, effects: Floats, cells: Predictor, rng: np.random.Generator
) -> bool:
    """Whether the sampler agrees, in all ``cells``, with the approximation's draws of ``effects``.

    Chains are added while it does not, since their own error shrinks and a true one stays.

    The weights of the hyperparameters cannot show whether the effects are near normal, and a
    product of effects may be far from it. So the check is of the predictor itself.
    """
    if len(effects) < MOST_CHAINS * DRAWS:  # Too few to judge by.
        effects = integral.draws(MOST_CHAINS * DRAWS, rng).effects[0]
    approximate, chains = cells.at(effects), []
    for stream in rng.spawn(MOST_CHAINS):
        chains.append(cells.at(sample(integral, DRAWS, WARMUP, stream).effects[0]))
        if len(chains) >= FEWEST_CHAINS and _agree(approximate, np.concatenate(chains)):
            return True
    return False


def _agree(approximate: Floats, exact: Floats) -> bool:
    gap = np.abs(approximate.mean(axis=0) - exact.mean(axis=0))
    widths = [np.ptp(np.quantile(x, [0.1, 0.9], axis=0), axis=0) for x in (approximate, exact)]
    return bool(
        (gap <= LARGEST_GAP * exact.std(axis=0)).all()
        and (np.maximum(*widths) <= LARGEST_RATIO * np.minimum(*widths)).all()
    )
