"""Scoring models on years that they have not seen."""
