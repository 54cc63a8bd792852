"""A population in single years of age, and how it grows older."""

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid

LOWEST_RATE = 1e-6


class Ungrouping:
    """The single ``ages`` within a grid's groups. An open group stays whole, as the last of them.

    Age is the last axis of every array here.
    """

    def __init__(self, grid: Grid) -> None:
        self.is_open, self._step = grid.last_age is None, grid.step
        last = grid.ages[-1] if grid.last_age is None else grid.last_age
        self.ages: Integers = np.arange(grid.ages[0], last + 1)
        self._bounds = np.append(grid.ages, last + 1) - grid.ages[0]
        self.group: Integers = np.searchsorted(grid.ages, self.ages, side="right") - 1

    def grouped(self, people: Floats) -> Floats:
        return np.add.reduceat(people, self._bounds[:-1], axis=-1)

    def ungrouped(self, people: Floats) -> Floats:
        """A monotone cubic through the running total keeps each group's total, and its sign."""
        from scipy.interpolate import PchipInterpolator

        bounds = self._bounds[: len(self._bounds) - self.is_open]
        closed, rest = np.split(people, [len(bounds) - 1], axis=-1)
        below = np.insert(closed.cumsum(axis=-1), 0, 0, axis=-1)
        curve = PchipInterpolator(bounds, below, axis=-1)(np.arange(bounds[-1] + 1))
        return np.concatenate([np.diff(curve).clip(0), rest], axis=-1)

    def scaled_to(self, people: Floats, totals: Floats) -> Floats:
        """The same people within each group, but with these totals where they are known."""
        held = self.grouped(people)[..., self.group]
        even = np.broadcast_to(1 / np.diff(self._bounds)[self.group], held.shape)
        shares = np.divide(people, held, out=even.copy(), where=held > 0)
        return np.where(np.isnan(totals[..., self.group]), people, shares * totals[..., self.group])

    def relative_risks(self, rates: Floats, people: Floats) -> Floats:
        """Each age's rate over its group's: log-linear between midpoints, with the same deaths."""
        middles = (self._bounds[:-1] + self._bounds[1:] - 1) / 2
        at = np.arange(len(self.ages))
        weights = np.array([np.interp(at, middles, unit) for unit in np.eye(len(middles))])
        smooth = np.exp(np.log(np.fmax(rates, LOWEST_RATE)) @ weights)
        people = people + np.finfo(float).eps
        return smooth * (self.grouped(people) / self.grouped(smooth * people))[..., self.group]

    def older(
        self,
        people: Floats,
        before: Floats,
        after: Floats,
        births: Floats | None = None,
        migrants: Floats | None = None,
    ) -> Floats:
        """The population one step of the grid later, as rates move from ``before`` to ``after``.

        From the middle of one year to that of the next, a cohort spends half a year at each of two
        ages. ``births``, (step, C), and ``migrants``, (step, C, X), arrive in each such year.
        """
        surviving = np.exp(-before / 2)
        for year in range(self._step):
            left = people * surviving
            people = np.roll(left, 1, axis=-1)
            people[..., 0] = 0 if births is None else births[year]
            people[..., -1] += left[..., -1] * self.is_open
            surviving = np.exp(-(before + (after - before) * ((year + 1) / self._step)) / 2)
            people *= surviving
            if migrants is not None:
                people = (people + migrants[year]).clip(0)
        return people
