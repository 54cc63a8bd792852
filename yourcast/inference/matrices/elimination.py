"""The order in which a Cholesky factorisation eliminates the areas of a graph.

This depends on the graph and the block size alone. Areas are taken in minimum-degree order and
gathered into supernodes, so that nearly all the arithmetic is done by large matrix products.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from yourcast.arrays import Integers, Mask

# What the interpreter and memory traffic cost, in floating-point operations.
COST_OF_SUPERNODE = 2e6
COST_OF_MOVED_ENTRY = 30


@dataclass(frozen=True)
class Transfer:
    """A rectangle of a supernode's boundary matrix, and where it lies in a later panel."""

    source: tuple[slice, slice]
    panel: int
    target: tuple[slice, slice]


@dataclass(frozen=True)
class Supernode:
    """Areas eliminated together, and the later areas that they are coupled to.

    Its panel holds the factor's columns for ``own``, with rows for ``own`` and then ``boundary``.
    Both give positions in the elimination order. The edges numbered ``links`` lie in it, at the
    block rows and columns given. Going backwards, no supernode after this one reads the panels
    ``last_to_need``.
    """

    own: slice
    boundary: Integers
    transfers: tuple[Transfer, ...]
    links: Integers
    link_rows: Integers
    link_columns: Integers
    last_to_need: tuple[int, ...]

    @property
    def width(self) -> int:
        return self.own.stop - self.own.start


@dataclass(frozen=True)
class Elimination:
    """``order`` lists the areas as eliminated, and ``position`` is its inverse.

    ``upper`` marks the edges whose blocks lie above the diagonal in that order.
    """

    order: Integers
    position: Integers
    supernodes: tuple[Supernode, ...]
    upper: Mask


def arithmetic(width: int, boundary: int) -> float:
    """The operations that factorise a supernode, over the cube of the block size."""
    return width**3 / 3 + width**2 * boundary + width * boundary**2


def plan_elimination(areas: int, edges: Integers, block_size: int) -> Elimination:
    return _plan(areas, edges.astype(np.int64).tobytes(), block_size)


@lru_cache(maxsize=16)
def _plan(areas: int, edge_bytes: bytes, block_size: int) -> Elimination:
    edges = np.frombuffer(edge_bytes, dtype=np.int64).reshape(-1, 2)
    rank = _minimum_degree_ranks(areas, edges)
    groups = _supernodes(areas, np.sort(rank[edges], axis=1), block_size)

    ranks_in_order = np.concatenate([members for members, _ in groups])
    position_of_rank = np.argsort(ranks_in_order)
    position = position_of_rank[rank]
    starts = np.cumsum([0, *(len(members) for members, _ in groups)]).tolist()
    panel_at = np.repeat(np.arange(len(groups)), np.diff(starts)).tolist()
    boundaries = [np.sort(position_of_rank[list(boundary)]) for _, boundary in groups]
    row_in = [
        {at: row for row, at in enumerate([*range(start, stop), *boundary.tolist()])}
        for (start, stop), boundary in zip(pairwise(starts), boundaries, strict=True)
    ]

    def place(column: int, row: int) -> tuple[int, int, int]:
        panel = panel_at[column]
        return panel, row_in[panel][row], row_in[panel][column]

    def span(first: int, count: int) -> slice:
        return slice(first * block_size, (first + count) * block_size)

    def transfers(boundary: list[int]) -> tuple[Transfer, ...]:
        # Runs of consecutive positions within one supernode move as plain slices.
        cuts = [
            i
            for i, at in enumerate(boundary)
            if i == 0 or at != boundary[i - 1] + 1 or panel_at[at] != panel_at[at - 1]
        ]
        runs = [(first, stop - first) for first, stop in pairwise([*cuts, len(boundary)])]
        found = []
        for index, (left, width) in enumerate(runs):
            for top, height in runs[index:]:
                panel, row, column = place(boundary[left], boundary[top])
                source = (span(top, height), span(left, width))
                found.append(Transfer(source, panel, (span(row, height), span(column, width))))
        return tuple(found)

    moves = [transfers(boundary.tolist()) for boundary in boundaries]
    first_reader = list(range(len(groups)))
    for index in reversed(range(len(groups))):
        for move in moves[index]:
            first_reader[move.panel] = index
    pairs = np.sort(position[edges], axis=1).tolist()
    link_panel, link_row, link_column = np.array([place(*pair) for pair in pairs]).T
    supernodes = []
    for index, (start, stop) in enumerate(pairwise(starts)):
        links = np.flatnonzero(link_panel == index)
        places = link_row[links], link_column[links]
        last = tuple(panel for panel, reader in enumerate(first_reader) if reader == index)
        own = slice(start, stop)
        supernodes.append(Supernode(own, boundaries[index], moves[index], links, *places, last))
    upper = position[edges[:, 0]] < position[edges[:, 1]]
    return Elimination(np.argsort(position), position, tuple(supernodes), upper)


def _minimum_degree_ranks(areas: int, edges: Integers) -> Integers:
    """SciPy offers this ordering only inside SuperLU, so factorise a stand-in with it."""
    one_way = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(areas, areas))
    stand_in = (one_way + one_way.T + areas * sparse.eye_array(areas)).tocsc()
    factor = splu(stand_in, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factor.perm_c.astype(np.int64)


def _supernodes(areas: int, edges: Integers, block_size: int) -> list[tuple[list[int], set[int]]]:
    """Members and boundary of each supernode. A child joins its parent if that saves work."""

    def cost(width: int, boundary: int) -> float:
        traffic = COST_OF_MOVED_ENTRY * (block_size * (width + boundary)) ** 2
        return block_size**3 * arithmetic(width, boundary) + traffic + COST_OF_SUPERNODE

    later: list[set[int]] = [set() for _ in range(areas)]
    for low, high in edges.tolist():
        later[low].add(high)
    children: list[list[int]] = [[] for _ in range(areas)]
    members: dict[int, list[int]] = {}
    for node in range(areas):
        for child in children[node]:
            later[node] |= later[child] - {node}
        group, reach = [node], len(later[node])
        for child in sorted(children[node], key=lambda child: -len(later[child])):
            apart = cost(len(group), reach) + cost(len(members[child]), len(later[child]))
            if cost(len(group) + len(members[child]), reach) <= apart:
                group = members.pop(child) + group
        members[node] = group
        if later[node]:
            children[min(later[node])].append(node)
    return [(members[top], later[top]) for top in _postorder(children, later) if top in members]


def _postorder(children: list[list[int]], later: list[set[int]]) -> list[int]:
    """Each subtree in one stretch, so that going backwards needs only one branch at a time."""
    waiting, backwards = [node for node, above in enumerate(later) if not above], []
    while waiting:
        backwards.append(waiting.pop())
        waiting += children[backwards[-1]]
    return backwards[::-1]
