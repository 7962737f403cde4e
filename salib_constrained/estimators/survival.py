"""Weights for the pairs that remain when runs are left out, learned from the runs.

A pair survives with a chance equal to the share of its slice that remains, so short
slices are under-represented (eq. 37). That share is learned by regressing "did the
partner remain?" on the inputs that the two share. The prediction need only rank the
slices rightly: within strata of it the surviving share is simply counted.
"""

import numpy as np

from .._arrays import Bools, Floats, Ints
from .dlr import bin_numbers
from .estimate import BATCHES
from .pairs import Pairs, Strata
from .surrogate import FOLDS, fit_surrogate

_MOST_STRATA = 16
_PAIRS_PER_STRATUM = 40


def surviving_pairs(
    first: Ints,
    second: Ints,
    batches: Ints,
    survives: Bools,
    shared: Floats,
    known_share: Floats,
    counted: Bools,
) -> Pairs:
    """Weigh the pairs whose `first` row remains; `survives` tells if `second` does.

    `shared` holds the inputs that each pair has in common. Where a declared
    constraint rules out partners, `known_share` is the chance that it does not and
    `counted` marks those it did not, so that only the rest has to be learned.
    """
    chance = np.ones(len(first))
    if shared.size and not survives[counted].all():
        folds = batches * FOLDS // BATCHES
        fit = fit_surrogate(shared[counted], survives[counted] * 1.0, folds[counted])
        if fit is not None and fit.r2 > 0:
            chance = fit.predict(shared, folds)
    overall = survives[counted].mean()
    chance = np.clip(chance, 0.1 * overall, 1.0) * known_share

    count = int(np.clip(survives.sum() // _PAIRS_PER_STRATUM, 1, _MOST_STRATA))
    # Strata are cut among the survivors, so that none is without pairs.
    among = chance[survives]
    bins = bin_numbers(among, count)
    starts = [among[bins == number].min() for number in np.unique(bins)[1:]]
    strata = np.searchsorted(starts, chance, side="right")
    return Pairs(
        first[survives],
        second[survives],
        batches[survives],
        1 / among,
        Strata(strata, batches, strata[survives]),
    )
