"""The age-period-cohort model, for deaths with or without exposure."""
