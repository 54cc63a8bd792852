"""191 areas, 17 ages and 7 terms solved jointly, against SciPy's sparse LU of the same system."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from timing import best_time, reference_folder, report, verdict

import yourcast as yc
from yourcast.inference.block_matrix import BlockMatrix, spread_sections
from yourcast.inference.cholesky import factorise
from yourcast.models.girosi_king.problem import split

MODEL = yc.GirosiKing(
    "year + log(year - 1906) + log(gdp) + I(log(gdp)**2) + log(tobacco) + schooling",
    [
        yc.Smooth(age=2, sd=0.3),
        yc.Smooth(time=2, sd=1.5),
        yc.Smooth(age=1, time=2, sd=1.0),
        yc.Smooth(area=True, time=1, sd=0.1),
    ],
)


def world(book_graph: Path) -> yc.Panel:
    """Simulated deaths on the book's graph or, without it, on the simulator's own."""
    panel = yc.simulate(areas=191, causes=1, sexes=["male"], since=1950, through=2000, to=2030)
    frame, neighbours = panel.to_frame(), panel.neighbours
    steps = pd.Series(np.random.default_rng(0).normal(0.08, 0.05, len(frame)))
    frame["schooling"] = steps.groupby([frame["area"], frame["age"]]).cumsum()
    if book_graph.exists():
        neighbours = pd.read_csv(book_graph)
        names = np.unique(neighbours[["area", "neighbour"]])
        frame["area"] = frame["area"].map(dict(zip(panel.areas, names, strict=True)))
    print(
        f"{'The book' if book_graph.exists() else 'The simulator'}'s graph, {len(neighbours)} links"
    )
    return yc.Panel(frame, neighbours)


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
    (problem,) = split(*MODEL._study(panel, 2000, 2030))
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
