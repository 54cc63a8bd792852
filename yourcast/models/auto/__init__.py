"""The default model: smoothness priors whose weights are learned from the data."""
