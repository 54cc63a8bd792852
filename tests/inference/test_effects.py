"""Predictors, constraints and their posterior, against dense calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from yourcast.inference.effects.conditional import Effects, Point
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.latent import Exchangeable
from yourcast.inference.effects.predictor import Positions, Predictor, Term
from yourcast.inference.laplace import Counts, NoMode

LAYOUT = Positions()
ALPHA, BETA, KAPPA = LAYOUT.add(2, 3), LAYOUT.add(3), LAYOUT.add(4)
SIZE = LAYOUT.size
RNG = np.random.default_rng(0)
OFFSET, SCALE = RNG.normal(0, 0.1, (2, 3, 4)), RNG.uniform(0.5, 1.5, (3, 4))
CELLS = np.arange(12).reshape(3, 4) != 5
WHOLE = Predictor((Term(ALPHA[..., None]), Term(BETA[:, None], KAPPA, SCALE)), OFFSET, SIZE)
PREDICTOR = WHOLE.where(CELLS)
CONSTRAINTS = Constraints.of(SIZE, [(BETA, 1, 3), (KAPPA, 1, 0)])
ROWS = np.array([np.isin(np.arange(SIZE), BETA), np.isin(np.arange(SIZE), KAPPA)], dtype=float)
TRUTH = np.r_[RNG.normal(0, 0.3, 6), 0.6, 1, 1.4, -0.6, -0.3, 0.2, 0.7]


def plain(x):
    return (OFFSET + x[ALPHA][..., None] + SCALE * np.outer(x[BETA], x[KAPPA]))[:, CELLS]


def jacobian(function, x):
    """Central differences, which are exact for a product of two effects."""
    return np.array([(function(x + e) - function(x - e)).ravel() / 2 for e in np.eye(len(x))]).T


def test_a_predictor_and_its_derivatives():
    dense, by_cell = jacobian(plain, TRUTH), np.cos(np.arange(22.0)).reshape(2, 11)
    assert_allclose(PREDICTOR.at(np.array([TRUTH, -TRUTH])), [plain(TRUTH), plain(-TRUTH)])
    assert_allclose(WHOLE.at(TRUTH)[:, CELLS], plain(TRUTH))
    tangent = PREDICTOR.linearised(TRUTH)
    assert_allclose(tangent.at(TRUTH + 1).ravel(), plain(TRUTH).ravel() + dense.sum(axis=1))
    assert_allclose(PREDICTOR.transposed(TRUTH, by_cell), by_cell.ravel() @ dense)
    hessian = jacobian(lambda x: by_cell.ravel() @ jacobian(plain, x), TRUTH)
    assert_allclose(PREDICTOR.curvature(by_cell), hessian, atol=1e-12)

    rows, covariance = tangent.jacobian, linalg.toeplitz(0.5 ** np.arange(SIZE))
    assert_allclose(rows.gram(by_cell), dense.T * by_cell.ravel() @ dense, atol=1e-12)
    assert_allclose(rows.variances(covariance).ravel(), np.diag(dense @ covariance @ dense.T))
    summed = (dense.reshape(2, 11, -1) * by_cell[..., None]).sum(axis=0)
    assert_allclose(rows.pooled(by_cell).gram(np.ones(11)), summed.T @ summed, atol=1e-12)


def test_constraints_are_met_and_repeats_do_no_harm():
    constraints = Constraints(np.vstack([ROWS, 1e6 * ROWS.sum(axis=0)]), np.array([3, 0, 3e6]))
    basis, precision = constraints.expand(np.eye(SIZE - 2)), linalg.hilbert(SIZE)
    assert constraints.freedom == np.linalg.matrix_rank(basis) == SIZE - 2
    assert_allclose(ROWS @ basis, 0, atol=1e-12)
    assert_allclose(ROWS @ constraints.met(np.arange(SIZE) * 1.0), [3, 0], atol=1e-12)
    assert_allclose(constraints.reduce(TRUTH), TRUTH @ basis)
    assert_allclose(constraints.restrict(precision), basis.T @ precision @ basis, atol=1e-12)
    assert constraints.log_volume == pytest.approx(np.linalg.slogdet(basis.T @ basis)[1] / 2)


def test_the_null_space_is_what_the_data_leave_open():
    dense, constraints = jacobian(plain, TRUTH), Constraints(ROWS[1:], np.zeros(1))
    null = constraints.null_space(dense.T @ dense)
    expected = linalg.null_space(np.vstack([dense, ROWS[1:]]))
    assert expected.shape[1] == 1
    assert_allclose(null @ null.T, expected @ expected.T, atol=1e-9)
    assert not constraints.and_zero(null.T).null_space(dense.T @ dense).size


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize(
    ("precision", "scatter"), [(0.0, None), (2.0, None), (2.0, Exchangeable.of(30.0, 0.5, 2))]
)
def test_the_mode_and_its_covariance(is_linear, precision, scatter):
    predictor = PREDICTOR.linearised(TRUTH) if is_linear else PREDICTOR
    deaths = np.random.default_rng(1).poisson(20 * np.exp(plain(TRUTH))).astype(float)
    weights = np.r_[0, 0.5, np.ones(20)].reshape(2, 11)
    counts = Counts.of(deaths, np.full((2, 11), 20.0), weights)
    model = Effects(counts, predictor, CONSTRAINTS, precision * np.eye(SIZE), scatter)
    found = model.mode(Point(TRUTH))

    cells = 22 if scatter else 0
    basis = linalg.block_diag(linalg.null_space(ROWS), np.eye(cells))
    prior = precision * np.eye(SIZE)
    if scatter:
        prior = linalg.block_diag(prior, np.kron(scatter.dense(), np.eye(11)))

    def whole(free):
        return np.r_[TRUTH, np.zeros(cells)] + basis @ free

    def log_rate(free):
        return predictor.at(whole(free)[:SIZE]).ravel() + (whole(free)[SIZE:] if scatter else 0)

    def gradient(free):
        pull = weights.ravel() * (deaths.ravel() - 20 * np.exp(log_rate(free)))
        return pull @ jacobian(log_rate, free) - basis.T @ prior @ whole(free)

    best = optimize.root(gradient, np.zeros(basis.shape[1]), tol=1e-11).x
    assert_allclose(found.mean.effects, whole(best)[:SIZE], atol=1e-6)
    assert_allclose(model.at(found.mean).ravel(), log_rate(best), atol=1e-6)
    dense = jacobian(log_rate, best)
    information = dense.T * (20 * weights.ravel() * np.exp(log_rate(best))) @ dense
    covariance = basis @ np.linalg.solve(information + basis.T @ prior @ basis, basis.T)
    assert_allclose(found.covariance, covariance[:SIZE, :SIZE], atol=1e-6)


def test_a_product_with_two_rival_components_settles_in_few_steps():
    """Steps on the tangent alone shrink by the ratio of the singular values, here 0.98."""
    left, right = (linalg.qr(RNG.normal(size=(n, 2)), mode="economic")[0] for n in (6, 8))
    log_rates = left * [0.01, 0.0098] @ right.T
    beta, kappa = np.arange(6), np.arange(6, 14)
    predictor = Predictor((Term(beta[:, None], kappa),), np.zeros((1, 6, 8)), 14)
    counts = Counts.of(1e6 * np.exp(log_rates).reshape(1, -1), np.full((1, 48), 1e6))
    start = np.r_[left @ [1, 0.3], 0.01 * right @ [1, 0.3]]
    constraints = Constraints.of(14, [(beta, left[:, 0], 1)])
    model = Effects(counts, predictor.where(np.ones((6, 8), dtype=bool)), constraints)
    assert_allclose(
        model.mode(Point(start), 1e-10, steps=20).mean.effects[beta], left[:, 0], atol=0.03
    )


def test_what_has_no_maximum_is_refused():
    counts = Counts.of(np.r_[np.zeros(4), np.full(18, 9.0)].reshape(2, 11), np.ones((2, 11)))
    tangent = PREDICTOR.linearised(TRUTH)
    with pytest.raises(NoMode):
        Effects(counts, tangent, CONSTRAINTS).mode()
    unused = Predictor(tangent.terms, tangent.offset, SIZE + 1)
    with pytest.raises(np.linalg.LinAlgError):
        Effects(counts, unused, Constraints.of(SIZE + 1, [])).mode()
