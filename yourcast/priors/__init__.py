"""Smoothness priors: their matrices, weights and null spaces."""
