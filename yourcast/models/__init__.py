"""The models. Each wires a design and priors to the inference engine."""
