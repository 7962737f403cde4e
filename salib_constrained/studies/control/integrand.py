"""What is integrated: a surrogate's outputs, on what is left of the domain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats
from .region import Region

Predict = Callable[[Floats, int], Floats]


@dataclass(frozen=True, eq=False)
class Integrand:
    """Several outputs of order one, as `predict(points, fold)` gives them.

    They depend on the inputs that `reads` marks, and a point takes about `cost`
    nanoseconds. `seen` holds the least and the largest of each output that a run has
    checked.
    """

    predict: Predict
    outputs: int
    reads: Bools
    cost: float
    region: Region | None = None
    seen: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)
