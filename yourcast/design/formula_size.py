"""Limits on a formula, which are checked before its terms are multiplied out."""

import ast
from itertools import accumulate
from math import comb, prod
from typing import Any

from yourcast.errors import YourcastError

LONGEST_FORMULA = 20_000
DEEPEST_FORMULA = 100
MOST_TERMS = 500
# Formulaic expands a power through every ordering of its factors, repeats included.
MOST_PRODUCTS = 200_000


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
