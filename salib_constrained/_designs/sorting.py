"""The rows of X in the order of each input, for main effects by sorting."""

import numpy as np

from .._domain.domain import Domain
from .._statistics.main_effects.given_data import SortedInput
from .._utils.arrays import Floats
from .clusters import shared_ties


def sorted_inputs(
    domain: Domain, X: Floats, memory: float = 1.0, weights: Floats | None = None
) -> list[SortedInput]:
    # Ties are broken alike in any order of the rows.
    mixed = np.sin(X @ (1e3 / domain.polytope.scale))
    crossed = shared_ties(X, domain.continuous) >= 0
    return [
        SortedInput(
            x,
            domain.size,
            marginal.discrete,
            marginal.ordered,
            memory,
            mixed,
            shared,
            weights,
        )
        for x, marginal, shared in zip(X.T, domain.marginals, crossed)
    ]
