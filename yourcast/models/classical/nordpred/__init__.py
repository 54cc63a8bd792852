"""The projection of cancer registries (Møller et al. 2003, Statistics in Medicine 22)."""
