"""The mixture of several models' surfaces for one sex and cause, and draws from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np
from scipy.special import ndtri

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.messages import YourcastError
from yourcast.models.baselines.cautions import with_blanks
from yourcast.records import Record
from yourcast.results.intervals import TAILS, columns_without_exposure, forecast_table, quantile_of
from yourcast.results.scenarios.paths import stream_of
from yourcast.results.surface import CovariateEffects, Surface

# All of an average's surfaces get the same random numbers, and so pick the same member.
FAMILY = "average"
DEATHS_BOUNDS = [f"deaths_{name}" for name in TAILS]


class Mixture:
    """``members`` has each model's surfaces, of which those for the sex and cause are used."""

    def __init__(self, grid: Grid, members: Sequence[Sequence[Surface]], shares: Floats) -> None:
        self._grid, self._shares = grid, shares
        self._members = [
            [s for s in surfaces if (s.grid.sex, s.grid.cause) == (grid.sex, grid.cause)]
            for surfaces in members
        ]
        self._pieces = [piece for member in self._members for piece in member]
        in_each = [np.isin(grid.ages, _ages_of(member)) for member in self._members]
        self._ages = np.flatnonzero(np.all(in_each, axis=0))
        if not self._ages.size:
            raise YourcastError(
                f"The models have no age group in common for {grid.describe(0)}.\n"
                "Widen their ages.",
                kind="other ages",
                places=[grid.describe(0)],
            )
        if len({piece.has_only_counts for piece in self._pieces}) > 1:
            raise YourcastError(
                "APC without exposure models the log of deaths, and another model the deaths "
                "themselves.\nAverage it only with other APC models, or add exposure to the data."
            )

    def surface(self) -> Surface:
        means, sds = self._each(attrgetter("log_rate")), self._each(attrgetter("log_rate_sd"))
        mean, shares = means @ self._shares, self._shares
        ends = [s.grid.last_age for s in self._pieces if s.grid.last_age is not None]
        grid = self._grid.take(range(len(self._grid.areas)), self._ages.tolist())
        members = tuple(tuple(map(self._placed, member)) for member in self._members)
        surface = Surface(
            replace(grid, last_age=min(ends, default=grid.last_age)),
            self._in_all(attrgetter("covered")),
            log_rate=mean,
            log_rate_sd=np.sqrt((sds**2 + (means - mean[..., None]) ** 2) @ shares),
            extra_sd=np.sqrt(self._each(attrgetter("extra_sd")) ** 2 @ shares),
            dispersion=1 + (self._each(attrgetter("dispersion")) - 1).clip(0) @ shares,
            observed={name: self._observed(name) for name in self._pieces[0].observed},
            paths=MixturePaths(self._grid.shape, shares, members, self._ages),
            family=FAMILY,
            effects=self._effects(),
        )
        if self._pieces[0].has_only_counts:
            expected = (self._each(lambda s: s.columns["expected_deaths"]) ** shares).prod(axis=-1)
            spread = np.hypot(surface.log_rate_sd, surface.extra_sd)
            return replace(surface, columns=columns_without_exposure(expected, spread))
        surface = self._with_own_deaths(self._with_skew(surface, sds @ shares))
        blank = self._in_all(lambda s: np.isnan(s.columns.get("log_rate_sd", 0)))
        return with_blanks(surface, blank)

    def _with_skew(self, surface: Surface, members_sd: Floats) -> Surface:
        """Quantiles depart from normal ones by as many sds as the members' do on average."""
        if not any(piece.quantiles for piece in self._pieces):
            return surface
        quantiles = {}
        for tail in TAILS.values():
            departure = self._each(partial(_departure_from_normal, tail)) @ self._shares
            sds = ndtri(tail) + departure / np.where(members_sd > 0, members_sd, 1)
            quantiles[tail] = surface.log_rate + sds * surface.log_rate_sd
        return replace(surface, quantiles=quantiles)

    def _with_own_deaths(self, surface: Surface) -> Surface:
        """Likewise the bounds of deaths, if a member's are not those of a Poisson count."""
        if not any(name in piece.columns for piece in self._pieces for name in DEATHS_BOUNDS):
            return surface
        usual, columns = forecast_table(surface, is_logarithm=True).columns, {}
        for name in DEATHS_BOUNDS:
            departure = self._each(partial(_departure_from_poisson, name)) @ self._shares
            columns[name] = (usual[name] + departure).round().clip(0)
        return replace(surface, columns=columns)

    def _observed(self, name: str) -> Floats:
        return self._each(lambda s: s.observed[name], np.nan)[..., 0].copy()

    def _in_all(self, marked: Callable[[Surface], Mask]) -> Mask:
        return self._each(marked).min(axis=-1) > 0

    def _each(self, values: Callable[[Surface], Floats | Mask], absent: float = 0) -> Floats:
        """Each member's values at the ages that all have, (C, A, T, members)."""
        whole = np.full((*self._grid.shape, len(self._members)), absent, dtype=float)
        for index, member in enumerate(self._members):
            for piece in member:
                whole[..., index][self._grid.cells_of(piece.grid)] = values(piece)
        return whole[:, self._ages]

    def _placed(self, piece: Surface) -> "PlacedPaths":
        kept = min((c.shape[0] * c.shape[1] for c in piece.chains.values()), default=None)
        return PlacedPaths(piece.paths, *self._grid.cells_of(piece.grid), stream_of(piece), kept)

    def _effects(self) -> CovariateEffects | None:
        """The members' terms side by side. In a draw, those of the other members have no effect."""
        firsts = [member[0].effects for member in self._members]
        if not (found := [effects for effects in firsts if effects]):
            return None
        shape = sum(e.mean.shape[2] for e in found), max(e.mean.shape[3] for e in found)
        mean, start = np.zeros((*self._grid.shape[:2], *shape)), 0
        members: list[list[PlacedPaths]] = [[] for _ in firsts]
        for placed, member, share in zip(members, self._members, self._shares, strict=True):
            for piece in member:
                if piece.effects:
                    padded = PaddedCoefficients(piece.effects, start, shape)
                    cells = self._grid.cells_of(piece.grid)
                    mean[cells] += share * padded.padded(piece.effects.mean)
                    placed.append(replace(self._placed(piece), paths=padded))
            start += member[0].effects.mean.shape[2] if member[0].effects else 0
        flat = *self._grid.shape[:2], shape[0] * shape[1]
        counts = (e.members or (len(e.formulas),) if e else (0,) for e in firsts)
        return CovariateEffects(
            tuple(text for effects in found for text in effects.formulas),
            mean[:, self._ages],
            MixturePaths(flat, self._shares, tuple(map(tuple, members)), self._ages),
            "log" if all(effects.link == "log" for effects in found) else "mixed",
            tuple(count for own in counts for count in own),
        )


