"""Models made of age, period and cohort effects with random-walk priors."""
