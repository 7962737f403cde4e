"""Interval arithmetic (Moore 1966): proof that a condition fails throughout a box."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ..._utils.arrays import Bools
from .expressions import (
    FUNCTIONS,
    OPERATORS,
    Call,
    Chain,
    Condition,
    Expression,
    Junction,
    Variable,
)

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
    """False only for boxes in which the condition holds nowhere."""
    if isinstance(node, Junction):
        join = np.logical_and if node.every else np.logical_or
        return reduce(join, (may_hold(part, box) for part in node.parts))
    with np.errstate(all="ignore"):
        low, high = _enclose(node.excess, box)
    if node.relation == "!=":
        return np.ones(np.shape(high), bool)
    return (high >= 0) & ((low <= 0) | (node.relation != "=="))


def _enclose(node: Expression, box: Sequence[Range]) -> Range:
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
    """The least range that holds the values. A NaN among them proves nothing."""
    low, high = reduce(np.minimum, values), reduce(np.maximum, values)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _magnitude(of: Range) -> Range:
    low, high = of
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _unless(unknown: Any, values: Sequence[Any]) -> list[Any]:
    return [np.where(unknown, np.nan, value) for value in values]


def _of_function(name: str, argument: Range) -> Sequence[Any]:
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
    if exponent % 2 == 0:
        base = _magnitude(base)
    elif exponent % 1:
        base = (np.maximum(base[0], 0.0), np.maximum(base[1], 0.0))
    pole = (exponent < 0) & (base[0] <= 0) & (base[1] >= 0)
    return _unless(pole, [np.power(end, exponent) for end in base])


def _of_operator(left: Range, operator: str, right: Range) -> Sequence[Any]:
    if operator == "%":
        return 0.0, *right
    if operator == "hypot":
        left, right = _magnitude(left), _magnitude(right)
    corners = [OPERATORS[operator](a, b) for a in left for b in right]
    if operator in ("/", "//"):
        return _unless((right[0] <= 0) & (right[1] >= 0), corners)
    return _unless(left[0] <= 0, corners) if operator == "**" else corners
