"""A prior's matrices in the book's notation, for users to look at."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, null_space

from yourcast.arrays import Floats, Mask
from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.inference.regressions.pseudo_inverse import PseudoInverse
from yourcast.messages import YourcastError
from yourcast.priors.bound import BoundPrior
from yourcast.priors.smooth import Smooth, time_root

LARGEST_DENSE = 10_000


@dataclass(frozen=True)
class PriorMatrices:
    """One prior, on one area or on the areas that a model links.

    Coefficients are those of the standardised terms, ordered by area, age and term. Each matrix
    is a labelled DataFrame, made when asked for.
    """

    _bound: BoundPrior = field(repr=False)
    _grid: Grid = field(repr=False)
    _graph: Graph | None = field(repr=False)

    @property
    def prior(self) -> Smooth:
        return self._bound.prior

    @property
    def w_area(self) -> pd.DataFrame:
        linked = self.prior.area and self._graph
        matrix = linked.laplacian() if linked else np.eye(len(self._grid.areas))
        return _square(matrix, pd.Index(self._grid.areas, name="area"))

    @property
    def w_age(self) -> pd.DataFrame:
        return _square(self._bound.penalty.age_matrix, pd.Index(self._grid.ages, name="age"))

    @property
    def w_time(self) -> pd.DataFrame:
        breaks = self._bound.differenced.design.breaks[0]
        root = time_root(self.prior, self._years.to_numpy(), breaks)
        return _square(root.T @ root, self._years)

    @property
    def z(self) -> pd.DataFrame:
        """The design: a row for each cell and a column for each term, zero where left out."""
        design = self._bound.differenced.design
        rows = pd.MultiIndex.from_product([self.w_area.index, self.w_age.index, self._years])
        values = design.standardised[..., design.first[0] :].mT.reshape(len(rows), -1)
        return pd.DataFrame(values, rows, pd.Index(design.names, name="term"))

    @property
    def c(self) -> pd.DataFrame:
        """Every ``C_ij = Z_i' W_time Z_j`` (eq. 7.18), as the blocks of one matrix."""
        rows = self._differenced_terms().reshape(-1, len(self._grid.years))[self._active]
        return _square(rows @ rows.T, self._coefficients)

    @property
    def d(self) -> pd.DataFrame:
        """The prior's precision when θ is 1, whose blocks are ``W_ij C_ij`` (eq. 7.19)."""
        matrix = replace(self._bound.penalty, differenced=self._differenced_terms()).matrix()
        return _square(matrix.dense()[np.ix_(self._active, self._active)], self._coefficients)

    @property
    def null_space(self) -> pd.DataFrame:
        """Orthonormal columns that span the coefficients to which the prior is indifferent."""
        labels, part = self._coefficients, self._bound.differenced
        unit = replace(self._bound.penalty, differenced=part.shapes)
        within = block_diag(*PseudoInverse([unit], part.lengths).null_space)
        seen = block_diag(*part.directions.reshape(-1, *part.directions.shape[2:]))[:, self._active]
        columns = np.hstack([null_space(seen, rcond=1e-8), seen.T @ within[:, within.any(axis=0)]])
        return pd.DataFrame(columns, labels)

    @property
    def theta(self) -> pd.DataFrame:
        """The weight of eq. 6.14, by area and age."""
        return pd.DataFrame(self._bound.theta, self.w_area.index, self.w_age.index)

    def __repr__(self) -> str:
        return f"<PriorMatrices of {self.prior}: w_area, w_age, w_time, z, c, d, null_space, theta>"

    @property
    def _years(self) -> pd.Index:
        return pd.Index(self._grid.years[self._bound.differenced.design.first[0] :], name="year")

    @property
    def _active(self) -> Mask:
        active = self._bound.differenced.design.active.ravel()
        if active.size > LARGEST_DENSE:
            raise YourcastError(
                f"This matrix would have {active.size:,} rows, and the limit is "
                f"{LARGEST_DENSE:,}.\nLook at a panel with fewer areas, or at w_area, w_age, "
                "w_time and z, from which it is made."
            )
        return active

    @property
    def _coefficients(self) -> pd.MultiIndex:
        terms = pd.Index(self._bound.differenced.design.names, name="term")
        every = pd.MultiIndex.from_product([self.w_area.index, self.w_age.index, terms])
        return every[self._active]

    def _differenced_terms(self) -> Floats:
        part = self._bound.differenced
        return part.loadings @ part.shapes


def _square(matrix: Floats, labels: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(matrix, labels, labels)
