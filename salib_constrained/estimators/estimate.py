"""Numbers that carry their own error through arithmetic.

Rows of one block are not independent, and Sobol' points are more even than
independent ones. So errors are measured between contiguous batches of blocks,
each of which is a small design of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._arrays import Floats, Ints

BATCHES = 64
# Batches are joined into this many groups for an interval. Fewer and longer groups
# keep more of the evenness of Sobol' points, at the price of a larger t quantile.
GROUPS = 8


def contiguous(count: int, parts: int = BATCHES) -> Ints:
    """The part that each of `count` consecutive items belongs to."""
    return np.arange(count) * parts // count


def batch_sums(terms: Floats, batches: Ints) -> Floats:
    return np.bincount(batches, terms, BATCHES)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Several estimates and what is known of their error.

    `noise` has shape (2, BATCHES, estimates): each batch's first-order share of the
    error, from the model's runs and from a surrogate's design. `bias` gauges what
    the batches cannot show.
    """

    value: Floats
    noise: Floats
    bias: Floats

    @classmethod
    def of(
        cls, value: float, noise: Floats | float = 0.0, bias: float = 0.0
    ) -> "Estimate":
        both = np.zeros((2, BATCHES, 1))
        both[0, :, 0] = noise
        return cls(np.array([value]), both, np.array([bias]))

    @classmethod
    def join(cls, parts: Sequence["Estimate"]) -> "Estimate":
        parts = [cls.of(0.0)[:0], *parts]
        return cls(
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.noise for part in parts], axis=2),
            np.concatenate([part.bias for part in parts]),
        )

    def __getitem__(self, which: Any) -> "Estimate":
        return Estimate(self.value[which], self.noise[:, :, which], self.bias[which])

    def __add__(self, other: "Estimate") -> "Estimate":
        noise = self.noise + other.noise
        return Estimate(self.value + other.value, noise, self.bias + other.bias)

    def __mul__(self, factor: Floats | float) -> "Estimate":
        return Estimate(
            self.value * factor, self.noise * factor, self.bias * abs(factor)
        )

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    def __truediv__(self, other: "Estimate") -> "Estimate":
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = self.value / other.value
            noise = (self.noise - ratio * other.noise) / other.value
            bias = (self.bias + abs(ratio) * other.bias) / abs(other.value)
        return Estimate(ratio, noise, bias)

    def total(self) -> "Estimate":
        parts = self.value, self.noise, self.bias
        return Estimate(*(part.sum(axis=-1, keepdims=True) for part in parts))

    def from_surrogate(self) -> "Estimate":
        """The same numbers, their noise booked as independent of the model's runs."""
        return Estimate(self.value, self.noise[::-1], self.bias)

    def grouped(self) -> Floats:
        """Noise of shape (2, GROUPS, estimates)."""
        return self.noise.reshape(2, GROUPS, BATCHES // GROUPS, -1).sum(axis=2)


def average(terms: Floats, batches: Ints, weights: Floats | None = None) -> Estimate:
    """A mean, normalised by the sum of the weights."""
    shares = 1 / len(terms) if weights is None else weights / weights.sum()
    mean = float(np.sum(shares * terms))
    return Estimate.of(mean, batch_sums(shares * (terms - mean), batches))


def interval(
    estimate: Estimate, multipliers: Floats, level: float, units: int
) -> tuple[Floats, Floats]:
    """Half-widths and replicates, by a multiplier bootstrap over groups of batches.

    `multipliers` holds standard normal numbers, shape (resamples, GROUPS).
    `units` is the number of independent blocks.
    """
    filled = max(2, min(GROUPS, units))
    runs, design = estimate.grouped()
    errors = multipliers @ (_evenness(estimate) * runs + design)
    errors *= np.sqrt(filled / (filled - 1))
    spread = np.sqrt(np.mean(errors**2, axis=0))
    quantile = stats.t.ppf(0.5 + level / 2, filled - 1)
    return np.hypot(quantile * spread, 2 * estimate.bias), estimate.value + errors


def _evenness(estimate: Estimate) -> float:
    """A factor for the part of the noise that cancels between groups.

    Among independent points the groups show as much noise as their batches. Where
    they show under half, errors cancel as Sobol' points accumulate, and they go on
    doing so from the groups to the whole. Only the part below half is trusted.
    """
    coarse = np.sum(estimate.grouped()[0] ** 2, axis=0) * GROUPS / (GROUPS - 1)
    fine = np.sum(estimate.noise[0] ** 2, axis=0)
    noisy = fine > 1e-24
    ratio = np.mean(coarse[noisy] / fine[noisy]) if noisy.any() else 1.0
    return float(np.clip(np.sqrt(2 * ratio), 0.45, 1))
