"""One output's indices with their error budgets, before they become a result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ...estimators.budget import Budget
from ...estimators.estimate import Estimate
from ...estimators.moments import Moments
from ...estimators.noise import Noise, views
from ...results.negligible import SurrogateParts
from ...results.record import Together


@dataclass(frozen=True, eq=False)
class Answer:
    """One standardised output's indices and their error budgets.

    `used` says whether a control variate has improved plain estimates, and `long_tail`
    whether the output's variance may be infinite.
    """

    indices: Mapping[str, Estimate]
    budgets: Mapping[str, Budget]
    moments: Moments
    used: bool = False
    r2: float = np.nan
    noise: Noise | None = None
    parts: SurrogateParts | None = None
    direction: Floats | None = None
    together: tuple[Together, ...] = ()
    long_tail: bool = False

    @classmethod
    def of(cls, indices: Mapping[str, Estimate], moments: Moments) -> "Answer":
        """For estimates from the blocks of these `moments`, with only random errors."""
        budgets = {key: each.budget(moments.units) for key, each in indices.items()}
        return cls(indices, budgets, moments)

    @classmethod
    def constant(cls, indices: Mapping[str, Estimate], units: int) -> "Answer":
        return cls.of(indices, Moments(Estimate.of(0.0), Estimate.of(0.0), units))

    @property
    def variance(self) -> Estimate:
        return self.moments.variance

    def with_variance_units(self, scale: float) -> "Answer":
        """With Shapley effects that sum to 1, and those that sum to the variance.

        `scale` is that of the standardised output.
        """
        budgets = dict(self.budgets)
        for ending, change in views(self.noise).items():
            if (shares := budgets.get(f"shapley_normalized{ending}")) is not None:
                variance, values = self.variance + change, shares.value.clip(0)
                with np.errstate(all="ignore"):
                    shares = replace(shares, value=values / values.sum())
                    deviation = float(
                        np.linalg.norm(variance.errors()) / variance.value[0]
                    )
                    effects = shares.times(variance.value[0] * scale * scale, deviation)
                budgets |= {
                    f"shapley_normalized{ending}": shares,
                    f"shapley{ending}": effects,
                }
        return replace(self, budgets=budgets)
