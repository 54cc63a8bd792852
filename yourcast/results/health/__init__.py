"""Measures of public health, and why life expectancy changes."""
