"""Poisson Lee-Carter and its relatives."""
