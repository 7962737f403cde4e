"""The main effect of an input whose values are levels: one-way analysis of variance.

It needs no order among the levels and no smoothness, only that levels recur. Products
of different units at one level have no bias from noise (a U-statistic, Hoeffding 1948).
"""

import numpy as np

from ..._utils.arrays import Floats, Ints, sums_by
from ..._utils.folds import BATCHES
from ..estimate import Estimate
from .dlr import Curve, Reordering


def level_variance(
    values: Floats, counts: Floats, totals: Floats, batches: Ints
) -> tuple[Estimate, Curve]:
    """Var(E[Y | level]) from each unit's count of rows and sum of centred outputs."""
    levels, which = np.unique(values, return_inverse=True)
    rows, sums = sums_by(which, counts), sums_by(which, totals)
    means = sums / rows
    flat = np.zeros(len(levels))
    starts = np.append(-np.inf, (levels[1:] + levels[:-1]) / 2)
    curve = Curve(starts, levels, means, flat)
    # A unit is set against the others at its level; a lone one tells nothing.
    others = rows[which] - counts
    weights = counts * (others > 0)
    if not weights.any():
        return Estimate.of(0.0, bias=np.sum(totals**2 / counts) / counts.sum()), curve
    partners = (sums[which] - totals) / np.maximum(others, 1)
    products = totals * partners / weights.sum()
    variance = products.sum()
    squares = sums_by(which, products)[which] * counts / rows[which]
    shares = 2 * products - squares - variance * weights / weights.sum()
    # Sobol' points are more even than independent ones, so up to all of the noise
    # that is taken off may not have been there.
    removed = max(np.sum(sums * means) / rows.sum() - variance, 0.0)
    bias = removed * min(1, 2 * np.sqrt(2 / len(levels)))
    return Estimate.of(variance, sums_by(batches, shares, BATCHES), bias), curve


def fit_main_effect(
    units: Reordering, totals: Floats, discrete: bool, ordered: bool
) -> tuple[Estimate, Curve]:
    """By bins, or level by level where there is no order or that clearly finds more."""
    if not discrete:
        return units.main_variance(totals)
    by_level = level_variance(units.values, units.counts, totals, units.batches)
    if not ordered:
        return by_level
    by_bin = units.main_variance(totals)
    return by_level if (by_level[0] - by_bin[0]).positive().all() else by_bin
