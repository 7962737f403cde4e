"""The likelihood of independent observations, and its convolution with an error.

Each observation is a pair of limits or a probability density. A surrogate's error, or a
model's noise, *blurs* it. Limits are convolved with a logistic distribution, which has
a closed form and longer tails than a normal one. A density is stretched about its
median to the sum of both variances, which is exact for a normal one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._utils.arrays import Bools, Floats, Ints

# The scale of a logistic distribution whose standard deviation is 1.
_LOGISTIC = 3**0.5 / np.pi
# A density's peak is looked for at these of its quantiles.
_SHARES = np.linspace(0.001, 0.999, 199)[:, None]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Observations of some quantities. Each array has one entry for each of them.

    `low` and `high` are the limits, which may be infinite. For a density both are its
    median, and `deviations` is positive. `laws` has the places and the frozen SciPy
    distribution of the densities that are not normal.
    """

    low: Floats
    high: Floats
    deviations: Floats
    laws: tuple[tuple[Ints, Any], ...] = ()

    @classmethod
    def of_limits(cls, low: Floats, high: Floats) -> "Likelihood":
        return cls(low, high, np.zeros(len(low)))

    @classmethod
    def of_law(cls, law: Any, count: int) -> "Likelihood":
        """Describe a frozen distribution of `count` observations."""
        below, median, above = (
            np.broadcast_to(law.ppf(special.ndtr(score)), count) for score in (-1, 0, 1)
        )
        if law.dist.name == "norm":
            return cls(median, median, np.broadcast_to(law.std(), count))
        return cls(median, median, (above - below) / 2, ((np.arange(count), law),))

    @classmethod
    def join(cls, parts: Sequence["Likelihood"]) -> "Likelihood":
        starts = np.cumsum([0, *(len(part.low) for part in parts)])
        return cls(
            np.concatenate([part.low for part in parts]),
            np.concatenate([part.high for part in parts]),
            np.concatenate([part.deviations for part in parts]),
            tuple(
                (start + places, law)
                for start, part in zip(starts, parts)
                for places, law in part.laws
            ),
        )

    @cached_property
    def limited(self) -> Bools:
        """Flags for the observations that are limits."""
        return self.deviations == 0

    @property
    def widths(self) -> Floats:
        """A density's deviation, or half the distance between two finite limits."""
        return self.deviations + np.nan_to_num((self.high - self.low) / 2, posinf=0)

    @property
    def ranges(self) -> Floats:
        """The limits, or the central 95% of a density, in shape (2, observations)."""
        tails = np.array([[0.025], [0.975]])
        ranges = (
            np.array([self.low, self.high]) + special.ndtri(tails) * self.deviations
        )
        for at, law in self.laws:
            ranges[:, at] = law.ppf(tails)
        return ranges

    @cached_property
    def _peaks(self) -> list[Floats]:
        """The largest log density of each distribution in `laws`."""
        return [law.logpdf(law.ppf(_SHARES)).max(axis=0) for _, law in self.laws]

    def distances(self, values: Floats) -> Floats:
        """Measure how far each value lies beyond its limits, or from its median."""
        return np.abs(values - values.clip(self.low, self.high))

    def deviances(self, values: Floats, blur: Floats) -> Floats:
        """Compute each observation's squared standard score, or its equivalent.

        For a density, that is twice the fall of its logarithm from the peak. `values`
        has shape (points, observations), and the standard deviations `blur` broadcast.
        """
        spreads = np.hypot(self.deviations, blur)
        with np.errstate(all="ignore"):
            squares = np.nan_to_num(
                (self.distances(values) / spreads) ** 2, posinf=np.inf
            )
            for (at, law), peak in zip(self.laws, self._peaks):
                shrinkage = self.deviations[at] / spreads[..., at]
                nearer = self.low[at] + (values[:, at] - self.low[at]) * shrinkage
                squares[:, at] = 2 * (peak - law.logpdf(nearer))
        return squares

    def __call__(self, values: Floats, blur: Floats) -> Floats:
        """Compute the log likelihood of each row. That of a perfect match is 0."""
        total, limited = np.zeros(len(values)), self.limited
        if not limited.all():
            stretches = (blur[..., ~limited] / self.deviations[~limited]) ** 2
            total -= self.deviances(values, blur)[:, ~limited].sum(axis=1) / 2
            total -= np.log1p(stretches).sum(axis=-1) / 2
        if limited.any():
            scales = _LOGISTIC * blur[..., limited] + 1e-300
            low, high, values = (
                self.low[limited],
                self.high[limited],
                values[:, limited],
            )
            with np.errstate(over="ignore"):
                terms = special.log_expit((high - values) / scales)
                terms += special.log_expit((values - low) / scales)
                terms += np.log(-np.expm1((low - high) / scales))
            # Without a blur, a value outside the limits is impossible.
            total += np.where(terms > -1e100, terms, -np.inf).sum(axis=1)
        return total
