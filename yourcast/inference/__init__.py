"""Linear algebra and estimation: arrays in, arrays out."""
