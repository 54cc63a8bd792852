"""191 areas, 17 ages and 7 terms solved jointly, against SciPy's sparse LU of the same system."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from simulated_world import AREAS, MODEL, neighbours, tables
from timing import best_time, reference_folder, report, verdict

import yourcast as yc
from yourcast.inference.matrices.block_matrix import BlockMatrix, spread_sections
from yourcast.inference.matrices.cholesky import factorise
from yourcast.models.base import study_of
from yourcast.models.girosi_king.problem import split


def world(book_graph: Path) -> yc.Panel:
    """Simulated deaths on the book's graph or, without it, on one like it."""
    frame, links = next(tables(AREAS, causes=1)), neighbours(AREAS)
    if book_graph.exists():
        links = pd.read_csv(book_graph)
        names = np.unique(links[["area", "neighbour"]])
        frame["area"] = frame["area"].map(dict(zip(frame["area"].unique(), names, strict=True)))
    print(f"{'The book' if book_graph.exists() else 'A simulated'} graph, {len(links)} links")
    return yc.Panel(frame, links)


def as_sparse(matrix: BlockMatrix) -> sparse.csc_array:
    blocks = np.full((len(matrix.diagonal),) * 2, None)
    for area, block in enumerate(matrix.diagonal):
        blocks[area, area] = sparse.coo_array(block)
    for (first, second), block in zip(matrix.edges, spread_sections(matrix.links), strict=True):
        blocks[first, second] = sparse.coo_array(block)
        blocks[second, first] = sparse.coo_array(block.T)
    return sparse.block_array(blocks, format="csc")


def main() -> bool:
    panel = world(reference_folder(__doc__) / "data/book/neighbours.csv")
    (problem,) = split(*study_of(MODEL, panel, 2000, 2030))
    system = problem.conditional
    matrix = as_sparse(system.precision())
    right = system.regression.project(system.regression.response) / system.sigma[..., None] ** 2
    print(f"{matrix.shape[0]:,} unknowns, {matrix.nnz:,} entries")

    peer, expected = best_time(lambda: splu(matrix).solve(right.ravel()), repeats=2)
    report("SciPy splu: factorise and solve", peer)
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    tuned, _ = best_time(lambda: splu(matrix, "MMD_AT_PLUS_A", **options).solve(right.ravel()), 2)
    report("SciPy splu, told that the matrix is symmetric", tuned, peer)
    ours, mean = best_time(lambda: system.mean(factorise(system.precision())), repeats=3)
    report("yourcast: assemble, factorise, solve and refine", ours, peer)
    whole, _ = best_time(lambda: MODEL.fit(panel, jobs=1), repeats=2)
    report("yourcast: the whole fit, with θ and exact posterior sds", whole, peer)

    difference = np.abs(system.regression.predict(mean - expected.reshape(mean.shape))).max()
    print(f"Largest difference in log rates: {difference:.1e}")
    return verdict(peer / ours, 5) and difference < 1e-6


if __name__ == "__main__":
    sys.exit(not main())
