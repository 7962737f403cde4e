"""What is integrated: a surrogate's outputs, on what is left of the domain."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._learners.cross_fitting import Predict
from ..._sampling.sampler import Sampler
from ..._utils.arrays import Bools, Floats


class Part(Protocol):
    """The `share` of the domain that is left, which depends on what it `reads`."""

    @property
    def reads(self) -> Bools: ...

    @property
    def share(self) -> float: ...

    @property
    def cost(self) -> float: ...

    def admits(self, points: Floats, fold: int, rng: np.random.Generator) -> Bools: ...

    def confine(
        self, sampler: Sampler, points: Floats, masks: Bools, moved: Floats, fold: int
    ) -> None: ...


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
    region: Part | None = None
    seen: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)
