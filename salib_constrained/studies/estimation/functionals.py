"""Answers as their definitions give them, from a model's values at weighted points.

`values` has shape (points, outputs) and `weights` shape (points,). The last axis of
each answer runs over the outputs.
"""

import numpy as np

from ..._arrays import Floats
from .samples import PickFreezeSample


def moments(values: Floats, weights: Floats) -> Floats:
    """E[Y] and Var(Y). Shape (2, outputs)."""
    shares = weights / max(weights.sum(), 1e-300)
    mean = shares @ values
    return np.array([mean, shares @ (values - mean) ** 2])


def distribution_function(limits: Floats, values: Floats, weights: Floats) -> Floats:
    """P(Y <= t) at each of the sorted `limits`, for the `values` of one output."""
    masses = np.bincount(np.searchsorted(limits, values), weights, len(limits) + 1)
    return masses.cumsum()[:-1] / weights.sum()


def sobol_indices(sample: PickFreezeSample, values: Floats, weights: Floats) -> Floats:
    """S1 and ST at the points of the `sample`. Shape (2, groups, outputs).

    ST is E[(Y - Y')**2] / 2 over Var(Y), where Y' has the group redrawn (Jansen 1999).
    S1 is Var(E[Y | x]) over Var(Y): by bins for a single input, and for several from
    the redraw of all others.
    """
    values = values.reshape(-1, sample.count, values.shape[1])
    weights = weights.reshape(-1, sample.count)
    shares = weights[0] / max(weights[0].sum(), 1e-300)
    mean, variance = moments(values[0], weights[0])
    conditional = np.zeros((len(sample.redraws), values.shape[2]))
    for mask, copies in enumerate(sample.copies()):
        chances = weights[copies] / (weights[copies].sum(axis=0) + 1e-12)
        squares = (values[copies] - values[0]) ** 2 / 2
        conditional[mask] = np.tensordot(chances * shares, squares)
    total, of_others = np.split(conditional, [len(sample.groups)])
    main = np.zeros_like(total)
    main[sample.several] = variance - of_others
    weighted = shares[:, None] * (values[0] - mean)
    for group, bins in sample.bins.items():
        masses = (bins @ shares + 1e-300)[:, None]
        main[group] = np.sum((bins @ weighted) ** 2 / masses, axis=0)
    return np.array([main, total]) / (variance + 1e-20)
