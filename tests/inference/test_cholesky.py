import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from yourcast.inference.matrices import cholesky, elimination, supernodal
from yourcast.inference.matrices.block_matrix import BlockMatrix
from yourcast.inference.matrices.cholesky import Condensed


def random_system(rng, areas, links, size, ridge):
    """A sum of squares over random edges, which may leave islands."""
    pairs = np.unique(np.sort(rng.integers(areas, size=(links, 2)), axis=1), axis=0)
    edges = pairs[pairs[:, 0] != pairs[:, 1]]
    maps = rng.normal(size=(areas, size, size)) + 3 * np.eye(size)
    degree = np.bincount(edges.ravel(), minlength=areas)
    diagonal = degree[:, None, None] * maps @ maps.mT + ridge * np.eye(size)
    return BlockMatrix(diagonal, edges, -(maps[edges[:, 0]] @ maps[edges[:, 1]].mT)[:, None])


@pytest.fixture(params=[0, 2e6], ids=["many supernodes", "few"])
def rng(request, monkeypatch):
    monkeypatch.setattr(elimination, "COST_OF_SUPERNODE", request.param)
    elimination._plan.cache_clear()
    yield np.random.default_rng(1)
    elimination._plan.cache_clear()


@pytest.mark.parametrize(
    ("areas", "links", "size"), [(5, 0, 4), (2, 5, 1), (40, 30, 3), (60, 150, 5)]
)
def test_the_factor_agrees_with_a_dense_inverse(rng, areas, links, size):
    check_factor(random_system(rng, areas, links, size, ridge=0.5))


@pytest.mark.parametrize("sections", [1, 3])
def test_coordinates_that_no_link_ties_are_condensed(rng, sections, monkeypatch):
    monkeypatch.setattr(cholesky, "ROWS_WORTH_CONDENSING", 0)
    areas, size = 30, 4 * sections
    edges = rng.permuted(random_system(rng, areas, 60, 1, ridge=0).edges, axis=1)
    maps = rng.normal(size=(areas, size, size))
    tied = np.array([0, 1, 0, 1])
    links = rng.normal(size=(len(edges), sections, 4, 4)) * np.outer(tied, tied)
    matrix = BlockMatrix(maps @ maps.mT + 12 * np.eye(size), edges, links)
    assert isinstance(cholesky.factorise(matrix), Condensed)
    check_factor(matrix)


def check_factor(matrix):
    areas, size, _ = matrix.diagonal.shape
    inverse = np.linalg.inv(matrix.dense())
    identity = np.eye(areas * size).reshape(areas, size, -1)
    factor = cholesky.factorise(matrix)
    assert_allclose(factor.solve(identity).reshape(inverse.shape), inverse, atol=1e-11)
    spread = factor.correlate(identity).reshape(inverse.shape)
    assert_allclose(spread @ spread.T, inverse, atol=1e-11)
    blocks, whole = factor.inverse_blocks(), inverse.reshape(areas, size, areas, size)
    assert_allclose(blocks.diagonal, np.einsum("cicj->cij", whole), atol=1e-11)
    assert_allclose(factor.inverse_diagonal(), blocks.diagonal)
    first, second = matrix.edges.T
    assert_allclose(blocks.links[:, 0], whole[first, :, second], atol=1e-11)
    assert_allclose(matrix.traces(blocks).sum(), areas * size)
    assert_allclose(factor.log_determinants().sum(), np.linalg.slogdet(matrix.dense())[1])


def test_pinning_finds_the_null_space(rng):
    matrix = random_system(rng, 40, 35, 2, ridge=0)
    factor, pinned = cholesky.factorise_singular(matrix, 1e-8)
    assert pinned.sum() == 80 - np.linalg.matrix_rank(matrix.dense())
    null = factor.solve(np.eye(80)[:, pinned.ravel()].reshape(40, 2, -1)).reshape(80, -1)
    assert_allclose(matrix.dense() @ null, 0, atol=1e-8)


def test_a_large_system_is_never_dense():
    areas, size = 1000, 10
    edges = np.column_stack([np.arange(areas - 1), np.arange(1, areas)])
    blocks = np.tile(np.eye(size), (areas, 1, 1))
    tracemalloc.start()
    cholesky.factorise(BlockMatrix(3 * blocks, edges, -blocks[1:, None])).inverse_blocks()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (areas * size) ** 2 / 10


def test_too_large_a_factor_is_refused(monkeypatch):
    monkeypatch.setattr(supernodal, "LARGEST_FACTOR_BYTES", 100)
    with pytest.raises(yc.YourcastError, match="Linking 9 areas"):
        cholesky.factorise(random_system(np.random.default_rng(0), 9, 20, 3, ridge=1))
