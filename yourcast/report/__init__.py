"""The HTML report: a fit in, one page and its tables out."""
