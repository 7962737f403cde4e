"""The product of two inputs on the upper triangle (section 4.1, appendix B)."""

from typing import Any

import numpy as np

from .._utils.arrays import Floats
from ._unit_box import unit_box

__all__ = ["INVERSE_CDFS", "evaluate", "exact", "problem"]


def problem() -> dict[str, Any]:
    return unit_box(2, "x1 + x2 >= 1")


def evaluate(X: Floats) -> Floats:
    """Eq. 39."""
    return np.prod(X, axis=-1)


def exact() -> dict[str, Any]:
    """Eqs. 43 to 46."""
    return {
        "acceptance": 1 / 2,
        "mean": 5 / 12,
        "variance": 3 / 80,
        "S1": np.full(2, 7 / 27),
        "ST": np.full(2, 20 / 27),
    }


def _first(u: Floats, earlier: Floats) -> Floats:
    return np.sqrt(u)


def _second(u: Floats, earlier: Floats) -> Floats:
    return 1 - earlier[:, 0] * (1 - u)


# Eq. 63, for the samplers' `inverse_cdfs`.
INVERSE_CDFS = (_first, _second)
