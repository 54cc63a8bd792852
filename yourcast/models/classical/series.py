"""ARIMA(p, d, 0) models of period and cohort effects, which may have gaps and noise.

The series are short, so their covariance is held whole. That makes the likelihood exact, and each
forecast a matrix of weights, through which estimation error can be carried.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from yourcast.arrays import Floats, Mask

LARGEST_CORRELATION = 0.999
LOG_VARIANCE_RANGE = (-30.0, 5.0)


@dataclass(frozen=True)
class Series:
    """``values``, (S, n), are known where ``seen``. The S series have correlated shocks.

    If ``integrated``, their differences are autoregressive with a drift; otherwise they are so
    themselves, with a mean. ``partial`` has the partial autocorrelations. ``noise``, (n,), is the
    variance of each value's error, as a multiple of that of the shocks.
    """

    values: Floats
    seen: Mask
    integrated: bool = True
    partial: tuple[float, ...] = ()
    noise: Floats | float = 0.0

    def with_autoregression(self, order: int) -> "Series":
        """One series, with the coefficients of greatest exact likelihood."""

        def at(free: Floats) -> Series:
            return replace(self, partial=tuple(np.tanh(free).tolist()))

        def deviance(free: Floats) -> float:
            series = at(free)
            squares = max(series._squares, np.finfo(float).tiny)
            return (self.seen.sum() - self.integrated) * np.log(squares) + series._log_determinant

        if not order:
            return self
        bounds = [np.arctanh([-LARGEST_CORRELATION, LARGEST_CORRELATION])] * order
        return at(optimize.minimize(deviance, np.zeros(order), bounds=bounds).x)

    def with_errors(self, variances: Floats) -> tuple["Series", float]:
        """One series whose values have errors of known variances, and its shocks' likeliest sd."""

        def at(log_variance: float) -> Series:
            return replace(self, noise=self.noise + variances / np.exp(log_variance))

        def deviance(log_variance: float) -> float:
            series, count = at(log_variance), self.seen.sum() - self.integrated
            misfit = series._squares / np.exp(log_variance)
            return count * log_variance + series._log_determinant + misfit

        best = optimize.minimize_scalar(deviance, bounds=LOG_VARIANCE_RANGE).x
        return at(best), float(np.exp(best / 2))

    @cached_property
    def coefficients(self) -> Floats:
        """Those of the autoregression, by the Durbin-Levinson recursion."""
        found = np.zeros(0)
        for correlation in self.partial:
            found = np.append(found - correlation * found[::-1], correlation)
        return found

    @property
    def constant(self) -> Floats:
        """Each series' drift in a step, or its mean."""
        return self.values[:, self.seen] @ self._trend[-1]

    @property
    def shock_root(self) -> Floats:
        """A root, (S, R), of the covariance of one step's shocks."""
        freedom = self.seen.sum() - self._basis.shape[1] - len(self.partial)
        return np.linalg.qr(self._residuals / np.sqrt(freedom)).R.T

    @cached_property
    def weights(self) -> Floats:
        """The matrix, (n, n), that fills in unseen values with their best linear predictions."""
        with_seen = self._path_root @ self._path_root[self.seen].T
        regression = linalg.cho_solve((self._root, True), with_seen.T).T
        weights = np.zeros((len(self.seen),) * 2)
        unexplained = self._basis - regression @ self._basis[self.seen]
        weights[:, self.seen] = regression + unexplained @ self._trend
        return np.where(self.seen[:, None], np.eye(len(weights)), weights)

    def errors(self, weights: Floats, noise: Floats | float = 0.0) -> Floats:
        """How each unit shock, (n, R), makes a prediction that keeps the trend miss the truth.

        Any ``noise`` in the seen values is carried into the others.
        """
        sds = np.sqrt(noise) * self.seen
        carried = (weights * sds * ~self.seen[:, None])[:, sds > 0]
        return np.hstack([self._path_root - weights @ self._path_root, carried])

    @cached_property
    def _path_root(self) -> Floats:
        """From unit shocks to the series, less its trend, from a stationary start."""
        size, order = len(self.seen), len(self.partial)
        whitening = np.eye(size)
        for lag, coefficient in enumerate(self.coefficients, 1):
            whitening -= coefficient * np.eye(size, k=-lag)
        for row in range(min(order, size)):
            shorter = replace(self, partial=self.partial[:row]).coefficients
            sd = np.prod(1 - np.square(self.partial[row:])) ** -0.5
            whitening[row, : row + 1] = np.append(-shorter[::-1], 1) / sd
        root = linalg.solve_triangular(whitening, np.eye(size), lower=True) if order else whitening
        return root.cumsum(axis=0) if self.integrated else root

    @cached_property
    def _basis(self) -> Floats:
        return np.vander(np.arange(len(self.seen)), 1 + self.integrated, True).astype(float)

    @cached_property
    def _root(self) -> Floats:
        """The lower Cholesky factor of the covariance of the seen values."""
        rows, noise = self._path_root[self.seen], np.broadcast_to(self.noise, self.seen.shape)
        return linalg.cholesky(rows @ rows.T + np.diag(noise[self.seen]), lower=True)

    def _whitened(self, columns: Floats) -> Floats:
        return linalg.solve_triangular(self._root, columns[self.seen], lower=True)

    @cached_property
    def _trend(self) -> Floats:
        """From the seen values to the trend's coefficients, by generalised least squares."""
        inverse = np.linalg.pinv(self._whitened(self._basis))
        return linalg.solve_triangular(self._root, inverse.T, lower=True, trans="T").T

    @cached_property
    def _residuals(self) -> Floats:
        trend = self._basis @ self._trend @ self.values[:, self.seen].T
        return self._whitened(self.values.T - trend)

    @property
    def _squares(self) -> float:
        return float(np.square(self._residuals).sum())

    @property
    def _log_determinant(self) -> float:
        """That of the covariance of the seen values or, if integrated, of their differences."""
        level = np.log(np.square(self._whitened(self._basis[:, 0])).sum()) * self.integrated
        return float(2 * np.log(self._root.diagonal()).sum() + level)


def weight_noise(weights: Floats) -> Floats:
    """The noise of years that have less than the median weight: none at that, and endless at 0."""
    given = weights > 0
    return np.maximum(np.median(weights[given]) / np.where(given, weights, np.inf) - 1, 0)
