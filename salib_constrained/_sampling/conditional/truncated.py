"""An input's distribution cut to an interval in each row (Devroye 1986)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._domain.distributions.marginals import Marginal
from ..._domain.domain import Domain
from ..._utils.arrays import Floats, Ints

_EDGE = 2.0**-53


@dataclass(frozen=True, eq=False)
class Truncated:
    """Maps positions in (0, 1) to values, and back. Arrays have shape (rows, 1).

    Unless the distribution is `flat`, the input's normal score has `mean` and
    `deviation`, and `start` and `stop` are the ends as tail shares. `sign` is -1 where
    they are measured from the upper tail.
    """

    marginal: Marginal
    flat: bool
    low: Floats
    high: Floats
    start: Floats
    stop: Floats
    sign: Floats
    mean: Floats
    deviation: float

    @property
    def mass(self) -> Floats:
        return np.maximum(self.sign * (self.stop - self.start), 0)[:, 0]

    def take(self, rows: Ints | slice) -> "Truncated":
        fields = ("low", "high", "start", "stop", "sign", "mean")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})

    def at(self, positions: Floats) -> Floats:
        if self.flat:
            return self.low + (self.high - self.low) * positions
        positions = np.clip(positions, _EDGE, 1 - _EDGE)
        tail = np.clip(self.start + (self.stop - self.start) * positions, 0, 1 - _EDGE)
        scores = self.mean + self.deviation * self.sign * special.ndtri(tail)
        values = self.marginal.from_score(np.clip(scores, -37, 37))
        return values if self.marginal.discrete else values.clip(self.low, self.high)

    def position(self, values: Floats) -> Floats:
        """The inverse of `at`; for a discrete value, the middle of its stretch."""
        if self.flat:
            return _fraction(values, self.low, self.high)
        scores = (self.marginal.score(values) - self.mean) / self.deviation
        tail = special.ndtr(self.sign * scores)
        if self.marginal.discrete:
            tail = tail - self.sign * self.marginal.law.pmf(values) / 2
        return _fraction(tail, self.start, self.stop)


def _fraction(values: Floats, start: Floats, stop: Floats) -> Floats:
    return np.clip((values - start) / np.where(stop == start, 1, stop - start), 0, 1)


def truncate(
    marginal: Marginal,
    low: Floats,
    high: Floats,
    given: tuple[Floats, float] | None = None,
) -> Truncated:
    """The distribution on (low, high]. `given` is the score's mean and deviation."""
    low, high = low[:, None], high[:, None]
    if not marginal.discrete:
        low = np.maximum(low, marginal.low)
        high = np.minimum(high, marginal.high)
    ones = np.ones(low.shape)
    if marginal.flat and given is None:
        ends = marginal.share_below(low), marginal.share_below(high)
        return Truncated(marginal, True, low, high, *ends, ones, ones, 1.0)
    mean, deviation = (given[0][:, None], given[1]) if given else (0 * ones, 1.0)
    first, last = ((marginal.score(end) - mean) / deviation for end in (low, high))
    sign = np.where(first > 0, -1.0, 1.0)
    ends = special.ndtr(sign * first), special.ndtr(sign * last)
    return Truncated(marginal, False, low, high, *ends, sign, mean, deviation)


def truncate_to_slice(domain: Domain, points: Floats, column: int) -> Truncated:
    """An input's distribution given the others, under the linear inequalities alone."""
    given = None
    if domain.copula and domain.copula.members[column]:
        given = domain.copula.given_others(domain.scores(points), column)
    ends = domain.polytope.slice_ends(points, column)
    return truncate(domain.marginals[column], *ends, given)
