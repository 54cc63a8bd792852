"""Real and simulated data to try things on."""
