"""The data model: labels, ages, grids, the neighbour graph, and reshaping."""
