"""Main effects from rows of unknown origin, whatever their order."""

import numpy as np

from .._arrays import Floats
from .dlr import Curve, Reordering
from .estimate import BATCHES, Estimate, average

_MANY_VALUES = 32


def scattered_main_effects(points: Floats, outputs: Floats) -> Estimate:
    """S1 of every column. `outputs` are centred."""
    width = points.shape[1]
    return Estimate.join(
        [main_effect(column, outputs, width)[0] for column in points.T]
    )


def main_effect(values: Floats, outputs: Floats, inputs: int) -> tuple[Estimate, Curve]:
    """S1 of one of `inputs` inputs, and the curve behind it.

    A value that recurs a few times, among many values, is most likely one point
    that a design has repeated, and its rows form one unit. A value that recurs
    often is a level of a discrete input, and its rows are independent.
    """
    order = np.lexsort([outputs, values])
    values, outputs = values[order], outputs[order]
    _, first, ties = np.unique(values, return_index=True, return_counts=True)
    repeated = (ties <= 2 * inputs + 2) & (len(ties) >= _MANY_VALUES)
    opens = ~np.repeat(repeated, ties)
    opens[first] = True
    starts = np.flatnonzero(opens)
    counts = np.diff(starts, append=len(values)).astype(float)
    # Sorted units are dealt into batches by a fixed shuffle.
    batches = np.random.default_rng(0).permutation(len(starts)) % BATCHES
    reordering = Reordering(values[starts], counts, batches)
    variance, curve = reordering.main_variance(np.add.reduceat(outputs, starts))
    squares = np.add.reduceat(outputs**2, starts) / counts
    return variance / average(squares, batches, counts), curve
