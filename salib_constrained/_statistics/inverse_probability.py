"""Inverse-probability weighting (Horvitz and Thompson 1952) of surviving pairs.

A pair survives with a chance equal to the share of its slice that remains, so short
slices are under-represented (eq. 37). An estimate of that chance need only rank the
slices rightly: within strata of it the surviving share is simply counted.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Bools, Floats, Ints, sums_by
from .estimate import Estimate, batch_sums
from .main_effects.dlr import bin_numbers
from .pairs import pair_terms

_MOST_STRATA = 16
_PAIRS_PER_STRATUM = 40


@dataclass(frozen=True, eq=False)
class WeightedPairs:
    """Rows `first` that remain, each with a partner `second` that may not."""

    first: Ints
    second: Ints
    batches: Ints
    survives: Bools
    weights: Floats
    strata: Ints

    @classmethod
    def of(
        cls, first: Ints, second: Ints, batches: Ints, survives: Bools, chance: Floats
    ) -> "WeightedPairs":
        count = int(np.clip(survives.sum() // _PAIRS_PER_STRATUM, 1, _MOST_STRATA))
        # Strata are cut among the survivors, so that none is without pairs.
        among = chance[survives]
        bins = bin_numbers(among, count)
        starts = [among[bins == number].min() for number in np.unique(bins)[1:]]
        strata = np.searchsorted(starts, chance, side="right")
        return cls(first, second, batches, survives, 1 / chance, strata)

    def variances(self, outputs: Floats) -> tuple[Estimate, Estimate]:
        """As `Pairs.variances`."""
        left, whole = pair_terms(outputs[self.first], outputs[self.second])
        return self._mean(left * self.survives), self._mean(whole * self.survives)

    def _mean(self, terms: Floats) -> Estimate:
        # Each stratum stands for all its rows, so learning its surviving share is
        # part of the estimate and of its noise.
        def per_stratum(values: Floats | Bools) -> Floats:
            return sums_by(self.strata, self.weights * values)[self.strata]

        pairs = per_stratum(self.survives)
        means = per_stratum(terms) / pairs
        shares = np.bincount(self.strata)[self.strata] / len(terms)
        noise = (means - means.mean()) / len(terms)
        noise += shares * self.weights * (terms - means * self.survives) / pairs
        return Estimate.of(means.mean(), batch_sums(noise, self.batches))
