"""A surface once a belief or a scenario has moved its draws, and the totals that follow it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.labels import LABELS
from yourcast.data.totals import Totals, parents_of
from yourcast.messages import Note, YourcastError, noted
from yourcast.records import Record
from yourcast.results.intervals import TAILS, forecast_table, quantile_of
from yourcast.results.nesting import Nesting
from yourcast.results.sampling import Tails
from yourcast.results.surface import Sampler, Surface


@dataclass(frozen=True)
class FollowingPaths(Record, kind="following-paths"):
    """``paths`` moved by ``shift``, and ``spread`` times as far from ``centre``, each (C, A, T)."""

    paths: Sampler
    centre: Floats
    shift: Floats
    spread: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        draws = self.paths(n, rng)
        return draws + self.shift + (self.spread - 1) * np.nan_to_num(draws - self.centre)


def revised(
    old: Surface, log_rate: Floats, paths: Sampler, pairs: Iterable[Sequence[Floats]], n: int = 0
) -> Surface:
    """With the model's own sd, changed as that of ``pairs`` of batches, before and after, is.

    Given their number ``n``, its quantiles follow those of the new draws too, as far as these are
    more than a shift of the old ones.
    """
    shape, sums, count = old.grid.shape, np.zeros((3, 2, *old.grid.shape)), 0
    tails = Tails(n, log_rate.size * bool(n), [*TAILS.values()])
    for before, after in pairs:
        for summed, x in zip(
            sums, (before - old.log_rate, after - log_rate, after - before), strict=True
        ):
            summed += x.sum(axis=0), np.einsum("n...,n...->...", x, x)
        count += len(after)
        if n:
            tails.add((after - log_rate).reshape(len(after), -1))
    mean, square = sums.swapaxes(0, 1) / count
    was, now, apart = np.nan_to_num(square - mean**2).clip(0)
    # A gain is added and a loss is taken as a share, which keeps most of the draws' luck out.
    share = np.divide(now, was, out=np.ones(shape), where=now < was)
    sd = np.hypot(old.log_rate_sd * np.sqrt(share), np.sqrt((now - was).clip(0)))
    new = _moved(old, log_rate, np.where(apart > 0, sd, old.log_rate_sd), paths)
    if not n:
        return _with_columns(old, new)
    drawn = tails.quantiles().reshape(-1, *shape) * sd / np.sqrt(np.where(now > 0, now, np.inf))
    trust = np.sqrt(4 * apart / np.where(now > 0, now, np.inf)).clip(max=1)
    quantiles = {
        tail: (own := quantile_of(new, tail)) + np.nan_to_num(trust * (log_rate + ends - own))
        for tail, ends in zip(TAILS.values(), drawn, strict=True)
    }
    return _with_columns(old, replace(new, quantiles=quantiles))


def relatives(
    surfaces: Sequence[Surface], totals: Totals, labels: Sequence[str]
) -> Callable[[Iterable[Floats]], tuple[list[Floats], list[str]]]:
    """A function that passes each surface's changes, (K, C, A, T), on to totals and parts.

    It also names the populations that had none of their own, and so follow the others.
    """
    grids, parents = [surface.grid for surface in surfaces], dict[str, dict[str, str]]()
    populations = [population for grid in grids for population in grid.populations]
    for label in labels:
        names = {population[LABELS.index(label)] for population in populations}
        with suppress(YourcastError):  # Totals that overlap have no one set of parts.
            parents |= {label: own} if (own := parents_of(names, label, totals)) else {}
    if not parents or "exposure" not in surfaces[0].observed:
        return lambda changes: (list(changes), [])
    tree = Nesting(grids, parents)
    exposure = (s.observed["exposure"] + np.zeros((1, *s.grid.shape)) for s in surfaces)
    rates = tree.stacked(np.exp(surface.log_rate)[None] for surface in surfaces)
    deaths = np.nan_to_num(rates * tree.weights(tree.stacked(exposure)))

    def passed_on(changes: Iterable[Floats]) -> tuple[list[Floats], list[str]]:
        stacked = np.nan_to_num(tree.stacked(changes))
        followers = tree.places(tree.pass_on(stacked, deaths))
        return [tree.taken(stacked, grid) for grid in grids], followers

    return passed_on


def with_followers(
    old: Sequence[Surface], new: Sequence[Surface], totals: Totals
) -> tuple[list[Surface], list[Note]]:
    """Totals are fitted apart from their parts, so each takes on the change in the other."""
    own = [
        np.nan_to_num([np.expm1(b.log_rate - a.log_rate), _spread(a, b.log_rate_sd) - 1])
        for a, b in zip(old, new, strict=True)
    ]
    changes, followers = relatives(old, totals, LABELS)(own)
    surfaces = []
    for surface, had, (rise, spread) in zip(new, own, changes, strict=True):
        follows = np.all(had == 0, axis=(0, 2, 3))[:, None, None]
        shift, spread = np.log1p(rise * follows), 1 + spread * follows
        if shift.any():
            paths = FollowingPaths(surface.paths, surface.log_rate, shift, spread)
            moved = _moved(surface, surface.log_rate + shift, surface.log_rate_sd * spread, paths)
            surface = _with_columns(surface, moved)
        surfaces.append(surface)
    text = "These were fitted apart, and move in proportion with their total or their parts"
    return surfaces, noted(text, followers, serious=False)


def _spread(old: Surface, sd: Floats) -> Floats:
    return np.divide(sd, old.log_rate_sd, out=np.ones(old.grid.shape), where=old.log_rate_sd > 0)


def _moved(old: Surface, log_rate: Floats, sd: Floats, paths: Sampler) -> Surface:
    """Any quantiles of its own keep their distance in sds."""
    shift, spread = log_rate - old.log_rate, _spread(old, sd)
    quantiles: Mapping[float, Floats] = {
        tail: ends + shift + (spread - 1) * (ends - old.log_rate)
        for tail, ends in old.quantiles.items()
    }
    return replace(old, log_rate=log_rate, log_rate_sd=sd, quantiles=quantiles, paths=paths)


def _with_columns(old: Surface, new: Surface) -> Surface:
    """In the cells that moved, the usual columns replace any that the model had worked out."""
    if not old.columns:
        return new
    moved = (new.log_rate != old.log_rate) | (new.log_rate_sd != old.log_rate_sd)
    plain = forecast_table(replace(new, columns={}), is_logarithm=True).columns
    columns = {n: np.where(moved, plain.get(n, x), x) for n, x in old.columns.items()}
    return replace(new, columns=columns)
