"""Age-period-cohort and Lee-Carter models, fitted by maximum likelihood."""
