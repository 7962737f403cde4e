"""The product of two inputs on a triangle (Kucherenko et al. 2017, 4.1)."""

from typing import Any

import numpy as np

from .._utils.arrays import Floats
from ._unit_box import unit_box

__all__ = ["INVERSE_CDFS", "evaluate", "exact", "problem"]


def problem() -> dict[str, Any]:
    """Return the problem on the upper triangle of the unit square.

    ``INVERSE_CDFS`` samples it without rejection, as a sampler's ``inverse_cdfs``.

    Returns
    -------
    dict
        The problem, with the inputs x1 and x2.

    Examples
    --------
    >>> problem()["constraints"]
    ['x1 + x2 >= 1']
    """
    return unit_box(2, "x1 + x2 >= 1")


def evaluate(X: Floats) -> Floats:
    """Multiply the inputs (eq. 39).

    Parameters
    ----------
    X : array_like of shape (rows, 2)
        The inputs.

    Returns
    -------
    numpy.ndarray of shape (rows,)
        The outputs.

    Examples
    --------
    >>> evaluate([[0.5, 0.8]])
    array([0.4])
    """
    return np.prod(X, axis=-1)


def exact() -> dict[str, Any]:
    """Return the exact indices (eqs. 43 to 46).

    Returns
    -------
    dict
        The ``acceptance``, ``mean``, ``variance``, ``S1`` and ``ST``.

    Examples
    --------
    >>> exact()["S1"] * 27
    array([7., 7.])
    """
    return {
        "acceptance": 1 / 2,
        "mean": 5 / 12,
        "variance": 3 / 80,
        "S1": np.full(2, 7 / 27),
        "ST": np.full(2, 20 / 27),
    }


def _first(u: Floats, earlier: Floats) -> Floats:
    """Invert the marginal distribution function of x1."""
    return np.sqrt(u)


def _second(u: Floats, earlier: Floats) -> Floats:
    """Invert the distribution function of x2, given x1."""
    return 1 - earlier[:, 0] * (1 - u)


# Eq. 63, for the samplers' `inverse_cdfs`.
INVERSE_CDFS = (_first, _second)
