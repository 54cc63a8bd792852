"""The population by age in some year, from two censuses."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from yourcast.arrays import Floats, Integers

WIDEST_GROUP = 10
# In years of age. It evens out chance and the heaping of ages in the cohorts' rates of change.
SMOOTHING = 2.0
# Added to counts before their ratio is taken, since some are zero.
HALF = 0.5


def follows_cohorts(ages: Integers, gap: int) -> bool:
    """Whether the groups are narrow enough, and span enough ages, to see cohorts twice."""
    return bool(ages[-1] - ages[0] >= 2 * gap and np.diff(ages).max() <= WIDEST_GROUP)


def population_in(elapsed: int, gap: int, ages: Integers, first: Floats, second: Floats) -> Floats:
    """The people, (P, A), ``elapsed`` years after the first of two censuses ``gap`` years apart.

    The last age group may be open, and so it always grows at a steady rate.
    """
    people = _steadily(first, second, elapsed / gap)
    if follows_cohorts(ages, gap):
        single = _by_cohort(elapsed, gap, _single_ages(first, ages), _single_ages(second, ages))
        people[:, :-1] = np.add.reduceat(single, ages[:-1] - ages[0], axis=1)
    return people


def _steadily(first: Floats, second: Floats, share: float | Floats) -> Floats:
    return ((first + HALF) ** (1 - share) * (second + HALF) ** share - HALF).clip(0)


def _single_ages(groups: Floats, ages: Integers) -> Floats:
    """All but the last group, split by a spline through the log of those above each bound."""
    above = np.cumsum(groups[:, ::-1], axis=1)[:, ::-1] + HALF
    curve = CubicSpline(ages, np.log(above), axis=1)(np.arange(ages[0], ages[-1] + 1))
    shape = (-np.diff(np.exp(curve), axis=1)).clip(np.finfo(float).eps)
    scale = groups[:, :-1] / np.add.reduceat(shape, ages[:-1] - ages[0], axis=1)
    return shape * scale.repeat(np.diff(ages), axis=1)


def _by_cohort(elapsed: int, gap: int, first: Floats, second: Floats) -> Floats:
    """Each cohort is carried from both censuses, and the nearer one counts for more."""
    age, oldest = np.arange(first.shape[1]), first.shape[1] - 1
    curve = _survivorship(gap, first, second)

    def carried(counts: Floats, start: Integers) -> Floats:
        return counts * np.exp(curve - curve[:, start.clip(0, oldest)])

    then, later = age - elapsed, age + gap - elapsed
    forward, backward = (
        carried(counts[:, start.clip(0, oldest)], start)
        for counts, start in [(first, then), (second, later)]
    )
    if elapsed < 0:
        return np.where(then > oldest, _steadily(first, second, elapsed / gap), forward)
    if elapsed > gap:
        return np.where(later < 0, second, backward)
    # A cohort that reaches the last group before the second census is last seen as it does so.
    seen = np.minimum(gap, oldest - then)
    leaving = carried(_steadily(first[:, -1:], second[:, -1:], seen / gap), later)
    share = np.where(then < 0, 1, elapsed / seen)
    return (1 - share) * forward + share * np.where(later > oldest, leaving, backward)


def _survivorship(gap: int, first: Floats, second: Floats) -> Floats:
    """The log size of a cohort at each age, through deaths and migration, up to a constant."""
    before, after = (
        gaussian_filter1d(counts, SMOOTHING, axis=1, mode="nearest") + HALF
        for counts in (first[:, :-gap], second[:, gap:])
    )
    yearly = np.log(after / before) / gap
    # A cohort's mean yearly change is that of the age halfway between the censuses.
    young, old = (gap - 1) // 2, gap // 2
    slope = (yearly[:, -1:] - yearly[:, -1 - old, None]) / max(old, 1)
    steps = [
        np.zeros((len(yearly), 1)),
        yearly[:, :1].repeat(young, axis=1),
        yearly,
        yearly[:, -1:] + slope * np.arange(1, old + 1),
    ]
    return np.cumsum(np.hstack(steps), axis=1)
