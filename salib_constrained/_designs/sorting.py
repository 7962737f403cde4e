"""The rows of X in the order of each input, for main effects by sorting."""

import numpy as np

from .._domain.domain import Domain
from .._statistics.main_effects.given_data import SortedInput
from .._utils.arrays import Floats, Ints
from .clusters import shared_ties


def sorted_inputs(
    domain: Domain,
    X: Floats,
    memory: float = 1.0,
    weights: Floats | None = None,
    batches: Ints | None = None,
) -> list[SortedInput]:
    """Sort the rows by each input, alike for any order of rows or names of levels."""
    X, mixed = without_level_order(domain, X)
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
            batches if memory > 1 else None,
        )
        for x, marginal, shared in zip(X.T, domain.marginals, crossed)
    ]


def without_level_order(domain: Domain, X: Floats) -> tuple[Floats, Floats]:
    """Renumber the levels of each category by the rows that have them.

    Returns X, and a number for each row by which to break ties. Neither depends on the
    order in which the problem lists the levels.
    """
    ordered = np.array([marginal.ordered for marginal in domain.marginals])
    factors = 1e3 / np.where(
        ordered, domain.polytope.scale, np.sqrt(np.arange(domain.size) + 2)
    )
    if not ordered.all():
        X, of_ordered = X.copy(), np.sin(X @ (factors * ordered))
    for column in np.flatnonzero(~ordered):
        _, first, levels = np.unique(X[:, column], True, True)
        sums = np.bincount(levels, of_ordered).round(6)
        X[:, column] = np.argsort(np.lexsort([first, sums, np.bincount(levels)]))[
            levels
        ]
    return X, np.sin(X @ factors)
