"""The design matrix ``Z`` of every cross section."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import MEASURES
from yourcast.design.expression import Expression
from yourcast.design.formula import Formula
from yourcast.design.response import evaluate
from yourcast.design.time_terms import Breaks
from yourcast.messages import Note, YourcastError, noted

CONSTANT = 1e-12  # Spread, relative to size, that is only rounding.
COLLINEAR = 1e-9


@dataclass(frozen=True)
class Design:
    """A constant and the standardised terms, (C, A, K, T), over each area's own years.

    Area ``c`` starts at year index ``first[c]``, and is zero before it. So are the terms that a
    cross section lacks, which ``active``, (C, A, K), leaves unmarked. ``basis`` is the same span
    made orthonormal, with ``standardised = triangle' basis``. ``centre`` and ``scale``, (C, A, K),
    undo the standardisation. ``breaks`` has, for each area, the years at which priors over time
    let go; linked areas share theirs.
    """

    names: tuple[str, ...]
    first: Integers
    active: Mask
    standardised: Floats
    basis: Floats
    triangle: Floats
    centre: Floats
    scale: Floats
    breaks: Sequence[tuple[int, ...]]
    notes: tuple[Note, ...]

    @property
    def covered(self) -> Mask:
        """The years of each area, (C, 1, T)."""
        return np.arange(self.basis.shape[-1]) >= self.first[:, None, None]

    def coefficients(self, on_basis: Floats) -> Floats:
        """Coefficients of ``basis``, (..., C, A, K), as those of the terms in their own units."""
        on_standardised = (np.linalg.inv(self.triangle) @ on_basis[..., None])[..., 0]
        slopes = on_standardised * self.active / self.scale
        slopes[..., 0] -= (slopes * self.centre).sum(axis=-1)
        return slopes


def build_design(
    formula: Formula, grid: Grid, first: Integers, *, linked: bool, breaks: Breaks | None = None
) -> Design:
    """Evaluate the terms from each area's ``first`` year. ``linked`` areas start together."""
    index = np.arange(len(grid.years))
    wanted = index >= first[:, None, None]
    columns = [evaluate(term, grid, wanted) for term in formula.terms]
    start = first
    for term, column in zip(formula.terms, columns, strict=True):
        start = np.maximum(start, _start_after_lag(term, column, first, grid.step))
    start = np.full_like(start, start.max()) if linked else start
    covered = index >= start[:, None, None]

    text = "The first years are not fitted, because a lag reaches back before the data"
    delayed = np.flatnonzero(start > first).tolist()
    notes = noted(text, (f"{grid.describe(c)} until {grid.years[start[c]]}" for c in delayed))
    for term, column in zip(formula.terms, columns, strict=True):
        _require_whole_or_absent(term, np.isnan(column), covered, grid)

    # Made-up terms come and go with each area's years, which is nothing to report.
    made_up = breaks.terms(grid) if breaks else {}
    made_up |= formula.time_basis.terms(grid.years, start) if formula.time_basis else {}
    columns += [np.broadcast_to(column, grid.shape) for column in made_up.values()]
    raw = np.stack([np.ones(grid.shape), *columns], axis=2)
    absent = np.count_nonzero(~np.isnan(raw) & covered[:, :, None], axis=-1) == 0
    standardised, centre, scale, constant = _standardise(np.nan_to_num(raw), covered[:, :, None])
    basis, triangle, active = _orthonormalise(standardised)
    standardised *= active[..., None]

    names = ("constant", *(term.text for term in formula.terms))
    reasons = {
        "has no values": absent,
        "is constant": constant & ~absent,
        "only repeats earlier terms": ~active & ~constant,
    }
    for k, name in enumerate(names):
        for reason, where in reasons.items():
            text = f"{name} is left out where it {reason}"
            notes += noted(text, grid.places(where[..., k]), serious=False)
    years = breaks.years if breaks else [()] * len(start)
    if linked:
        years = [tuple(sorted(set().union(*years)))] * len(start)
    names = (*names, *made_up)
    return Design(
        names, start, active, standardised, basis, triangle, centre, scale, years, tuple(notes)
    )


def _start_after_lag(term: Expression, column: Floats, first: Integers, step: int) -> Integers:
    """A lag may put off an area's start, by no more than its own length."""
    arrives = np.argmax(~np.isnan(column), axis=-1).max(axis=-1)
    return np.minimum(arrives, first + term.lag // step)


def _require_whole_or_absent(term: Expression, missing: Mask, covered: Mask, grid: Grid) -> None:
    known = ~missing & covered
    gaps = missing & covered & known.any(axis=-1, keepdims=True)
    if not gaps.any():
        return
    area, age, year = np.argwhere(gaps)[0]
    last = int(grid.years[np.flatnonzero(known[area, age])[-1]])
    if last > grid.years[year]:
        raise YourcastError(
            f"{term.text} has no value for {grid.describe(area, age, year)}.\n"
            "A covariate is needed in every year of the fit, in rows with blank deaths if need "
            "be. Fill it in, or blank it for the whole cross section to leave it out there.",
            kind="lacking covariate",
            places=[grid.describe(area, age, year)],
        )
    name = next((name for name in term.variables if name in grid.columns), "x")
    extend = (
        f' Or carry it on, with panel.extend({{"{name}": "trend"}}, to={grid.years[-1]}) or '
        "[extend] in a run file."
    )
    raise YourcastError(
        f"{term.text} stops in {last} for {grid.describe(area, age)}, but the forecast runs to "
        f"{grid.years[-1]}.\nAdd future values in rows with blank deaths, forecast only to {last}, "
        f"or use past values: lag({name}, {term.lag + grid.years[-1] - last})."
        + (extend if name not in MEASURES else ""),
        kind="lacking covariate",
        places=[grid.describe(area, age)],
    )


def _standardise(raw: Floats, covered: Mask) -> tuple[Floats, Floats, Floats, Mask]:
    years = covered.sum(axis=-1)
    centre = (raw * covered).sum(axis=-1) / years
    centre[..., 0] = 0
    centred = (raw - centre[..., None]) * covered
    scale = np.sqrt(np.einsum("cakt,cakt->cak", centred, centred) / np.maximum(years - 1, 1))
    constant = scale <= CONSTANT * np.abs(centre)
    scale[constant] = scale[..., 0] = 1
    centred *= (~constant / scale)[..., None]
    return centred, centre, scale, constant


def _orthonormalise(terms: Floats) -> tuple[Floats, Floats, Mask]:
    """Gram-Schmidt in all cross sections at once. Unlike QR, it can skip a dependent term."""
    size = terms.shape[2]
    basis = np.zeros_like(terms)
    triangle = np.zeros((*terms.shape[:3], size))
    active = np.zeros(terms.shape[:3], dtype=bool)
    lengths = np.linalg.norm(terms, axis=-1)
    for k in range(size):
        rest, earlier = terms[:, :, [k]], basis[:, :, :k]
        for _ in range(2):  # The second pass removes what rounding left of the first.
            overlap = rest @ earlier.mT
            rest -= overlap @ earlier
            triangle[..., :k, k] += overlap[..., 0, :]
        length = np.linalg.norm(rest[:, :, 0], axis=-1)
        active[..., k] = length > COLLINEAR * lengths[..., k]
        triangle[..., k] *= active[..., [k]]
        triangle[..., k, k] = np.where(active[..., k], length, 1)
        basis[:, :, k] = rest[:, :, 0] * (active[..., k] / triangle[..., k, k])[..., None]
    return basis, triangle, active
