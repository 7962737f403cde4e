"""Arithmetic and conditions as trees, evaluated on arrays.

A condition is evaluated to a *margin*: at least 0 where it holds, and otherwise
the more negative the further it is from holding.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ..._utils.arrays import Columns, Floats

CONSTANTS = {"pi": np.pi, "e": np.e}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "floor": np.floor,
    "ceil": np.ceil,
}


@dataclass(frozen=True)
class Variable:
    column: int


@dataclass(frozen=True)
class Call:
    function: str
    argument: Expression


@dataclass(frozen=True)
class Chain:
    """Operators applied from left to right. Flat, so that a long sum is shallow."""

    first: Expression
    steps: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True)
class Comparison:
    """`excess` stands in `relation` (>=, >, == or !=) to zero."""

    excess: Expression
    relation: str
    scale: float = 1.0


@dataclass(frozen=True)
class Junction:
    every: bool
    parts: tuple[Condition, ...]


Expression: TypeAlias = float | Variable | Call | Chain
Condition: TypeAlias = Comparison | Junction


def value(node: Expression, columns: Columns) -> Any:
    if isinstance(node, Variable):
        return columns[node.column]
    if isinstance(node, Call):
        return FUNCTIONS[node.function](value(node.argument, columns))
    if isinstance(node, Chain):
        result = value(node.first, columns)
        for operator, operand in node.steps:
            result = OPERATORS[operator](result, value(operand, columns))
        return result
    return node


def margin(node: Condition, columns: Columns) -> Floats:
    """The condition's margin; minus infinity where it is undefined."""
    if isinstance(node, Junction):
        parts = (margin(part, columns) for part in node.parts)
        return reduce(np.minimum if node.every else np.maximum, parts)
    with np.errstate(all="ignore"):
        excess = np.divide(value(node.excess, columns), node.scale)
    if node.relation in ("==", "!="):
        excess = np.abs(excess) if node.relation == "!=" else -np.abs(excess)
    if node.relation in (">", "!="):
        excess = excess - np.finfo(float).tiny
    return np.fmax(excess, -np.inf)


def comparisons(node: Condition) -> list[Comparison]:
    if isinstance(node, Comparison):
        return [node]
    return [comparison for part in node.parts for comparison in comparisons(part)]


def conjuncts(node: Condition) -> list[Condition]:
    """The parts that must each hold."""
    if isinstance(node, Junction) and node.every:
        return [conjunct for part in node.parts for conjunct in conjuncts(part)]
    return [node]


def variables(node: Expression | Condition) -> set[int]:
    if isinstance(node, Variable):
        return {node.column}
    if isinstance(node, Call):
        return variables(node.argument)
    if isinstance(node, Chain):
        return variables(node.first).union(*(variables(s) for _, s in node.steps))
    if isinstance(node, Comparison | Junction):
        return set().union(*(variables(c.excess) for c in comparisons(node)))
    return set()


def typical_spread(values: Floats) -> float:
    """The range of the middle half of the finite values, or 1 if there is none."""
    finite = values[np.isfinite(values)]
    spread = np.ptp(np.quantile(finite, [0.25, 0.75])) if finite.size else 0.0
    return float(spread) or 1.0


def balanced(node: Condition, columns: Columns) -> Condition:
    """The same condition, its comparisons scaled to vary alike over `columns`.

    Otherwise the branch of an `or` in larger units would seem far from holding,
    and a search that follows the margin would lose that part of the domain.
    """
    if isinstance(node, Junction):
        return replace(node, parts=tuple(balanced(p, columns) for p in node.parts))
    return replace(node, scale=typical_spread(np.atleast_1d(margin(node, columns))))


def affine(node: Expression, size: int) -> Floats | None:
    """The `size` coefficients and then the constant, if the expression is linear."""
    if isinstance(node, Call):
        return None
    if not isinstance(node, Chain):
        form = np.zeros(size + 1)
        if isinstance(node, Variable):
            form[node.column] = 1.0
        else:
            form[-1] = node
        return form
    left = affine(node.first, size)
    for operator, operand in node.steps:
        right = affine(operand, size)
        if left is None or right is None:
            return None
        left = _combine_affine(left, operator, right)
    return left


def _combine_affine(left: Floats, operator: str, right: Floats) -> Floats | None:
    if operator in ("+", "-"):
        return OPERATORS[operator](left, right)
    if operator == "*" and not left[:-1].any():
        return left[-1] * right
    if right[:-1].any():
        return None
    if operator == "*" or (operator == "/" and right[-1] != 0):
        return OPERATORS[operator](left, right[-1])
    return left if operator == "**" and right[-1] == 1 else None
