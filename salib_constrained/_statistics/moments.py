"""An output's mean and variance, with their errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import Floats, Ints
from .._utils.folds import FOLDS
from .budget import Budget
from .estimate import Estimate, average


@dataclass(frozen=True, eq=False)
class Moments:
    """Those of a standardised output, from so many `units`.

    Their sampling error is as `Estimate.budget` finds it, `independent` or not. A
    surrogate adds to that by `left_open`, which gets the budget of both.
    """

    mean: Estimate
    variance: Estimate
    units: int = FOLDS
    independent: bool = False
    left_open: Callable[[Budget], Budget] = lambda budget: budget

    @classmethod
    def of(
        cls,
        values: Floats,
        batches: Ints,
        units: int,
        independent: bool = False,
        weights: Floats | None = None,
    ) -> "Moments":
        """From runs that follow the distribution, perhaps by their `weights`."""
        mean = average(values, batches, weights)
        variance = average((values - mean.value) ** 2, batches, weights)
        return cls(mean, variance, units, independent)

    def budget(self, offset: float, scale: float, change: Estimate) -> Budget:
        """Of the mean and the variance of `offset` + `scale` times the output.

        The variance first gets a `change`, for the noise that a view of it holds.
        """
        both = Estimate.join([self.mean, self.variance + change])
        with np.errstate(over="ignore", invalid="ignore"):
            budget = self.left_open(both.budget(self.units, self.independent))
            budget = budget.times(np.array([scale, scale * scale]))
        return replace(budget, value=budget.value + np.array([offset, 0]))
