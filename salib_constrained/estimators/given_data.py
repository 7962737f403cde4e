"""Main effects from rows of unknown origin, whatever their order."""

import numpy as np

from .._arrays import Floats, Ints
from .dlr import Curve, Reordering
from .estimate import Estimate, average, contiguous

_MANY_VALUES = 32
# Eight groups of independent rows show under this share of their variance by chance
# once in twenty times, and far more seldom when summed over inputs.
_CLEARLY_EVEN = 0.3


def given_data_main_effects(points: Floats, outputs: Floats) -> Estimate:
    """S1 of every column. `outputs` are centred.

    The values are the same in any order of the rows. Their noise is that of
    independent rows, unless batches of rows in the given order clearly agree better,
    as they do for Sobol' points. Batches of sorted rows would agree worse.
    """
    shuffled, in_order = (
        Estimate.join(
            [
                main_effect(column, outputs, points.shape[1], batches)[0]
                for column in points.T
            ]
        )
        for batches in (None, contiguous(len(outputs)))
    )
    even = np.sum(in_order.grouped() ** 2) < _CLEARLY_EVEN * np.sum(shuffled.noise**2)
    return in_order if even else shuffled


def main_effect(
    values: Floats, outputs: Floats, inputs: int, batches: Ints | None = None
) -> tuple[Estimate, Curve]:
    """S1 of one of `inputs` inputs, and the curve behind it.

    A value that recurs a few times, among many values, is most likely one point
    that a design has repeated, and its rows form one unit. A value that recurs
    often is a level of a discrete input, and its rows are independent. Without
    `batches` for the rows, the units are dealt into batches by a fixed shuffle.
    """
    order = np.lexsort([outputs, values])
    values, outputs = values[order], outputs[order]
    _, first, ties = np.unique(values, return_index=True, return_counts=True)
    repeated = (ties <= 2 * inputs + 2) & (len(ties) >= _MANY_VALUES)
    opens = ~np.repeat(repeated, ties)
    opens[first] = True
    starts = np.flatnonzero(opens)
    counts = np.diff(starts, append=len(values)).astype(float)
    if batches is None:
        batches = np.random.default_rng(0).permutation(contiguous(len(starts)))
    else:
        batches = batches[order][starts]
    reordering = Reordering(values[starts], counts, batches)
    variance, curve = reordering.main_variance(np.add.reduceat(outputs, starts))
    squares = np.add.reduceat(outputs**2, starts) / counts
    return variance / average(squares, batches, counts), curve
