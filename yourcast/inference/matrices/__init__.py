"""Matrices with a block for each area, and their Cholesky factors."""
