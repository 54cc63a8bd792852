"""Choosing the sds of priors: by summary measures, or by held-out error."""
