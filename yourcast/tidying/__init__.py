"""From a table as someone typed it to checked rows with our names."""
