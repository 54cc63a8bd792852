"""From a formula to a response and a design matrix for each cross section."""
