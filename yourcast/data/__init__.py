"""Tables of deaths and exposure, the neighbour graph, readers and example data."""
