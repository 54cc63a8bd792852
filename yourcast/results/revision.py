"""A surface once a belief or a scenario has moved its draws, and the totals that follow it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.labels import LABELS, Population
from yourcast.data.totals import Totals, parents_of
from yourcast.messages import Note, YourcastError, noted
from yourcast.records import Record
from yourcast.results.beliefs.paths import ConditionedPaths, Update
from yourcast.results.intervals import TAILS, forecast_table, quantile_of
from yourcast.results.nesting import Nesting
from yourcast.results.sampling import Tails
from yourcast.results.surface import Sampler, Surface

# No part loses more than this share of its deaths to make up its total's change.
LARGEST_FALL = 0.95


@dataclass(frozen=True)
class FollowingPaths(Record, kind="following-paths"):
    """``paths`` moved by ``shift``, and ``spread`` times as far from ``centre``, each (C, A, T).

    ``updates`` are those that it follows, with the ``directions`` in which each moves it.
    """

    paths: Sampler
    centre: Floats
    shift: Floats
    spread: Floats
    updates: tuple[Update, ...] = ()
    directions: tuple[Floats, ...] = ()

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        draws = self.paths(n, rng)
        return draws + self.shift + (self.spread - 1) * np.nan_to_num(draws - self.centre)


def paired(paths: Any) -> Any:
    """For a difference: a follower's draws each take the step that the believed ones took.

    Its own draws are independent of theirs, so only this gives the change its true uncertainty.
    """
    if not (inner := getattr(paths, "paths", None)):
        return paths
    own = paired(inner)
    if isinstance(paths, FollowingPaths):
        shift = paths.shift
        for update, directions in zip(paths.updates, paths.directions, strict=True):
            own = ConditionedPaths(own, None, directions, update)
            shift = shift - np.tensordot(update.point_steps()[0], directions, 1)
        return FollowingPaths(own, paths.centre, shift, np.ones(()))
    apart = {"source": None} if isinstance(paths, ConditionedPaths) else {}
    return paths if own is inner else replace(paths, paths=own, **apart)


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


class Relatives:
    """The totals and parts among some surfaces, over some of area, sex and cause."""

    def __init__(self, surfaces: Sequence[Surface], totals: Totals, labels: Sequence[str]) -> None:
        self._grids, parents = [surface.grid for surface in surfaces], dict[str, dict[str, str]]()
        populations = [population for grid in self._grids for population in grid.populations]
        for label in labels:
            names = {population[LABELS.index(label)] for population in populations}
            with suppress(YourcastError):  # Totals that overlap have no one set of parts.
                parents |= {label: own} if (own := parents_of(names, label, totals)) else {}
        self.exist = bool(parents) and "exposure" in surfaces[0].observed
        if self.exist:
            self._tree = tree = Nesting(self._grids, parents)
            exposure = (s.observed["exposure"] + np.zeros((1, *s.grid.shape)) for s in surfaces)
            rates = tree.stacked(np.exp(surface.log_rate)[None] for surface in surfaces)
            self._deaths = np.nan_to_num(rates * tree.weights(tree.stacked(exposure)))

    def passed_on(
        self, changes: Iterable[Floats], held: Collection[Population] | None = None
    ) -> tuple[list[Floats], list[str], list[str]]:
        """Each surface's changes, (K, C, A, T), and the names of what `Nesting.pass_on` marks."""
        if not self.exist:
            return list(changes), [], []
        tree, stacked = self._tree, np.nan_to_num(self._tree.stacked(changes))
        followers, clashes = map(tree.places, tree.pass_on(stacked, self._deaths, held))
        return [tree.taken(stacked, grid) for grid in self._grids], followers, clashes


def with_followers(
    old: Sequence[Surface], new: Sequence[Surface], totals: Totals, held: Collection[Population]
) -> tuple[list[Surface], list[Note]]:
    """Totals are fitted apart from their parts, so each takes on what beliefs did to the other."""
    if not (relatives := Relatives(old, totals, LABELS)).exist:
        return list(new), []
    pairs = list(zip(old, new, strict=True))
    moves = [cast(ConditionedPaths, b.paths) if b is not a else None for a, b in pairs]
    updates = tuple({id(move.update): move.update for move in moves if move}.values())
    sizes = [len(update.directions[0]) for update in updates]
    own = []
    for (a, b), move in zip(pairs, moves, strict=True):
        directions = (
            move.directions if move and move.update is update else np.zeros((size, *a.grid.shape))
            for update, size in zip(updates, sizes, strict=True)
        )
        own.append(np.nan_to_num(np.vstack([np.expm1(b.log_rate - a.log_rate)[None], *directions])))
    changes, followers, clashes = relatives.passed_on(own, held)
    narrowing = relatives.passed_on(_spread(a, b.log_rate_sd)[None] - 1 for a, b in pairs)[0]
    surfaces = []
    for surface, had, change, (less,) in zip(new, own, changes, narrowing, strict=True):
        if (
            shift := np.log((1 + change[0].clip(-LARGEST_FALL)) / (1 + had[0].clip(-LARGEST_FALL)))
        ).any():
            spread = 1 + less.clip(-LARGEST_FALL) * ~had.any(axis=(0, 2, 3))[:, None, None]
            added = tuple(np.split((change - had)[1:], np.cumsum(sizes)[:-1]))
            paths = FollowingPaths(surface.paths, surface.log_rate, shift, spread, updates, added)
            moved = _moved(surface, surface.log_rate + shift, surface.log_rate_sd * spread, paths)
            surface = _with_columns(surface, moved)
            clashes += surface.grid.places(
                (change[0] < -LARGEST_FALL).any(axis=(1, 2)) & shift.any(axis=(1, 2))
            )
        surfaces.append(surface)
    text = "These were fitted apart, and move with their total or their parts"
    fault = (
        "Beliefs about a total and its parts disagree at some ages, so leave one out. They do for"
    )
    return surfaces, noted(text, followers, serious=False) + noted(fault, clashes)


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
