"""A cross-fitted surrogate as control variate (Chernozhukov et al. 2018).

Each variance is a quadratic form Q. For a model f, a surrogate g and r = f - g,

    Q(f) = Q(g) + 2 B(g, r) + Q(r).

Q(g) costs no runs. B is a plain mean over held-out runs. Pairs of runs measure Q(r);
without them it lies between 0 and Var(r) (Aufiero and Janson 2022). All of that holds
however poor g is, because no run is predicted by a fit that saw it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints, sums_by
from .estimate import Estimate, average

# A good surrogate errs mostly in a few sparse corners, which the runs may miss, so
# the batches understate the noise that is left. If no more than this many runs carry
# the error, it is doubled. Like a mean's skewness, the excess falls as their root.
FEW_CARRIERS = 9
# A design has far more points, and the same holds for it to this lesser degree.
SPARE_INTEGRATION = 1.4


@dataclass(frozen=True, eq=False)
class OneStep:
    """Means over the runs that correct a surrogate's variances (Bickel et al. 1993).

    The runs with `kept` of 1 follow the true law. The surrogate was integrated under a
    law that weighs each run by its `chance` instead. Both are 1 unless it is learned.
    """

    kept: Floats
    chance: Floats
    batches: Ints

    def __call__(self, true: Floats, assumed: Floats) -> Estimate:
        """Each column's mean under the true law, less another's under the assumed."""
        terms = self.kept * true.T - self.chance * assumed.T
        return average(terms.T, self.batches) * (1 / self.kept.mean())


def bracket(share: Floats, residual: float, most: float) -> Estimate:
    """Q(r), placed at a `share` of Var(r), with a bound that reaches 0 and `most`."""
    value = np.clip(share, 0, 1) * residual
    return Estimate.of(value, bias=np.maximum(value, most - value))


def carriers(residuals: Floats, clusters: Ints) -> float:
    """The effective number of clusters that hold the squared residuals (Kish 1965)."""
    squares = sums_by(clusters, residuals**2)
    squares /= squares.max() or 1.0
    return float(squares.sum() ** 2 / (squares @ squares or 1.0))


def spare_noise(count: float) -> float:
    """The factor on the noise of a mean that `count` terms carry."""
    return 1 + (FEW_CARRIERS / max(count, FEW_CARRIERS)) ** 0.5


def spared(estimate: Estimate, factor: Floats | float) -> Estimate:
    return replace(
        estimate,
        noise=estimate.noise * factor,
        integration=estimate.integration * SPARE_INTEGRATION,
    )


def blend(
    plain: Estimate, controlled: Estimate, alike: bool = False
) -> tuple[Estimate, Floats]:
    """Move each estimate towards its controlled one as far as that lessens its noise.

    Also returns how far, from 0 to 1. With `alike` all move equally far, which keeps
    their sum.
    """

    def product(first: Estimate, second: Estimate) -> Floats:
        runs = np.sum(first.noise * second.noise, axis=0)
        return runs + np.sum(first.integration * second.integration, axis=0)

    step = controlled - plain
    # A bound on the bias stands for two deviations.
    gain = plain.bias**2 / 4 - product(plain, step)
    cost = (plain.bias**2 + controlled.bias**2) / 4 + product(step, step)
    if alike:
        gain, cost = gain.sum(keepdims=True), cost.sum(keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.nan_to_num(np.clip(gain / cost, 0, 1))
    return plain * (1 - weight) + controlled * weight, weight


def shrunk(corrected: Estimate, uncorrected: Floats) -> Estimate:
    """Keep only as much of a correction as stands out from its noise.

    That is the estimator of James and Stein (1961). The interval still holds that of
    the whole correction.
    """
    step = corrected.value - uncorrected
    noise = np.sum(corrected.noise**2)
    dropped = step * np.minimum(1, noise / (step @ step)) if step.any() else step
    return replace(corrected, value=corrected.value - dropped).widened(dropped)
