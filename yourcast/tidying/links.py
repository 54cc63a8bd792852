"""The neighbour graph, from a table of links."""

import numpy as np

from yourcast.data.graph import ENDS, Graph
from yourcast.messages import Note, noted
from yourcast.tidying.table import RawTable


def graph_in(table: RawTable) -> tuple[Graph, list[Note]]:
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
    notes = noted("Links from an area to itself are ignored", areas[edges[loops, 0]], serious=False)
    kept = ~loops & (weights[first] > 0)
    return Graph(tuple(areas), edges[kept], weights[first][kept]), [*table.notes, *notes]
