"""From files to a `Panel`."""
