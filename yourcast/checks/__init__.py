"""Findings about data and results, as values that others print."""
