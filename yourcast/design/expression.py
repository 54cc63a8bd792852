"""The arithmetic inside a formula, such as ``log(lag(gdp, 10))``.

Formulas arrive in run files, so they are never given to ``eval``. Their syntax trees are walked
here, and only the listed operators and functions exist.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from math import comb, prod
from typing import Any

import numpy as np
from scipy.special import logit

from yourcast.arrays import Floats, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS
from yourcast.messages import YourcastError, suggestion

_FUNCTIONS: dict[str, Any] = {
    "I": np.positive,
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "logit": logit,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
}
_OPERATORS: dict[type[ast.AST], Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_ARITY = {name: function.nin for name, function in _FUNCTIONS.items()} | {"lag": 2, "where": 2}
LONGEST_FORMULA = 20_000
DEEPEST_FORMULA = 100
MOST_TERMS = 500
# Formulaic expands a power through every ordering of its factors, repeats included.
MOST_PRODUCTS = 200_000


@dataclass(frozen=True)
class Values:
    """Numbers that broadcast to (C, A, T).

    NaN is a missing value, unless ``undefined`` marks it as one that arithmetic failed to give.
    """

    numbers: Floats
    undefined: Mask


@dataclass(frozen=True)
class Expression:
    """``variables`` are in order of appearance, and ``lag`` is how many years it looks back."""

    text: str
    variables: tuple[str, ...]
    lag: int
    evaluate: Callable[[Grid], Values]


def parse_expression(text: str) -> Expression:
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}"] = match[1]
        return name

    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, text).strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        raise YourcastError(f"Cannot read '{text}' in the formula.\nCheck its brackets.") from None
    refuse_deep_arithmetic(tree.body)
    return _Compiler(text, quoted).compile(tree.body)


def variable(name: str) -> Expression:
    return _Compiler(name, {}).compile(ast.Name(name))


@dataclass(frozen=True)
class _Compiler:
    text: str
    quoted: dict[str, str]

    def compile(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(int() | float() as number) if abs(number) < 1e300:
                return Expression(self.text, (), 0, lambda _: _defined(float(number)))
            case ast.Name(name):
                return self._variable(self.quoted.get(name, name))
            case ast.Attribute(ast.Name(name), rest):  # R allows dots in names.
                return self._variable(f"{name}.{rest}")
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return self._apply(_OPERATORS[type(operator)], operand)
            case ast.BinOp(_, ast.BitXor(), _):
                raise self._error("uses ^", "Write powers with **.")
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return self._apply(_OPERATORS[type(operator)], left, right)
            case ast.Compare(ast.Name(label), [operator], [wanted]) if label in LABELS:
                return self._label_test(label, operator, wanted)
            case ast.Compare(left, [operator], [right]) if type(operator) in _OPERATORS:
                return self._apply(_OPERATORS[type(operator)], left, right)
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name), arguments, []):
                return self._call(name, arguments)
        raise self._error(
            "is not plain arithmetic",
            f"Use columns, numbers, + - * / **, comparisons, & | and {', '.join(sorted(_ARITY))}.",
        )

    def _error(self, problem: str, remedy: str) -> YourcastError:
        return YourcastError(f"'{self.text}' in the formula {problem}.\n{remedy}")

    def _variable(self, name: str) -> Expression:
        if name in LABELS:
            raise self._error(
                f"uses {name} as a number",
                f"Each {name} already has its own regression. To give a term to some of them, "
                f"write where({name} == '...', term).",
            )

        def evaluate(grid: Grid) -> Values:
            axes = {"age": grid.ages[:, None], "year": grid.years}
            return _defined(axes[name] if name in axes else grid.columns[name])

        return Expression(self.text, (name,), 0, evaluate)

    def _label_test(self, label: str, operator: ast.cmpop, wanted: ast.expr) -> Expression:
        items = wanted.elts if isinstance(wanted, ast.List | ast.Tuple) else [wanted]
        names = [i.value for i in items if isinstance(i, ast.Constant) and isinstance(i.value, str)]
        is_test = isinstance(operator, ast.Eq | ast.NotEq | ast.In | ast.NotIn)
        if len(names) < len(items) or not is_test:
            raise self._error(f"misuses {label}", f"Write {label} == 'a' or {label} in ['a', 'b'].")

        def evaluate(grid: Grid) -> Values:
            labels = {"area": grid.areas, "sex": [grid.sex], "cause": [grid.cause]}[label]
            negated = isinstance(operator, ast.NotEq | ast.NotIn)
            return _defined(np.isin(labels, names, invert=negated)[:, None, None])

        return Expression(self.text, (), 0, evaluate)

    def _call(self, name: str, arguments: list[ast.expr]) -> Expression:
        if name not in _ARITY:
            hint = suggestion(name, sorted(_ARITY))
            raise self._error(f"calls the unknown function '{name}'", hint)
        if len(arguments) != _ARITY[name]:
            hint = f"It takes {_ARITY[name]}."
            raise self._error(f"gives {name} the wrong number of arguments", hint)
        if name == "lag":
            return self._lag(*arguments)
        if name == "where":
            return _combine(self.text, [self.compile(a) for a in arguments], _where)
        return self._apply(_FUNCTIONS[name], *arguments)

    def _apply(self, function: Callable[..., Any], *operands: ast.expr) -> Expression:
        return elementwise(self.text, function, [self.compile(operand) for operand in operands])

    def _lag(self, operand: ast.expr, distance: ast.expr) -> Expression:
        if not isinstance(distance, ast.Constant) or type(years := distance.value) is not int:
            raise self._error("has a bad lag", "Give a whole number of years, as in lag(gdp, 10).")
        inner = self.compile(operand)

        def evaluate(grid: Grid) -> Values:
            steps, rest = divmod(years, grid.step)
            if rest:
                hint = f"Lag by a multiple of {grid.step} years."
                raise self._error("falls between periods", hint)
            values = inner.evaluate(grid)
            shifted = Values(np.full(grid.shape, np.nan), np.zeros(grid.shape, dtype=bool))
            kept = np.s_[..., : max(len(grid.years) - steps, 0)]
            shifted.numbers[..., steps:] = np.broadcast_to(values.numbers, grid.shape)[kept]
            shifted.undefined[..., steps:] = np.broadcast_to(values.undefined, grid.shape)[kept]
            return shifted

        return Expression(self.text, inner.variables, inner.lag + years, evaluate)


def elementwise(text: str, function: Callable[..., Any], operands: list[Expression]) -> Expression:
    def apply(*values: Values) -> Values:
        with np.errstate(all="ignore"):
            result = np.asarray(function(*(value.numbers for value in values)), dtype=float)
        missing = reduce(np.logical_or, (np.isnan(value.numbers) for value in values))
        failed = ~np.isfinite(result) & ~missing
        undefined = reduce(np.logical_or, (value.undefined for value in values), failed)
        return Values(np.where(missing | failed, np.nan, result), undefined)

    return _combine(text, operands, apply)


def _combine(text: str, operands: list[Expression], apply: Callable[..., Values]) -> Expression:
    return Expression(
        text,
        tuple(dict.fromkeys(name for operand in operands for name in operand.variables)),
        max(operand.lag for operand in operands),
        lambda grid: apply(*(operand.evaluate(grid) for operand in operands)),
    )


def _where(condition: Values, term: Values) -> Values:
    holds = np.nan_to_num(condition.numbers) != 0
    undefined = holds & term.undefined | condition.undefined
    return Values(np.where(holds, term.numbers, np.nan), undefined)


def _defined(numbers: object) -> Values:
    return Values(np.asarray(numbers, dtype=float), np.zeros((), dtype=bool))


def too_deep() -> YourcastError:
    return YourcastError(
        f"The formula nests brackets or operations more than {DEEPEST_FORMULA} deep.\n"
        "Work out the term beforehand, and give it as a column."
    )


def refuse_long_text(text: str) -> None:
    if len(text) > LONGEST_FORMULA:
        raise YourcastError(
            f"The formula has more than {LONGEST_FORMULA:,} characters.\nUse fewer terms."
        )
    depths = accumulate((mark in "([{") - (mark in ")]}") for mark in text)
    if max(depths, default=0) > DEEPEST_FORMULA:
        raise too_deep()


def refuse_deep_arithmetic(tree: ast.expr) -> None:
    level = [tree]
    for _ in range(DEEPEST_FORMULA + 1):
        level = [c for node in level for c in ast.iter_child_nodes(node) if isinstance(c, ast.expr)]
    if level:
        raise too_deep()


def refuse_large_expansion(tree: Any) -> None:
    """Count the terms of formulaic's syntax tree, as if no two were alike."""
    nodes = [tree]
    for node in nodes:  # Not by recursion, since a long sum is a deep tree.
        nodes.extend(getattr(node, "args", ()))
    terms: dict[int, int] = {}
    products = 0
    for node in reversed(nodes):
        sizes = [terms[id(operand)] for operand in getattr(node, "args", ())]
        match node.operator.symbol if sizes else None:
            case None:
                size = 1
            case "*":
                size = sum(sizes) + prod(sizes)
            case ":":
                size = prod(sizes)
            case "-":
                size = sizes[0]
            case "**" | "^":
                power = _exponent(node.args[1])
                size = sum(comb(sizes[0], k + 1) for k in range(min(power, sizes[0])))
                products += power * sizes[0] ** min(power, MOST_PRODUCTS.bit_length())
            case _:
                size = sum(sizes)
        if size > MOST_TERMS + 1 or products > MOST_PRODUCTS:  # The constant is not counted.
            raise YourcastError(
                f"The formula is too large: multiplying it out gives over {MOST_TERMS} terms, or "
                f"takes over {MOST_PRODUCTS:,} products.\n"
                "Join terms with +, since * and ** also add all their interactions."
            )
        terms[id(node)] = size


def _exponent(node: Any) -> int:
    """The greatest whole number in it. Formulaic refuses an exponent that has none."""
    numbers = (_exponent(operand) for operand in getattr(node, "args", ()))
    text = getattr(node, "token", "")
    return int(text) if text.isdecimal() else max(numbers, default=1)
