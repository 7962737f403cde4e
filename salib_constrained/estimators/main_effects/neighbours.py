"""Main effects that are too fine for any bins, from neighbours in the sorted order."""

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..estimate import Estimate, average
from .given_data import SortedInput

# The chance that any input of a study is taken to have such an effect, and has none.
_FALSE_ALARM = 1e-3


def neighbour_effect(sorted_input: SortedInput, outputs: Floats) -> Estimate:
    """S1 as the mean product of neighbours' centred outputs, over their variance.

    That is the estimator of Gamboa, Gremaud, Klein and Lagnoux (2022). It needs only
    that the effect changes little from one run to the next. Rows of one unit, such as
    a point and its redraws, count as one run with their mean output.
    """
    counts = sorted_input.units.counts
    means = np.add.reduceat(outputs[sorted_input.order], sorted_input.starts) / counts
    products = means[1:] * means[:-1] / (np.mean(outputs**2) or 1.0)
    return average(products, sorted_input.units.batches[1:])


def with_fine_effects(
    binned: Estimate, inputs: list[SortedInput], outputs: Floats
) -> Estimate:
    """The `binned` main effects, or the neighbours' where those are clearly larger.

    Without an effect, n neighbours give one with a deviation of 1 / sqrt(n). What an
    effect does between two neighbours is lost to both, so an effect s may fall short by
    as much as s (1 - s): the share s of the rest of the variance.
    """
    effects = []
    threshold = -special.ndtri(_FALSE_ALARM / len(inputs))
    for at, each in enumerate(inputs):
        effect = binned[[at]]
        if each.ordered and len(np.unique(each.values)) == len(each.starts) > 2:
            fine = neighbour_effect(each, outputs)
            if (fine - effect).value[0] > threshold / np.sqrt(each.independent):
                effect = fine.widened(max(1 - fine.value[0], 0) * fine.value[0])
        effects.append(effect)
    return Estimate.join(effects)