def _ages_of(surfaces: Sequence[Surface]) -> Integers:
    return np.concatenate([surface.grid.ages for surface in surfaces])


def _departure_from_normal(tail: float, surface: Surface) -> Floats:
    normal = surface.log_rate + ndtri(tail) * surface.log_rate_sd
    return np.nan_to_num(quantile_of(surface, tail) - normal)


def _departure_from_poisson(name: str, surface: Surface) -> Floats:
    usual = forecast_table(replace(surface, columns={}), is_logarithm=True).columns[name]
    return np.asarray(surface.columns.get(name, usual) - usual, dtype=float)


@dataclass(frozen=True)
class PaddedCoefficients(Record, kind="padded-coefficients"):
    """A member's, from the index ``start`` among zeros of ``shape``, (K, T), made one axis."""

    effects: CovariateEffects
    start: int
    shape: tuple[int, int]

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        padded = self.padded(self.effects.draws(n, rng))
        return padded.reshape(*padded.shape[:-2], -1)

    def padded(self, coefficients: Floats) -> Floats:
        padded = np.zeros((*coefficients.shape[:-2], *self.shape))
        padded[..., self.start : self.start + coefficients.shape[-2], :] = coefficients
        return padded


@dataclass(frozen=True)
class PlacedPaths(Record, kind="placed"):
    """The ``paths`` of some ``areas``, (C, 1), and ``ages``. A ``stream`` varies together.

    If its model ``kept`` only so many draws, they are used again.
    """

    paths: Callable[[int, np.random.Generator], Floats]
    areas: Integers
    ages: Integers
    stream: int
    kept: int | None = None

    def draws(self, n: int, seed: int) -> Floats:
        rng, most = np.random.default_rng([seed, self.stream]), self.kept or n
        return np.concatenate([self.paths(min(most, n - done), rng) for done in range(0, n, most)])


@dataclass(frozen=True)
class MixturePaths(Record, kind="mixture"):
    """Each draw, of ``shape`` (C, A, T), comes from one of the ``members``, by their ``shares``.

    It is then cut down to the indices ``ages``.
    """

    shape: tuple[int, int, int]
    shares: Floats
    members: tuple[tuple[PlacedPaths, ...], ...]
    ages: Integers | None = None

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        paths = np.zeros((n, *self.shape))
        picks = rng.choice(len(self.members), size=n, p=self.shares)
        for pick in np.unique(picks):
            draws, seed = np.flatnonzero(picks == pick)[:, None, None], int(rng.integers(2**63))
            for piece in self.members[pick]:
                paths[draws, piece.areas, piece.ages] = piece.draws(len(draws), seed)
        return paths if self.ages is None else paths.take(self.ages, axis=2)
