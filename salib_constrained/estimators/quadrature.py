"""Indices from outputs and weights on a grid (eqs. 16 to 18 and 21)."""

import numpy as np

from .._arrays import Bools, Floats


def grid_indices(
    outputs: Floats, weights: Floats, groups: Bools
) -> tuple[float, float, Floats]:
    """Mean, variance, and S1 above ST. The arrays have one axis an input."""
    weights = weights / weights.sum()
    mean = float(np.sum(weights * outputs))
    weighted = weights * (outputs - mean)
    variance = float(np.sum(weighted * (outputs - mean)))

    def explained(known: Bools) -> float:
        others = tuple(np.flatnonzero(~known))
        marginal = weights.sum(axis=others)
        squares = weighted.sum(axis=others) ** 2
        return float(np.sum(squares / np.where(marginal > 0, marginal, 1)))

    main = [explained(group) for group in groups]
    left = [variance - explained(~group) for group in groups]
    return mean, variance, np.array([main, left]) / (variance or np.nan)
