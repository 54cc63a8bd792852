"""Gaussian processes of many populations, in covariance form."""
