"""Shapley effects (Owen 2014) from random orders (Song, Nelson and Staum 2016)."""

import numpy as np
from scipy import special

from .._utils.arrays import Bools, Floats, Ints
from .._utils.folds import contiguous
from .estimate import Estimate, average


def shapley_variances(outputs: Floats, orders: Ints) -> Estimate:
    """Each player's mean gain in the variance left, over the orders of joining.

    `outputs[b, k]` is the run of block b with the first k players of `orders[b]`
    redrawn. Half its squared distance from `outputs[b, 0]` estimates the variance
    left when all others are known. The gains of a block add up to its last such
    term, so the effects add up to an estimate of Var(Y).
    """
    gains = np.diff(0.5 * (outputs - outputs[:, :1]) ** 2, axis=1)
    by_player = np.take_along_axis(gains, np.argsort(orders, axis=1), axis=1)
    return average(by_player, contiguous(len(outputs)))


def shapley_weights(players: int) -> tuple[Bools, Floats]:
    """Every coalition but the empty one, and its weight in each player's effect."""
    members = (np.arange(1, 2**players)[:, None] >> np.arange(players) & 1).astype(bool)
    sizes = members.sum(axis=1, keepdims=True)
    joined = 1 / (players * special.comb(players - 1, sizes - 1))
    left_out = 1 / (players * special.comb(players - 1, np.minimum(sizes, players - 1)))
    return members, np.where(members, joined, -left_out)
