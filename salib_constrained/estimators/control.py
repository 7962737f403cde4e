"""A surrogate as control variate.

The surrogate's indices are known closely, from a large design that costs no runs.
The runs then only have to measure how the model differs from it. That is unbiased
however poor the surrogate is, because no run is predicted by a fit that saw it.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .estimate import Estimate, batch_sums
from .moments import BlockEstimator, Moments

# A good surrogate errs mostly in a few sparse corners, which the runs may miss, so
# the batches understate the noise that is left. The first number widens the runs' noise
# and the second the design's, whose eight parts are few for a skewed error.
_SPARE_NOISE = np.array([0.6, 0.25])[:, None, None]


def controlled_moments(
    runs: BlockEstimator,
    outputs: Floats,
    plain: Moments,
    predicted: Floats,
    integrated: Moments,
) -> Moments:
    """The model's moments, given the surrogate's on the runs and on its own design."""
    sampled = runs.moments(predicted, with_main=False)
    residuals = runs.centred(outputs - predicted)
    # With m the conditional mean, Var m(f) = Var m(g) + 2 Cov(m(g), r) + Var m(r).
    crossed = []
    for each, curve in zip(runs.inputs, integrated.curves):
        units = each.reordering
        means = curve(units.values)
        means -= np.average(means, weights=units.counts)
        terms = 2 * means * each.totals(residuals) / residuals.size
        noise = batch_sums(terms - terms.mean(), units.batches)
        crossed.append(Estimate.of(terms.sum(), noise))
    main = Estimate.join(crossed) + runs.main_variances(residuals)[0]
    return Moments(
        plain.variance - sampled.variance + integrated.variance.from_surrogate(),
        main + integrated.main.from_surrogate(),
        plain.left - sampled.left + integrated.left.from_surrogate(),
        plain.paired - sampled.paired + integrated.paired.from_surrogate(),
    )


def blend(
    plain: Estimate, controlled: Estimate, alike: bool = False
) -> tuple[Estimate, Floats]:
    """Move each estimate towards its controlled one as far as that lessens its noise.

    Also returns how far, from 0 to 1. With `alike` all move equally far, which keeps
    their sum.
    """

    def product(first: Estimate, second: Estimate) -> Floats:
        runs = np.sum(first.noise[0] * second.noise[0], axis=0)
        design = first.grouped()[1] * second.grouped()[1]
        return runs + design.sum(axis=0)

    step = controlled - plain
    gain = plain.bias**2 - product(plain, step)
    cost = plain.bias**2 + controlled.bias**2 + product(step, step)
    if alike:
        gain, cost = gain.sum(keepdims=True), cost.sum(keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.nan_to_num(np.clip(gain / cost, 0, 1))
    blended = plain * (1 - weight) + controlled * weight
    return replace(blended, noise=blended.noise * (1 + _SPARE_NOISE * weight)), weight
