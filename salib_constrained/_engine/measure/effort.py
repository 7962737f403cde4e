"""How many points each variance of an integration gets.

Costs are fixed guesses in nanoseconds, and not measured times. So the same runs give
the same indices on any machine, however busy.
"""

import numpy as np

from ..._utils.arrays import FOLDS, Floats, Ints
from .qmc_design import PILOT

# The most effort for one surrogate.
EFFORT = 1.5e9
# Walks of several inputs, and Shapley chains, cost more and get so many times as much.
FOR_WALKS, FOR_CHAINS, _MANY_PLAYERS = 6, 11, 12
# On a domain with edges, the error of Sobol' points falls about as this power of n.
_RATE = 0.65
# The pilot takes at most this share of the effort, but has at least so many points.
_PILOT_SHARE, _LEAST_PILOT = 0.25, 32
# Counts are rounded down to powers of two. This much more makes that the nearest one.
_ROUNDING = 1.5


def power_of_two(count: Floats | float) -> Ints:
    """The largest that is at most `count`."""
    return np.asarray(2 ** np.floor(np.log2(np.clip(count, 1, 2**30))), int)


def affordable(share: float, cost: float, most: int) -> int:
    """How many points of this `cost` each fold gets, for a `share` of the effort."""
    return int(power_of_two(np.clip(share * EFFORT / cost / FOLDS, PILOT, most)))


def for_chains(players: int) -> float:
    """Fewer players need far less to err as little, which is about 0.002 at worst.

    The power takes it down to the usual effort at eight, the fewest that use chains.
    """
    return FOR_CHAINS * min(1.0, players / _MANY_PLAYERS) ** 6


def pilot_size(costs: Floats) -> int:
    count = power_of_two(EFFORT * _PILOT_SHARE / costs.sum())
    return int(np.clip(count, _LEAST_PILOT, PILOT))


def allotted(
    errors: Floats, costs: Floats, pilot: int, most: int, effort: float, inputs: int
) -> Ints:
    """The number of points for each entry of `costs`, from `pilot` up to `most`.

    `errors` are the pilot's, over their tolerances. The first entry is for the points
    themselves. They serve the main effects of all `inputs`, and every redraw needs one.
    """
    needed = pilot * errors ** (1 / _RATE)
    counts = np.clip(power_of_two(_ROUNDING * needed + 1), pilot, most)
    counts[0] = counts.max()
    while counts @ costs > effort and counts.max() > pilot:
        # Halve the count that adds least squared error for the cost that it saves.
        loss = (needed / counts) ** (2 * _RATE) / (counts * costs)
        spare_points = counts[0] > counts[1:].max(initial=0)
        loss[0] = loss[0] * inputs**0.5 if spare_points else np.inf
        counts[np.where(counts > pilot, np.fmin(loss, 1e300), np.inf).argmin()] //= 2
    return counts
