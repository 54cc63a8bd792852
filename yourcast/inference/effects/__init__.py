"""Predictors made of effects, with priors whose precisions may be unknown."""
