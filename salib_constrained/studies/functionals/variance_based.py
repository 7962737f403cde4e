"""Answers as their definitions give them, from a model's values at weighted points.

`values` has shape (points, outputs) and `weights` shape (points,). The last axis of
each answer runs over the outputs.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats
from .base import Arrays, Functional, Outputs, Sample
from .pick_freeze import PickFreezeSample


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


class StandardMoments(Functional):
    """Under "moments": those of (Y - offset) / scale, for `units` of those two."""

    def __init__(self, sample: Sample, units: tuple[Floats, Floats]) -> None:
        super().__init__(sample)
        self.offset, self.scale = units

    def __call__(self, Y: Outputs, weights: Floats) -> Arrays:
        return {"moments": moments((Y.runs - self.offset) / self.scale, weights)}


class Mean(Functional):
    """Under "mean": E[complete(Y)], for a linear function `complete`."""

    def __init__(self, sample: Sample, complete: Callable[[Floats], Floats]) -> None:
        super().__init__(sample)
        self.complete = complete

    def __call__(self, Y: Outputs, weights: Floats) -> Arrays:
        return {"mean": self.complete((weights @ Y.mean / weights.sum())[None])[0]}
