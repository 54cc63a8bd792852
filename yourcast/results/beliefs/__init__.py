"""Conditioning a fit on what an expert believes about the future."""
