"""How a surface responds to a change in its covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.expression import Expression
from yourcast.design.formula import parse_formula
from yourcast.errors import YourcastError
from yourcast.records import Record

Sampler = Callable[[int, np.random.Generator], Floats]


@dataclass(frozen=True)
class CovariateEffects(Record, kind="effects"):
    """The coefficients of the K covariate terms of ``formulas``, in the terms' own units.

    ``mean`` is (C, A, K, T), or (C, A, K, 1) if they are the same in all years. Given the same
    random numbers as the surface's paths, ``coefficients`` makes the draws that belong to them, in
    any shape of that size. They act on the ``link`` of the rate. In an average, the formulas of
    several ``members`` follow each other, and this has the number that each has.
    """

    formulas: tuple[str, ...]
    mean: Floats
    coefficients: Sampler
    link: Literal["log", "logit", "mixed"] = "log"
    members: tuple[int, ...] = ()

    @property
    def terms(self) -> list[Expression]:
        return [term for text in self.formulas for term in parse_formula(text).covariate_terms]

    @property
    def covariates(self) -> set[str]:
        return _covariates(self.formulas)

    @property
    def diluted(self) -> set[str]:
        """The covariates that some members of an average lack."""
        ends = np.cumsum(self.members, dtype=int)
        each = (self.formulas[end - n : end] for n, end in zip(self.members, ends, strict=True))
        return {name for own in each for name in self.covariates - _covariates(own)}

    def draws(self, n: int, rng: np.random.Generator) -> Floats:
        return self.coefficients(n, rng).reshape(n, *self.mean.shape)

    def moved(self, log_rates: Floats, coefficients: Floats, changes: Sequence[Floats]) -> Floats:
        """Log rates, (n, C, A, T), after a change in each term."""
        shift = np.zeros(log_rates.shape)
        for k, change in enumerate(changes):
            shift += coefficients[..., k, :] * change
        if self.link == "mixed":
            raise YourcastError(
                "Covariates cannot vary in an average in which a binomial model has one.\n"
                'Give that model likelihood = "poisson".'
            )
        if self.link == "logit":
            shift -= np.log1p(np.exp(log_rates) * np.expm1(shift))
        return log_rates + shift


def _covariates(formulas: Sequence[str]) -> set[str]:
    return {name for text in formulas for name in parse_formula(text).covariates}
