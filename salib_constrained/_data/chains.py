"""The Markov chain that each run belongs to, from labels or from the rows' order."""

from collections.abc import Mapping

import numpy as np

from .._designs.markov_chains import interleaved_chains
from .._utils.arrays import Floats, Ints, turns
from .._utils.labels import chain_headings


def find_chains(
    X: Floats, others: Mapping[str, np.ndarray], numbers: Ints | None
) -> Ints | None:
    """Return each row's chain and its draw in that chain, of shape (rows, 2), or None.

    `others` are the table's columns besides inputs and outputs, and `numbers` the rows'
    places among those that the user gave. Chains that are stacked without labels need
    no sorting, and give None.
    """
    if headings := chain_headings(others):
        chain, *draws = (
            np.unique(others[name], return_inverse=True)[1] for name in headings
        )
        return np.column_stack([chain, draws[0] if draws else turns(chain)])
    numbers = np.arange(len(X)) if numbers is None else numbers
    if count := interleaved_chains(X, numbers):
        return np.column_stack([numbers % count, numbers // count])
    return None


def chain_remark(effective: float, chains: Ints | None) -> str:
    """Describe the effective sample size of rows that are serially correlated."""
    count = 1 if chains is None else len(np.unique(chains))
    origin = (
        f"come from {count:,} Markov chains"
        if count > 1
        else "are serially correlated, as in a Markov chain"
    )
    return (
        f"The rows {origin}. Their effective sample size is about {effective:,.0f}, "
        "and the intervals allow for that."
    )
