"""Files of neighbours, a module for each format."""
