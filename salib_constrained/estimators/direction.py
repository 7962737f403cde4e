"""Whether the output falls or rises when one input alone rises.

Each redraw's sign is weighted by its share of the total effect, which gives
E[dY |dY| sign(dx)] / E[dY**2]. That is 1 for an output that only rises, -1 for one that
only falls, and near 0 for one that does both alike.
"""

import numpy as np

from .._arrays import Floats


def signed_squares(changes: Floats, steps: Floats) -> Floats:
    """The terms above the line. Those below it are their sizes."""
    return changes * np.abs(changes) * np.sign(steps)


def direction_of(Y: Floats, x: Floats) -> float:
    """From the outputs and the input of pairs of runs, each of shape (2, pairs).

    It is 0 if the output never changed, and NaN without pairs.
    """
    terms = signed_squares(Y[1] - Y[0], x[1] - x[0])
    return float(terms.sum() / (np.abs(terms).sum() or 1.0)) if len(terms) else np.nan
