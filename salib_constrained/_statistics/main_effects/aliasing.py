"""Main effects that the pairs of runs confirm.

Two coordinates of a Sobol' sequence can nearly repeat each other, and sorting then
credits one input with the other's effect. The two runs of a pair agree in all other
inputs, so a covariance that is taken from their difference cannot be misled.
"""

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Bools, Floats
from ..estimate import Estimate, middle_of

# The level at which two estimates of one thing are held to disagree. A study makes
# hundreds of such comparisons, and a false alarm swaps in the noisier estimate.
CONFLICT_LEVEL = 0.999
# An alias leaves none of an effect, and noise most of it. This lies midway.
CONFIRMED_SHARE = 0.5
# A shortfall below this share of the room under the total effect is more likely a rare
# error of the Sobol' points, which no interval foresees, than a missed effect.
_TELLING_SHORTFALL = 0.25


def confirmed(sorted_: Estimate, paired: Estimate) -> Estimate:
    """The estimates from sorting, unless those from pairs do not bear them out."""
    trusted = paired.positive() & (paired.value >= CONFIRMED_SHARE * sorted_.value)
    trusted &= ~(sorted_ - paired).positive(CONFLICT_LEVEL)
    nearer = np.abs(paired.value) < np.abs(sorted_.value)
    cautious = replace(sorted_, value=np.where(nearer, paired.value, sorted_.value))
    return sorted_.where(trusted, cautious.widened(paired.half_width()))


def within_totals(main: Estimate, total: Estimate, independent: Bools) -> Estimate:
    """An input that is independent of the others has 0 <= S1 <= ST."""
    most = total.value + total.half_width()
    value = np.clip(main.value, 0, total.value)
    capped = Estimate.of(value, bias=np.maximum(value, most - value))
    return capped.where(independent & (capped.bias < main.half_width()), main)


def above_shortfall(main: Estimate, least: Estimate, most: Estimate) -> Estimate:
    """The bracket that total effects give, where sorting clearly falls short of it.

    That happens to an effect that is too rough for the bins. For independent inputs,
    S1 is at least 1 less the other total effects (Efron and Stein 1981). A slight
    shortfall only widens the interval by its own size.
    """
    # Noise in the sum of many total effects can lift `least` above `most`.
    short = (least - main).positive(CONFLICT_LEVEL) & (most - main).positive()
    shortfall = np.where(short, least.value - main.value, 0)
    telling = short & (shortfall >= _TELLING_SHORTFALL * (most.value - main.value))
    return middle_of(least, most).where(telling, main.widened(shortfall))


def without(outputs: Floats, curves: Floats) -> Floats:
    """The outputs less what the curves, at the same rows, explain by least squares."""
    if not len(curves):
        return outputs
    terms = np.transpose(curves) - np.mean(curves, axis=1)
    return outputs - terms @ np.linalg.lstsq(terms, outputs)[0]
