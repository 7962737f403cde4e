"""A cross-fitted surrogate as control variate (Chernozhukov et al. 2018).

Each variance is a quadratic form Q. For a model f, a surrogate g and r = f - g,

    Q(f) = Q(g) + 2 B(g, r) + Q(r).

Q(g) costs no runs. B is a plain mean over held-out runs. Pairs of runs measure Q(r);
without them it lies between 0 and Var(r) (Aufiero and Janson 2022). All of that holds
however poor g is, because no run is predicted by a fit that saw it.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Floats, Ints
from .estimate import Estimate, average


@dataclass(frozen=True, eq=False)
class OneStep:
    """Means over the runs that correct a surrogate's variances (Bickel et al. 1993).

    With their `weights`, the runs that have `kept` of 1 follow the true distribution.
    The surrogate was integrated under one that weighs each run by its `probability`
    instead. Both are 1 unless the domain is learned from the runs.
    """

    kept: Floats
    probability: Floats
    batches: Ints
    weights: Floats

    def __call__(self, true: Floats, assumed: Floats | float = 0.0) -> Estimate:
        """Estimate the mean of `true`, less that of `assumed` under the classifier."""
        terms = self.kept * true.T - self.probability * np.transpose(assumed)
        share = float(np.average(self.kept, weights=self.weights))
        return average(terms.T, self.batches, self.weights) * (1 / share)

    def take(self, rows: Ints) -> "OneStep":
        return OneStep(*(array[rows] for array in vars(self).values()))


def blend(
    plain: Estimate, controlled: Estimate, alike: bool = False
) -> tuple[Estimate, Floats]:
    """Move each estimate towards its controlled one as far as that lessens its noise.

    Also returns how far, from 0 to 1. With `alike` all move equally far, which keeps
    their sum.
    """

    def product(first: Estimate, second: Estimate) -> Floats:
        runs = np.sum(first.sampling * second.sampling, axis=0)
        return runs + np.sum(first.integration * second.integration, axis=0)

    step = controlled - plain
    # A bound on the bias counts as two standard deviations.
    gain = plain.bias**2 / 4 - product(plain, step)
    cost = (plain.bias**2 + controlled.bias**2) / 4 + product(step, step)
    if alike:
        gain, cost = gain.sum(keepdims=True), cost.sum(keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.nan_to_num(np.clip(gain / cost, 0, 1))
    return plain * (1 - weight) + controlled * weight, weight


def james_stein(
    values: Floats, target: Floats | float, noise: Floats | float
) -> Floats:
    """Shrink each value towards the `target` (James and Stein 1961).

    `noise` is the variance of each value. The shrinkage is that variance over the
    squared distance from the target, and at most 1.
    """
    step = values - target
    return values - step * np.minimum(noise / (step**2 + 1e-300), 1)


def shrunk(corrected: Estimate, uncorrected: Floats) -> Floats:
    """Shrink a correction as `james_stein` does, with one factor for all."""
    step = corrected.value - uncorrected
    share = np.sum(corrected.sampling**2) / (step @ step + 1e-300)
    return corrected.value - step * min(float(share), 1.0)
