"""One output's indices with their error budgets, before they become a result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ...estimators.budget import Budget
from ...estimators.estimate import Estimate
from ...estimators.noise import Noise, views
from ...results.negligible import SurrogateParts
from ...results.record import Together


@dataclass(frozen=True, eq=False)
class Answer:
    """One standardised output's indices and their error budgets.

    `used` says whether a control variate has improved plain estimates.
    """

    indices: Mapping[str, Estimate]
    budgets: Mapping[str, Budget]
    variance: Estimate
    mean: float = 0.0
    used: bool = False
    r2: float = np.nan
    noise: Noise | None = None
    parts: SurrogateParts | None = None
    direction: Floats | None = None
    together: tuple[Together, ...] = ()

    @classmethod
    def of(
        cls,
        indices: Mapping[str, Estimate],
        variance: Estimate,
        units: int,
        mean: float = 0.0,
    ) -> "Answer":
        """For estimates from `units` independent blocks, with only random errors."""
        return cls(
            indices, {k: e.budget(units) for k, e in indices.items()}, variance, mean
        )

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
