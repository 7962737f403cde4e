"""The K-function of section 4.3, free or with two inputs summing to at most 1."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._utils.arrays import Floats
from ._unit_box import unit_box

__all__ = [
    "DOMAINS",
    "closed_index",
    "evaluate",
    "exact",
    "free_main_effects",
    "problem",
]

# No constraint, and eqs. 52 to 54.
DOMAINS = (None, (1, 2), (3, 4), (1, 3))
_INPUTS = (1, 2, 3, 4)


def problem(pair: tuple[int, int] | None = None) -> dict[str, Any]:
    """`pair` numbers the two constrained inputs, counting from 1."""
    return unit_box(4, pair and f"x{pair[0]} + x{pair[1]} <= 1")


def evaluate(X: Floats) -> Floats:
    """Eq. 51, for any number of inputs."""
    products = np.cumprod(X, axis=-1)
    return products @ (-1.0) ** np.arange(1, products.shape[-1] + 1)


def free_main_effects(inputs: int = 4) -> Floats:
    """S1 without constraints (eq. 55)."""
    n, i = inputs, np.arange(1, inputs + 1)
    above = 0.5 ** (2 * i - 2) + (-0.5) ** (n + i - 2) + 0.5 ** (2 * n)
    below = (
        1.5 - 0.6 * (-1) ** n * 0.5 ** (n - 1) + 0.1 / 3 ** (n - 3) - 3 * 0.5 ** (2 * n)
    )
    return above / below


def closed_index(known: Iterable[int], pair: tuple[int, int] | None = None) -> float:
    """The exact Var(E[Y | known]) / Var(Y), for inputs counted from 1.

    Examples
    --------
    >>> round(closed_index([1], pair=(1, 2)), 6)
    0.958037
    """
    known = set(known)
    weights, outputs = _quadrature(pair, known)
    centred = outputs - np.sum(weights * outputs)
    others = tuple(number - 1 for number in _INPUTS if number not in known)
    explained = np.sum((weights * centred).sum(others) ** 2 / weights.sum(others))
    return float(explained / np.sum(weights * centred**2))


def exact(pair: tuple[int, int] | None = None) -> dict[str, Any]:
    """The exact values, by a Gauss rule that is exact for these polynomials."""
    weights, outputs = _quadrature(pair, set())
    mean = np.sum(weights * outputs)
    return {
        "acceptance": 0.5 if pair else 1.0,
        "mean": mean,
        "variance": np.sum(weights * (outputs - mean) ** 2),
        "S1": np.array([closed_index([i], pair) for i in _INPUTS]),
        "ST": np.array([1 - closed_index({*_INPUTS} - {i}, pair) for i in _INPUTS]),
    }


def _quadrature(pair: tuple[int, int] | None, known: set[int]) -> tuple[Floats, Floats]:
    nodes, masses = np.polynomial.legendre.leggauss(5)
    x = list(np.meshgrid(*[(nodes + 1) / 2] * 4, indexing="ij"))
    weights = np.prod(np.meshgrid(*[masses / 2] * 4, indexing="ij"), axis=0)
    if pair:
        # A known input keeps its own axis; the other runs along its slice.
        outer, inner = (i - 1 for i in sorted(pair, key=lambda i: i not in known))
        x[inner] = x[inner] * (1 - x[outer])
        weights = weights * 2 * (1 - x[outer])
    return weights, evaluate(np.stack(x, axis=-1))
