"""A cross-fitted surrogate as control variate (Chernozhukov et al. 2018).

The surrogate's indices are known closely, from a large design that costs no runs.
The runs then only have to measure how the model differs from it. That is unbiased
however poor the surrogate is, because no run is predicted by a fit that saw it.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .dlr import Curve
from .estimate import Estimate, batch_sums
from .variances import BlockEstimator, Variances

# A good surrogate errs mostly in a few sparse corners, which the runs may miss, so
# the batches understate the noise that is left. It is widened by this share.
_SPARE_NOISE = 0.6


def controlled_variances(
    runs: BlockEstimator,
    outputs: Floats,
    plain: Variances,
    predicted: Floats,
    integrated: Variances,
    curves: list[Curve],
) -> Variances:
    """The model's moments, given the surrogate's on the runs and on its own design."""
    sampled = runs.variances(predicted, with_main=False)
    residuals = runs.centred(outputs - predicted)
    # With m the conditional mean, Var m(f) = Var m(g) + 2 Cov(m(g), r) + Var m(r).
    crossed = []
    for each, curve in zip(runs.effects, curves):
        units = each.units
        means = curve(units.values)
        means -= np.average(means, weights=units.counts)
        terms = 2 * means * each.totals(residuals) / residuals.size
        noise = batch_sums(terms - terms.mean(), units.batches)
        crossed.append(Estimate.of(terms.sum(), noise))
    main = Estimate.join(crossed) + runs.variances(residuals).main
    return Variances(
        plain.output - sampled.output + integrated.output.integrated(),
        main + integrated.main.integrated(),
        plain.conditional - sampled.conditional + integrated.conditional.integrated(),
        plain.paired - sampled.paired + integrated.paired.integrated(),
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
    blended = plain * (1 - weight) + controlled * weight
    return replace(blended, noise=blended.noise * (1 + _SPARE_NOISE * weight)), weight
