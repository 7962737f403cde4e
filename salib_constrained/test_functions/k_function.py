"""The K-function, free or under one constraint (Kucherenko et al. 2017, 4.3)."""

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
    """Return the problem with four inputs, of which two may sum to at most 1.

    Parameters
    ----------
    pair : tuple of int, optional
        The two constrained inputs, counted from 1. ``DOMAINS`` lists the pairs of the
        paper. By default, there is no constraint.

    Returns
    -------
    dict
        The problem, with the inputs x1 to x4.

    Examples
    --------
    >>> problem((1, 3))["constraints"]
    ['x1 + x3 <= 1']
    """
    return unit_box(4, pair and f"x{pair[0]} + x{pair[1]} <= 1")


def evaluate(X: Floats) -> Floats:
    """Evaluate the alternating sum of the inputs' cumulative products (eq. 51).

    Parameters
    ----------
    X : array_like of shape (rows, inputs)
        The inputs, of any number.

    Returns
    -------
    numpy.ndarray of shape (rows,)
        The outputs.

    Examples
    --------
    >>> evaluate([[1, 0.5, 0, 0]])
    array([-0.5])
    """
    products = np.cumprod(X, axis=-1)
    return products @ (-1.0) ** np.arange(1, products.shape[-1] + 1)


def free_main_effects(inputs: int = 4) -> Floats:
    """Compute the exact first-order indices without constraints (eq. 55).

    Parameters
    ----------
    inputs : int, default 4
        The number of inputs.

    Returns
    -------
    numpy.ndarray of shape (inputs,)
        The index S1 of each input.

    Examples
    --------
    >>> free_main_effects().round(2)
    array([0.61, 0.22, 0.02, 0.02])
    """
    n, i = inputs, np.arange(1, inputs + 1)
    above = 0.5 ** (2 * i - 2) + (-0.5) ** (n + i - 2) + 0.5 ** (2 * n)
    below = (
        1.5 - 0.6 * (-1) ** n * 0.5 ** (n - 1) + 0.1 / 3 ** (n - 3) - 3 * 0.5 ** (2 * n)
    )
    return above / below


def closed_index(known: Iterable[int], pair: tuple[int, int] | None = None) -> float:
    """Compute the exact closed index Var(E[Y | known]) / Var(Y).

    Parameters
    ----------
    known : iterable of int
        The inputs to condition on, counted from 1.
    pair : tuple of int, optional
        The two constrained inputs, as for `problem`.

    Returns
    -------
    float
        The share of the variance that those inputs explain together.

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
    """Compute the exact indices, by a Gauss rule that is exact for this function.

    Parameters
    ----------
    pair : tuple of int, optional
        The two constrained inputs, as for `problem`.

    Returns
    -------
    dict
        The ``acceptance``, ``mean``, ``variance``, ``S1`` and ``ST``.

    Examples
    --------
    >>> exact((1, 2))["S1"][:1].round(3)
    array([0.958])
    """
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
    """Return the Gauss weights and the outputs, each in shape (5, 5, 5, 5)."""
    nodes, masses = np.polynomial.legendre.leggauss(5)
    x = list(np.meshgrid(*[(nodes + 1) / 2] * 4, indexing="ij"))
    weights = np.prod(np.meshgrid(*[masses / 2] * 4, indexing="ij"), axis=0)
    if pair:
        # A known input keeps its own axis; the other runs along its slice.
        outer, inner = (i - 1 for i in sorted(pair, key=lambda i: i not in known))
        x[inner] = x[inner] * (1 - x[outer])
        weights = weights * 2 * (1 - x[outer])
    return weights, evaluate(np.stack(x, axis=-1))
