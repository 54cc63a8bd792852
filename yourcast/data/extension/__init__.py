"""Carrying on a covariate that stops short, and how far from the truth that may be."""
