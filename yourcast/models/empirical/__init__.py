"""Intervals from the errors that a model made at earlier origins."""
