"""Forecasts under other futures of covariates, and the difference that they make."""
