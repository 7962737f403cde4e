"""The g-function under a line or above a parabola (Kucherenko et al. 2017, 4.2)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import quad_vec

from .._utils.arrays import Floats
from ._unit_box import unit_box

__all__ = ["evaluate", "exact", "problem"]

_A = (0.0, 1.0)
_Slice = Callable[[float], list[tuple[float, float]]]


def problem(*, alpha: float | None = None, beta: float | None = None) -> dict[str, Any]:
    """Return the problem, on the unit square or on a part of it.

    Parameters
    ----------
    alpha : float, optional
        The angle of a line that bounds the domain from above (eq. 48), below pi / 2.
    beta : float, optional
        The factor of a parabola that bounds it from below (eq. 49). Give at most one of
        the two.

    Returns
    -------
    dict
        The problem, with the inputs x1 and x2.

    Examples
    --------
    >>> problem(beta=4)["constraints"]
    ['x2 >= 4.0*x1*(1 - x1)']
    """
    _check(alpha, beta)
    if alpha:
        return unit_box(2, f"1 - tan({float(alpha)!r})*x1 - x2 >= 0")
    return unit_box(2, f"x2 >= {float(beta)!r}*x1*(1 - x1)" if beta else None)


def evaluate(X: Floats) -> Floats:
    """Evaluate the g-function with the coefficients 0 and 1 (eq. 47).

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
    >>> evaluate([[0, 0]])
    array([3.])
    """
    return np.prod((np.abs(4 * np.asarray(X) - 2) + _A) / np.add(1, _A), axis=-1)


def exact(*, alpha: float | None = None, beta: float | None = None) -> dict[str, Any]:
    """Compute the exact indices, by closed forms and adaptive quadrature.

    Parameters
    ----------
    alpha : float, optional
        The angle of the line, as for `problem`.
    beta : float, optional
        The factor of the parabola, as for `problem`.

    Returns
    -------
    dict
        The ``acceptance``, ``mean``, ``variance``, ``S1`` and ``ST``.

    Examples
    --------
    >>> exact(alpha=np.pi / 6)["S1"].round(7)
    array([0.7703487, 0.3214987])
    """
    _check(alpha, beta)
    slope, bend = np.tan(alpha or 0.0), beta or 0.0

    def second_given(x1: float) -> list[tuple[float, float]]:
        return [(bend * x1 * (1 - x1), 1 - slope * x1)]

    def first_given(x2: float) -> list[tuple[float, float]]:
        if bend > 4 * x2:
            root = 0.5 - np.sqrt(0.25 - x2 / bend)
            return [(0.0, root), (1 - root, 1.0)]
        return [(0.0, min(1.0, (1 - x2) / slope) if slope else 1.0)]

    area, total, squares, first = _integrals(0, second_given)
    mean = total / area
    variance = squares / area - mean**2
    main = (
        np.array([first, _integrals(1, first_given)[3]]) / area - mean**2
    ) / variance
    return {
        "acceptance": area,
        "mean": mean,
        "variance": variance,
        "S1": main,
        "ST": 1 - main[::-1],
    }


def _check(alpha: float | None, beta: float | None) -> None:
    """Refuse invalid parameters of the constraint."""
    if (alpha and beta) or not 0 <= (alpha or 0) < np.pi / 2 or not (beta or 0) >= 0:
        raise ValueError("Give either 0 <= alpha < pi/2 or beta >= 0.")


def _integrals(known: int, slice_at: _Slice) -> Floats:
    """Integrate 1, f, f**2 and E[f | the `known` input]**2 over the domain."""
    given, other = _A[known], _A[1 - known]

    def primitives(x: float) -> Floats:
        side, size = np.sign(x - 0.5), abs(4 * x - 2) + other
        first, second = ((size**k - other**k) / (4 * k) * side for k in (2, 3))
        return np.array([x, first / (1 + other), second / (1 + other) ** 2])

    def across(x: float) -> Floats:
        pieces = [primitives(b) - primitives(a) for a, b in slice_at(x) if b > a]
        length, first, second = np.sum([np.zeros(3), *pieces], axis=0)
        factor = (abs(4 * x - 2) + given) / (1 + given)
        mean_squared = (factor * first) ** 2 / length if length > 0 else 0.0
        return np.array([length, factor * first, factor**2 * second, mean_squared])

    # Break points near the ends keep a narrow domain from being stepped over.
    near = 10.0 ** -np.arange(1, 7)
    return quad_vec(across, 0, 1, epsrel=1e-10, points=[0.5, *near, *(1 - near)])[0]
