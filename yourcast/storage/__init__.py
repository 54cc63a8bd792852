"""Saving, opening and exporting fits, and keeping the blocks of a run."""
