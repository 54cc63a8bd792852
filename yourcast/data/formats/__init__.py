"""One module for each kind of file. Each gives `Table`s, and leaves the checks to `Panel`."""
