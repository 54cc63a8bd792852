"""Opening saved fits, and keeping the blocks of a run."""
