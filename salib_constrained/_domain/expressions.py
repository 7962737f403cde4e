"""Expression trees, evaluated on arrays or by interval arithmetic (Moore 1966).

A condition is evaluated to a *margin*: at least 0 where it holds, and otherwise
the more negative the further it is from holding.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from .._utils.arrays import Bools, Columns, Floats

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
    """Evaluate an expression on these columns."""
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
    """Evaluate the condition's margin; minus infinity where it is undefined."""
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
    """List all comparisons within a condition."""
    if isinstance(node, Comparison):
        return [node]
    return [comparison for part in node.parts for comparison in comparisons(part)]


def conjuncts(node: Condition) -> list[Condition]:
    """List the parts that must each hold."""
    if isinstance(node, Junction) and node.every:
        return [conjunct for part in node.parts for conjunct in conjuncts(part)]
    return [node]


def variables(node: Expression | Condition) -> set[int]:
    """Return the numbers of the columns that a node reads."""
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
    """Return the interquartile range of the finite values, or 1 if there is none."""
    finite = values[np.isfinite(values)]
    spread = np.ptp(np.quantile(finite, [0.25, 0.75])) if finite.size else 0.0
    return float(spread) or 1.0


def balanced(node: Condition, columns: Columns) -> Condition:
    """Scale a condition's comparisons so that they vary alike over `columns`.

    Otherwise the branch of an `or` in larger units would seem far from holding,
    and a search that follows the margin would lose that part of the domain.
    """
    if isinstance(node, Junction):
        return replace(node, parts=tuple(balanced(p, columns) for p in node.parts))
    return replace(node, scale=typical_spread(np.atleast_1d(margin(node, columns))))


def affine(node: Expression, size: int) -> Floats | None:
    """Return the `size` coefficients and the constant of a linear expression."""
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
    """Apply an operator to two linear forms, or return None if that is nonlinear."""
    if operator in ("+", "-"):
        return OPERATORS[operator](left, right)
    if operator == "*" and not left[:-1].any():
        return left[-1] * right
    if right[:-1].any():
        return None
    if operator == "*" or (operator == "/" and right[-1] != 0):
        return OPERATORS[operator](left, right[-1])
    return left if operator == "**" and right[-1] == 1 else None


Range: TypeAlias = tuple[Any, Any]

_EVERYTHING = (-np.inf, np.inf)
_DEFINED_ON = {
    "sqrt": (0.0, np.inf),
    "log": (0.0, np.inf),
    "log2": (0.0, np.inf),
    "log10": (0.0, np.inf),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
}


def may_hold(node: Condition, box: Sequence[Range]) -> Bools:
    """Flag all boxes except those in which the condition provably holds nowhere."""
    if isinstance(node, Junction):
        join = np.logical_and if node.every else np.logical_or
        return reduce(join, (may_hold(part, box) for part in node.parts))
    with np.errstate(all="ignore"):
        low, high = _enclose(node.excess, box)
    if node.relation == "!=":
        return np.ones(np.shape(high), bool)
    return (high >= 0) & ((low <= 0) | (node.relation != "=="))


def _enclose(node: Expression, box: Sequence[Range]) -> Range:
    """Bound an expression's values over each box."""
    if isinstance(node, Variable):
        return box[node.column]
    if isinstance(node, Call):
        return _hull(*_of_function(node.function, _enclose(node.argument, box)))
    if isinstance(node, Chain):
        result = _enclose(node.first, box)
        for operator, operand in node.steps:
            if operator == "**" and isinstance(operand, float):
                result = _hull(*_of_power(result, operand))
            else:
                result = _hull(*_of_operator(result, operator, _enclose(operand, box)))
        return result
    return node, node


def _hull(*values: Any) -> Range:
    """Return the least range that holds the values. A NaN proves nothing."""
    low, high = reduce(np.minimum, values), reduce(np.maximum, values)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _magnitude(of: Range) -> Range:
    """Return the range of the absolute value over an interval."""
    low, high = of
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _unless(unknown: Any, values: Sequence[Any]) -> list[Any]:
    """Replace the values by NaN where they are `unknown`."""
    return [np.where(unknown, np.nan, value) for value in values]


def _of_function(name: str, argument: Range) -> Sequence[Any]:
    """Bound a function's values over intervals of its argument."""
    low, high = argument
    if name in ("sin", "cos"):
        # The slope is at most 1.
        middle, reach = FUNCTIONS[name]((low + high) / 2), (high - low) / 2
        return np.fmax(middle - reach, -1.0), np.fmin(middle + reach, 1.0)
    if name == "tan":
        return _EVERYTHING
    if name in ("abs", "cosh"):
        argument = _magnitude(argument)
    limits = _DEFINED_ON.get(name, _EVERYTHING)
    return [FUNCTIONS[name](np.clip(end, *limits)) for end in argument]


def _of_power(base: Range, exponent: float) -> Sequence[Any]:
    """List the candidates for the extremes of a power over an interval."""
    if exponent % 2 == 0:
        base = _magnitude(base)
    elif exponent % 1:
        base = (np.maximum(base[0], 0.0), np.maximum(base[1], 0.0))
    pole = (exponent < 0) & (base[0] <= 0) & (base[1] >= 0)
    return _unless(pole, [np.power(end, exponent) for end in base])


def _of_operator(left: Range, operator: str, right: Range) -> Sequence[Any]:
    """Bound an operator's values over intervals of its operands."""
    if operator == "%":
        return 0.0, *right
    if operator == "hypot":
        left, right = _magnitude(left), _magnitude(right)
    corners = [OPERATORS[operator](a, b) for a in left for b in right]
    if operator in ("/", "//"):
        return _unless((right[0] <= 0) & (right[1] >= 0), corners)
    return _unless(left[0] <= 0, corners) if operator == "**" else corners
