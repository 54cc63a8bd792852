"""The neighbour graph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers
from yourcast.data.table import Table
from yourcast.messages import Note

ENDS = ("area", "neighbour")
COLUMNS = (*ENDS, "weight")


@dataclass(frozen=True)
class Graph:
    """Undirected links. ``edges``, (E, 2), index ``areas``, and each pair appears once."""

    areas: tuple[str, ...]
    edges: Integers
    weights: Floats

    @classmethod
    def from_table(cls, table: Table) -> tuple["Graph", list[Note]]:
        table.require(ENDS)
        names = np.column_stack([np.asarray(table.labels(end), dtype=object) for end in ENDS])
        weights = table.numbers("weight") if "weight" in table.frame else np.ones(len(names))
        if not (weights >= 0).all():
            row = int(np.argmin(weights >= 0))
            problem = f"the weight of {' and '.join(names[row])} is negative or blank"
            raise table.error(problem, "Give a positive weight, or 0 for no link.", [row])

        areas, ends = np.unique(names, return_inverse=True)
        ends = np.sort(ends.reshape(-1, 2), axis=1)
        edges, first, edge_of_row = np.unique(ends, axis=0, return_index=True, return_inverse=True)
        earlier = first[edge_of_row.ravel()]
        if (weights != weights[earlier]).any():
            row = int(np.argmax(weights != weights[earlier]))
            raise table.error(
                f"{' and '.join(names[row])} are linked with weights {weights[earlier[row]]:g} "
                f"and {weights[row]:g}",
                "A link has no direction, so give it one weight.",
                [earlier[row], row],
            )

        loops = edges[:, 0] == edges[:, 1]
        notes = list(table.notes)
        if loops.any():
            text = "Links from an area to itself are ignored"
            notes.append(Note(text, tuple(areas[edges[loops, 0]])))
        kept = ~loops & (weights[first] > 0)
        return cls(tuple(areas), edges[kept], weights[first][kept]), notes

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
