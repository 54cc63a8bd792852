"""What a model found for some areas of one sex and cause."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS
from yourcast.design.expression import Expression
from yourcast.design.formula import parse_formula
from yourcast.messages import Note, YourcastError
from yourcast.records import Record, in_row_order

Sampler = Callable[[int, np.random.Generator], Floats]


@dataclass(frozen=True)
class CovariateEffects(Record, kind="effects"):
    """The coefficients of the K covariate terms of ``formulas``, in the terms' own units.

    ``mean`` is (C, A, K, T), or (C, A, K, 1) if they are the same in all years. Given the same
    random numbers as the surface's paths, ``coefficients`` makes the draws that belong to them, in
    any shape of that size. They act on the ``link`` of the rate. In an average, the formulas of
    several ``members`` follow each other, and this has the number that each has.
    """

    formulas: tuple[str, ...]
    mean: Floats
    coefficients: Sampler
    link: Literal["log", "logit", "mixed"] = "log"
    members: tuple[int, ...] = ()

    @property
    def terms(self) -> list[Expression]:
        return [term for text in self.formulas for term in parse_formula(text).covariate_terms]

    @property
    def covariates(self) -> set[str]:
        return _covariates(self.formulas)

    @property
    def diluted(self) -> set[str]:
        """The covariates that some members of an average lack."""
        ends = np.cumsum(self.members, dtype=int)
        each = (self.formulas[end - n : end] for n, end in zip(self.members, ends, strict=True))
        return {name for own in each for name in self.covariates - _covariates(own)}

    def draws(self, n: int, rng: np.random.Generator) -> Floats:
        return self.coefficients(n, rng).reshape(n, *self.mean.shape)

    def moved(self, log_rates: Floats, coefficients: Floats, changes: Sequence[Floats]) -> Floats:
        """Log rates, (n, C, A, T), after a change in each term."""
        shift = np.zeros(log_rates.shape)
        for k, change in enumerate(changes):
            shift += coefficients[..., k, :] * change
        if self.link == "mixed":
            raise YourcastError(
                "Covariates cannot vary in an average in which a binomial model has one.\n"
                'Give that model likelihood = "poisson".'
            )
        if self.link == "logit":
            shift -= np.log1p(np.exp(log_rates) * np.expm1(shift))
        return log_rates + shift


def _covariates(formulas: Sequence[str]) -> set[str]:
    return {name for text in formulas for name in parse_formula(text).covariates}


@dataclass(frozen=True)
class Table:
    """Values by area and further axes. Each of ``columns``, and ``kept``, broadcasts to them."""

    axes: Mapping[str, Sequence[object] | Integers]
    columns: Mapping[str, Floats | Integers]
    kept: Mask = field(default_factory=lambda: np.ones((), dtype=bool))


@dataclass(frozen=True)
class Surface:
    """The posterior of expected log mortality on a grid, (C, A, T), where ``covered``.

    ``extra_sd`` is the overdispersion of a single year's log rate around it, beyond that of
    counting, and
    ``dispersion`` multiplies the Poisson variance of a count. Neither may depend on future
    exposure, which can be given after the fit: `overdispersion_sd` joins them once it is known.
    ``observed`` has the data to show beside it, and ``extras`` the model's own tables.
    ``paths``, a `Record`, makes any number of joint draws, (n, C, A, T). ``quantiles`` are by
    probability, for a posterior that is not normal. ``chains`` has a sampler's draws, (chain, draw,
    C, ...), of the extras with the same names. Surfaces of one ``family`` get the same random
    numbers in draws, so that they can vary together. ``columns`` replace those of the forecast
    table that the model works out in its own way. ``effects`` say how it responds to its
    covariates, if it has any.
    """

    grid: Grid
    covered: Mask
    log_rate: Floats
    log_rate_sd: Floats
    extra_sd: Floats
    observed: Mapping[str, Floats]
    paths: Callable[[int, np.random.Generator], Floats]
    extras: Mapping[str, Table] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    quantiles: Mapping[float, Floats] = field(default_factory=dict)
    chains: Mapping[str, Floats] = field(default_factory=dict)
    family: Hashable = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    dispersion: Floats = field(default_factory=lambda: np.ones(()))
    effects: CovariateEffects | None = None

    def __post_init__(self) -> None:
        in_row_order(vars(self)["paths"])
        in_row_order(vars(self)["effects"])

    @property
    def has_only_counts(self) -> bool:
        """Whether the model forecast deaths with no exposure."""
        columns = self.columns
        return "expected_deaths" in columns and bool(np.isnan(columns.get("rate", 0)).all())

    @property
    def cells(self) -> dict[str, Integers]:
        return {"age": self.grid.ages, "year": self.grid.years}


def overdispersion_sd(extra_sd: Floats, dispersion: Floats, expected_deaths: Floats) -> Floats:
    """The sd of a single year's log rate, beyond that of Poisson counting.

    The added death keeps it finite where hardly any are expected. A ``dispersion`` below 1 counts
    as 1, and so does any where the expected deaths are unknown.
    """
    excess = np.nan_to_num((dispersion - 1).clip(0) / (expected_deaths + 1))
    return np.hypot(extra_sd, np.sqrt(excess))


def flatten(grid: Grid, table: Table) -> tuple[dict[str, np.ndarray], Integers]:
    """The table's axes and columns, with a value for each row, and each area's number of rows."""
    shape = (len(grid.areas), *(len(labels) for labels in table.axes.values()))
    kept = np.broadcast_to(table.kept, shape)
    axes = np.meshgrid(*map(np.asarray, table.axes.values()), indexing="ij", sparse=True)
    named = [*zip(table.axes, axes, strict=True), *table.columns.items()]
    columns = {name: np.broadcast_to(values, shape)[kept] for name, values in named}
    return columns, kept.reshape(len(kept), -1).sum(axis=1)


def stack(parts: Sequence[tuple[Grid, Table]]) -> pd.DataFrame:
    """One long DataFrame, sorted by area, sex and cause, from a table for each grid."""
    populations = [(area, grid.sex, grid.cause) for grid, _ in parts for area in grid.areas]
    pieces: dict[str, list[np.ndarray]] = {}
    sizes = []
    for grid, table in parts:
        flat, by_area = flatten(grid, table)
        sizes.append(by_area)
        for name, values in flat.items():
            pieces.setdefault(name, []).append(values)

    population = np.repeat(np.arange(len(populations)), np.concatenate(sizes))
    rank = np.argsort(sorted(range(len(populations)), key=populations.__getitem__))
    order = np.argsort(rank[population], kind="stable")
    labels = pd.DataFrame(populations, columns=list(LABELS))
    columns = {name: labels[name].array.take(population[order]) for name in LABELS}
    columns |= {name: np.concatenate(values)[order] for name, values in pieces.items()}
    return pd.DataFrame(columns, copy=False)


def stack_draws(parts: Sequence[tuple[Grid, Table, Floats]]) -> tuple[pd.MultiIndex, Floats]:
    """Line up draws, (..., C, axes), with the rows that `stack` gives their tables: (..., rows)."""
    numbered, flat, start = [], [], 0
    for grid, table, draws in parts:
        shape = draws.shape[-len(table.axes) - 1 :]
        flat.append(draws.reshape(*draws.shape[: -len(shape)], -1))
        positions = np.arange(start, start := start + flat[-1].shape[-1]).reshape(shape)
        numbered.append((grid, Table(table.axes, {"position": positions}, table.kept)))
    rows = stack(numbered)
    values = np.concatenate(flat, axis=-1)[..., rows.pop("position").to_numpy()]
    return pd.MultiIndex.from_frame(rows), values


def draws_frame(parts: Sequence[tuple[Grid, Table, Floats]]) -> pd.DataFrame:
    """A row for each cell and a column for each draw."""
    cells, values = stack_draws(parts)
    return pd.DataFrame(values.T, cells, pd.RangeIndex(len(values), name="draw"), copy=False)
