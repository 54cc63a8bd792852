import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import yourcast as yc
from tests import dense
from tests.helpers import DANISH_MEN, small_panel
from yourcast.priors.derivatives import derivative


def matrices(prior, panel, formula="year + log(gdp)"):
    return yc.GirosiKing(formula, [prior]).prior(panel).matrices[0]


@pytest.mark.parametrize("order", range(1, 7))
def test_the_default_derivative_is_the_padded_difference(order):
    assert_array_equal(derivative(order, np.arange(12.0)), dense.difference(order, 12))


def test_five_point_stencils_are_those_of_appendix_d():
    first = derivative(1, np.arange(14.0), stencil=5)
    assert_allclose(first[0, :5], [-2.0833, 4, -3, 1.3333, -0.25], atol=1e-4)
    assert_allclose(first[1, :5], [-0.25, -0.8333, 1.5, -0.5, 0.0833], atol=1e-4)
    assert_allclose(first[3, 1:6], [0.0833, -0.6667, 0, 0.6667, -0.0833], atol=1e-4)


@pytest.mark.parametrize("order", range(1, 5))
@pytest.mark.parametrize("stencil", [None, 6])
def test_polynomials_lie_in_the_null_spaces(order, stencil):
    prior = yc.Smooth(age=order, time=order, sd=1, age_weight=2, time_weight=1, stencil=stencil)
    found = matrices(prior, small_panel(ages=range(30, 80, 5)), "year + log(gdp) + I(year**2)")
    for w in (found.w_age.to_numpy(), found.w_time.to_numpy()):
        powers = np.vander(np.linspace(-1, 1, len(w)), order, increasing=True)
        assert_allclose(w @ powers, 0, atol=1e-10)
        assert np.linalg.matrix_rank(w) == len(w) - order


def test_midpoints_make_lines_in_true_age_null():
    panel, middles = small_panel(ages=[0, 1, 5, 10, 15, 20]), [0.5, 3, 7.5, 12.5, 17.5, 22.5]
    true = matrices(yc.Smooth(age=2, sd=1, age_spacing="midpoints"), panel).w_age
    assert_allclose(true @ middles, 0, atol=1e-10)
    assert np.abs(matrices(yc.Smooth(age=2, sd=1), panel).w_age @ middles).max() > 0.1


def test_weights_may_be_a_power_a_list_or_a_table():
    forms = [1, np.arange(1, 6), {50: 2, 60: 3, 70: 4, 80: 5}]
    for weights in forms:
        found = matrices(yc.Smooth(age=1, sd=1, age_weight=weights), small_panel()).w_age
        assert_allclose(found, dense.root(1, 1, 5).T @ dense.root(1, 1, 5))
    with pytest.raises(yc.YourcastError, match="age_weight has 2 values, but 5 are needed"):
        matrices(yc.Smooth(age=1, sd=1, age_weight=[1, 2]), small_panel())


@pytest.mark.parametrize(
    ("parts", "nullity"),
    [
        ({"age": 2}, 2 * 3),
        ({"time": 2}, 5 * 2),
        ({"age": 1, "time": 1}, 5 + 2),
        ({"area": True}, 5 * 2),
        ({"area": True, "time": 1}, 5 * (4 + 1)),
        ({"area": True, "age": 1, "time": 2}, 4 * 5 * 2 + 4),
    ],
)
def test_the_matrices_fit_together(parts, nullity):
    found = matrices(yc.Smooth(sd=0.4, **parts), small_panel())
    d, null = found.d.to_numpy(), found.null_space.to_numpy()
    w = np.kron(np.kron(found.w_area, found.w_age), np.ones((3, 3)))
    assert_allclose(d, w * found.c, atol=1e-12)
    z = found.z.loc["Simland 1", 40]
    assert_allclose(found.c.iloc[:3, :3], z.T @ found.w_time @ z, atol=1e-12)
    assert null.shape[1] == nullity
    assert_allclose(null.T @ null, np.eye(nullity), atol=1e-10)
    assert_allclose(d @ null, 0, atol=1e-12)


def test_theta_is_equation_6_6_for_a_constant():
    found = matrices(yc.Smooth(age=2, sd=0.3), yc.read(DANISH_MEN), "1")
    assert_allclose(found.theta, np.trace(np.linalg.pinv(found.w_age, rcond=1e-12)) / (18 * 0.3**2))


def test_theta_survives_a_high_order_on_single_ages():
    prior = yc.Smooth(age=4, sd=1)
    expected = dense.mean_variance(dense.root(4, 0, 100), np.eye(100))
    assert_allclose(matrices(prior, yc.denmark(), "1").theta, expected, rtol=1e-7)


def test_priors_are_frozen_values():
    prior = yc.Smooth(age={1: 1, 4: 5}, sd=0.2, time_weight=[1, 2])
    assert {prior} == {pickle.loads(pickle.dumps(prior))}
    with pytest.raises(AttributeError):
        prior.sd = 1


@pytest.mark.parametrize(
    "wrong",
    [
        {"sd": 0},
        {"sd": np.inf},
        {"age": -1},
        {"age": True},
        {"time": 1.5},
        {"area": 1},
        {"age": {2: 0}},
        {"time": 2000},
        {"age_weight": [-1]},
        {"age_spacing": "true"},
        {"age": 2, "stencil": 2},
    ],
)
def test_bad_settings_are_named(wrong):
    with pytest.raises(yc.YourcastError, match=list(wrong)[-1]):
        yc.Smooth(**{"sd": 1, **wrong})
