"""A continuous distribution, truncated to an interval."""

from typing import Any

import numpy as np

from ..._utils.arrays import Floats


class Truncated:
    """A frozen SciPy distribution given that it lies between `low` and `high`.

    It has the methods of a frozen distribution that a `Marginal` needs. An interval in
    the upper tail is measured by the survival function, which keeps its digits there.
    """

    def __init__(self, law: Any, low: float, high: float) -> None:
        self.law, self.low, self.high = law, max(low, law.support()[0]), high
        upper = self.low > law.median()
        self._forward, self._inverse = (
            (law.sf, law.isf) if upper else (law.cdf, law.ppf)
        )
        self._start = self._forward(self.low)
        # It is negative in the upper tail, and NaN for an interval without probability.
        self._mass = (self._forward(high) - self._start) * (self.low < high) or np.nan

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cdf(self, values: Floats) -> Floats:
        return np.clip((self._forward(values) - self._start) / self._mass, 0, 1)

    def sf(self, values: Floats) -> Floats:
        return 1 - self.cdf(values)

    def ppf(self, shares: Floats) -> Floats:
        values = self._inverse(self._start + np.asarray(shares) * self._mass)
        return np.clip(values, self.low, self.high)

    def isf(self, shares: Floats) -> Floats:
        return self.ppf(1 - np.maximum(shares, np.finfo(float).eps))

    def logpdf(self, values: Floats) -> Floats:
        inside = (self.low <= values) & (values <= self.high)
        return np.where(
            inside, self.law.logpdf(values) - np.log(abs(self._mass)), -np.inf
        )
