"""A module for each `Format`. They give tables, and leave the checks to `Panel`."""
