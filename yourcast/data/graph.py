"""The neighbour graph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers

ENDS = ("area", "neighbour")
COLUMNS = (*ENDS, "weight")


@dataclass(frozen=True)
class Graph:
    """Undirected links. ``edges``, (E, 2), index ``areas``, and each pair appears once."""

    areas: tuple[str, ...]
    edges: Integers
    weights: Floats

    def among(self, areas: Sequence[str]) -> "Graph":
        """The links between these areas, numbered in their order."""
        edges = pd.Index(areas).get_indexer(list(self.areas))[self.edges]
        kept = (edges >= 0).all(axis=1)
        return Graph(tuple(areas), np.sort(edges[kept], axis=1), self.weights[kept])

    def islands(self) -> list[str]:
        linked = set(self.edges.ravel().tolist())
        return [area for index, area in enumerate(self.areas) if index not in linked]

    def laplacian(self) -> Floats:
        """``diag(s·1) − s`` (Girosi and King 2008, section 7.2)."""
        adjacency = np.zeros((len(self.areas), len(self.areas)))
        adjacency[tuple(self.edges.T)] = self.weights
        adjacency += adjacency.T
        return np.diag(adjacency.sum(axis=1)) - adjacency

    def to_frame(self) -> pd.DataFrame:
        area, neighbour = np.array(self.areas, dtype=object)[self.edges].T
        return pd.DataFrame({"area": area, "neighbour": neighbour, "weight": self.weights})
