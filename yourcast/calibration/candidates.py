"""The settings among which tuning chooses. They are the same for all data."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yourcast.messages import YourcastError
from yourcast.models.blocks import Study
from yourcast.models.girosi_king.model import GirosiKingFamily
from yourcast.priors.smooth import Smooth

# In years, or in periods if the data come in those. None keeps every weight.
HALF_LIVES = (1.5, 2.0, 3.0, 5.0, 10.0, None)
# Shapes in time are compared at these.
FIRST_HALF_LIVES = (2.0, 5.0)
SD_FACTORS = (0.1, 0.3, 3.0, 10.0)
# The curve is log(year − c), with c so many years before the data start.
CURVE_LEAD = 40
# With this share of zeros, the search starts from the Poisson likelihood.
MANY_ZEROS = 0.1
_LINE = re.compile(r"(?:^|(?<=[~+]))(\s*)year(?=\s*(?:\+|$))")


def formulas(model: GirosiKingFamily, first_year: int) -> list[str]:
    """The model's terms with a line, a curve or both, unless they have their own shape in time."""
    given, formula = model.formula, model._formula()
    curve = f"log(year - {first_year - CURVE_LEAD})"
    in_time = [term.text for term in formula.terms if "year" in term.variables]
    if formula.time_basis or in_time not in ([], ["year"]):
        return [given]
    shapes = ["year", curve, f"year + {curve}"]
    if not in_time:
        return [given, *(f"{given} + {shape}" for shape in shapes)]
    if len(formula.terms) == 1 and any(map(_ignores_lines, model.priors or ())):
        shapes.remove("year")
    return list(dict.fromkeys(_LINE.sub(rf"\1{shape}", given, count=1) for shape in shapes))


def with_sds(model: GirosiKingFamily, sds: Sequence[float]) -> GirosiKingFamily:
    priors = zip(model.priors or (), sds, strict=True)
    return replace(model, priors=[replace(prior, sd=float(f"{sd:.3g}")) for prior, sd in priors])


def sds_in(model: GirosiKingFamily) -> list[float]:
    return [prior.sd for prior in model.priors or ()]


def with_likelihood(model: Any, likelihood: str) -> GirosiKingFamily:
    return replace(model, likelihood=likelihood)


def takes_any_likelihood(model: GirosiKingFamily) -> bool:
    """Whether it has the default one, and no setting that rules out those for counts."""
    if getattr(model, "likelihood", None) != "normal":
        return False
    try:
        with_likelihood(model, "poisson")
    except YourcastError:
        return False
    return True


def has_many_zeros(study: Study) -> bool:
    counts = [block.response.counts for block in study.blocks]
    zeros = sum(np.count_nonzero(own == 0) for own in counts)
    return bool(zeros > MANY_ZEROS * sum(block.response.observed.sum() for block in study.blocks))


def _ignores_lines(prior: Smooth) -> bool:
    return min(prior.time if isinstance(prior.time, Mapping) else [prior.time]) > 1
