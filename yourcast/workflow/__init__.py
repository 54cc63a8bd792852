"""Whole runs: run files, output folders and the demonstration."""
