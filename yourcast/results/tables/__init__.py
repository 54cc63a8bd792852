"""A module for each table that is derived from a `JointForecast`."""
