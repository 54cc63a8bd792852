"""Writing fits and their tables to files."""
