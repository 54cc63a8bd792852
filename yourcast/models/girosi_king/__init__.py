"""Girosi and King's regressions with smoothness priors on expected log mortality."""
