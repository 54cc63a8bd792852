"""Splitting a formula into its response and terms."""

import re
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from yourcast.design.expression import (
    Expression,
    elementwise,
    parse_expression,
    refuse_large_expansion,
    refuse_long_text,
    too_deep,
    variable,
)
from yourcast.design.time_terms import TimeBasis
from yourcast.messages import YourcastError

DEFAULT_RESPONSE = "log(deaths / exposure)"
# What formulaic lets through from the likes of (a - a) / b.
_OF_EMPTY_OPERANDS = (TypeError, StopIteration, LookupError, AttributeError)
_LOG_OF_RATIO = re.compile(r"(?:np\.)?log\(([\w.]+|`[^`]+`) / ([\w.]+|`[^`]+`)\)")


@dataclass(frozen=True)
class Formula:
    """``rate`` names the count and its exposure, if the response is the log of their ratio."""

    response: Expression
    terms: tuple[Expression, ...]
    rate: tuple[str, str] | None
    time_basis: TimeBasis | None = None

    @property
    def outcome(self) -> str:
        """The variable being forecast, whose future no term may see."""
        return self.response.variables[0]

    @property
    def is_logarithm(self) -> bool:
        return bool(re.match(r"(np\.)?log\(", self.response.text))

    @property
    def variables(self) -> tuple[str, ...]:
        parts = (self.response, *self.terms)
        return tuple(dict.fromkeys(name for part in parts for name in part.variables))

    @property
    def covariates(self) -> set[str]:
        return set(self.variables) - {"age", "year", *self.response.variables}

    @property
    def covariate_terms(self) -> list[Expression]:
        return [term for term in self.terms if self.covariates.intersection(term.variables)]


@lru_cache(maxsize=64)
def parse_formula(text: str) -> Formula:
    refuse_long_text(text)
    left, right = _sides(text)
    if len(left) > 1:
        raise YourcastError(
            f"The formula '{text}' has more than one response.\n"
            "Wrap arithmetic in I(), as in I(a + b) ~ year."
        )
    if not any(term == "1" for term in right):
        raise YourcastError(
            f"The formula '{text}' removes the constant.\n"
            "Terms are centred, so every regression needs it. Take out the '- 1' or '0 +'."
        )
    response = _term(left[0]) if left else parse_expression(DEFAULT_RESPONSE)
    if not set(response.variables[:1]) - {"age", "year"}:
        raise YourcastError(f"The response of '{text}' must start with the variable to forecast.")
    is_rate = _LOG_OF_RATIO.fullmatch(response.text) and len(response.variables) == 2
    bases = {term: basis for term in right if (basis := TimeBasis.parse(str(term)))}
    if len(bases) > 1:
        raise YourcastError(f"The formula '{text}' has two bases in time.\nKeep one.")
    return Formula(
        response,
        tuple(_term(term) for term in right if term != "1" and term not in bases),
        (response.variables[0], response.variables[1]) if is_rate else None,
        next(iter(bases.values()), None),
    )


def _sides(text: str) -> tuple[list[Any], list[Any]]:
    """Formulaic expands ``a * b``, ``a:b`` and the like. It is not asked to evaluate anything."""
    import formulaic
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        refuse_large_expansion(DefaultFormulaParser().get_ast(text))
        parsed: Any = formulaic.Formula(text)
    except YourcastError:
        raise
    except (RecursionError, MemoryError):  # Python's parser raises either.
        raise too_deep() from None
    except (FormulaicError, SyntaxError, ValueError, *_OF_EMPTY_OPERANDS) as error:
        explained = not isinstance(error, _OF_EMPTY_OPERANDS)
        reason = str(error).partition("\n")[0].rstrip(".") if explained else "a term is missing"
        raise YourcastError(
            f"Cannot read the formula '{text}': {reason}.\n"
            "Join terms with +, and wrap arithmetic in I(), as in year + I((year - 1930)**2)."
        ) from None
    sides = getattr(parsed, "lhs", []), getattr(parsed, "rhs", parsed)
    if not all(hasattr(term, "factors") for side in sides for term in side):
        raise YourcastError(f"The formula '{text}' has several parts.\nJoin its terms with +.")
    return list(sides[0]), list(sides[1])


def _term(term: Any) -> Expression:
    factors = [
        variable(factor.expr)
        if factor.eval_method.value == "lookup"
        else parse_expression(factor.expr)
        for factor in term.factors
    ]
    name = ":".join(factor.expr for factor in term.factors)
    return elementwise(name, lambda *values: reduce(np.multiply, values), factors)
