"""The future population, carried forward by cohort, and what it does to deaths."""
