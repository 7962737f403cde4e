"""Numbers that carry their own error through arithmetic, by the delta method.

Rows of one block are not independent, and Sobol' points are more even than
independent ones. So errors are measured by batch means (Schmeiser 1982): between
stretches of consecutive blocks, each of which is a small design of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.arrays import BATCHES, FOLDS, Bools, Floats, Ints, sums_by
from .budget import Budget

# Error falls at best as 1/n, so the whole is at best this much more even than its
# folds make it look.
_MOST_EVENNESS = FOLDS**-0.5
# The stretches of 2**m Sobol' points are shifted copies of one net. Its error comes
# from a few Walsh coefficients (Dick and Pillichshammer 2010). Once in G times the
# largest is the same in all of G stretches, so that their spread hides it. This many
# keep that below 5%, if each has enough points to be even at all.
_NET_GROUPS, _LEAST_NET = 32, 16


def batch_sums(terms: Floats, batches: Ints) -> Floats:
    return sums_by(batches, terms, BATCHES)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Several estimates, along the last axis, and what is known of their error.

    `sampling` holds each batch's first-order share of the error of the model's runs,
    and `integration` each fold's share of that of a surrogate's design. `bias` is the
    possible bias of bins or a grid. They become the random parts of a `Budget`.
    """

    value: Floats
    sampling: Floats
    integration: Floats
    bias: Floats

    @classmethod
    def of(
        cls,
        value: Floats | float,
        sampling: Floats | float = 0.0,
        bias: Floats | float = 0.0,
        integration: Floats | float = 0.0,
    ) -> "Estimate":
        """Build estimates from values. Omitted errors are 0, and scalars broadcast."""
        zeros = np.zeros(np.size(value))

        def stacked(shares: Floats | float, count: int) -> Floats:
            columns = np.reshape(shares, (count, -1)) if np.ndim(shares) else shares
            return columns + np.zeros((count, len(zeros)))

        return cls(
            value + zeros,
            stacked(sampling, BATCHES),
            stacked(integration, FOLDS),
            bias + zeros,
        )

    @classmethod
    def undefined(cls, count: int) -> "Estimate":
        return cls.of(np.full(count, np.nan), np.nan)

    @classmethod
    def join(cls, parts: Sequence["Estimate"]) -> "Estimate":
        fields = zip(
            *(vars(estimate).values() for estimate in [cls.of(np.zeros(0)), *parts])
        )
        return cls(*(np.concatenate(field, axis=-1) for field in fields))

    def _each(self, change: Callable[[Floats], Floats]) -> "Estimate":
        """Apply a function to the values and to each kind of error."""
        return Estimate(*map(change, vars(self).values()))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, which: Any) -> "Estimate":
        return self._each(lambda field: field[..., which])

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(*map(np.add, vars(self).values(), vars(other).values()))

    def __mul__(self, factor: Floats | Bools | float) -> "Estimate":
        scaled = self._each(lambda field: field * factor)
        return replace(scaled, bias=np.abs(scaled.bias))

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    def __truediv__(self, other: "Estimate") -> "Estimate":
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = self.value / other.value
            return replace((self - other * ratio) * (1 / other.value), value=ratio)

    def times(self, other: "Estimate") -> "Estimate":
        """Multiply two estimates, propagating both errors."""
        product = self * other.value + other * self.value
        return replace(product, value=self.value * other.value)

    def mixed(self, weights: Floats) -> "Estimate":
        """Sum these estimates with each column of `weights`."""
        return replace(
            self._each(lambda field: field @ weights), bias=self.bias @ np.abs(weights)
        )

    def repeated(self, count: int) -> "Estimate":
        """Repeat a single estimate so many times."""
        return self[np.zeros(count, int)]

    def total(self) -> "Estimate":
        return self._each(lambda field: field.sum(axis=-1, keepdims=True))

    def placed(self, marked: Bools) -> "Estimate":
        """Put these estimates at the marked places, and an exact 0 at the others."""
        padded = Estimate.join([Estimate.of(0.0), self])
        return padded[np.cumsum(marked) * marked]

    def where(self, kept: Bools, other: "Estimate") -> "Estimate":
        """Take these estimates where `kept`, and the other's elsewhere."""
        pairs = zip(vars(self).values(), vars(other).values())
        return Estimate(*(np.where(kept, part, rest) for part, rest in pairs))

    def widened(self, more: Floats | float) -> "Estimate":
        """Add a further possible bias, in quadrature."""
        return replace(self, bias=np.hypot(self.bias, more))

    def positive(self, level: float = 0.95) -> Bools:
        """Flag the estimates whose whole interval lies above 0."""
        return self.value > self.half_width(level)

    def grouped(self, n_groups: int = FOLDS) -> Floats:
        """Sum the sampling errors by fold, or in so many stretches of batches."""
        return self.sampling.reshape(n_groups, BATCHES // n_groups, len(self)).sum(
            axis=1
        )

    def errors(self, units: int = FOLDS) -> Floats:
        """Return each fold's error, scaled so that the squares sum to the variance.

        `units` is the number of independent blocks.
        """
        errors = self._evenness() * self.grouped() + self.integration
        return errors * _unbiased(min(FOLDS, units))

    def budget(self, units: int = FOLDS, independent: bool = False) -> Budget:
        """Estimate the error's size, from the folds or from `independent` batches."""
        whole_net = units >= _LEAST_NET * _NET_GROUPS and not units & (units - 1)
        n_groups = BATCHES if independent else _NET_GROUPS if whole_net else FOLDS
        count = min(n_groups, units)
        shares = self.grouped(n_groups) * (1 if independent else self._evenness())
        return Budget.of(
            self.value,
            sampling=np.linalg.norm(shares, axis=0) * _unbiased(count),
            freedom=np.minimum(degrees_of_freedom(self.sampling), max(count - 1, 1)),
            integration=np.linalg.norm(self.integration, axis=0) * _unbiased(FOLDS),
            binning=self.bias,
        )

    def half_width(self, level: float = 0.95, units: int = FOLDS) -> Floats:
        return self.budget(units).reach(level)[0]

    def _evenness(self) -> float:
        """Estimate the factor by which errors cancel between the folds.

        Among independent points the folds show as much noise as their batches. Where
        they show under half, errors cancel as Sobol' points accumulate, and they go on
        doing so from the folds to the whole. Only the part below half is trusted.
        """
        coarse = np.sum(self.grouped() ** 2, axis=0) * FOLDS / (FOLDS - 1)
        fine = np.sum(self.sampling**2, axis=0)
        noisy = fine > 1e-24
        ratio = np.mean(coarse[noisy] / fine[noisy]) if noisy.any() else 1.0
        return float(np.clip(np.sqrt(2 * ratio), _MOST_EVENNESS, 1))


def bracketed(
    value: Floats, first: Estimate, second: Estimate, units: int, ordered: bool
) -> Budget:
    """Bracket values by two ends. The first is the lower if they are `ordered`.

    Each end is an estimate of its own, with its own random error.
    """
    rising = (first.value <= second.value) | ordered
    ends = first.where(rising, second), second.where(rising, first)
    low, high = (end.budget(units, independent=True) for end in ends)
    return Budget.bracket(value, low, high)


def middle_of(low: Estimate, high: Estimate) -> Estimate:
    """Return a bracket's middle, with a bias term so that its interval spans it."""
    middle, rising = (low + high) * 0.5, low.value <= high.value
    ends = (
        estimate.budget()
        for estimate in (low.where(rising, high), high.where(rising, low))
    )
    whole = Budget.bracket(middle.value, *ends).reach().max(axis=0)
    spare = np.maximum(whole**2 - replace(middle, bias=0 * whole).half_width() ** 2, 0)
    return replace(middle, bias=np.sqrt(spare))


def _unbiased(count: int) -> float:
    """Return Bessel's factor for the spread of so many terms around their mean."""
    return float(np.sqrt(max(count, 2) / max(count - 1, 1)))


def degrees_of_freedom(shares: Floats) -> Floats:
    """Find Satterthwaite's (1946) degrees of freedom of the batches' `shares`.

    That is about their number if they are normal, and 2 if one of them holds it all,
    as when a few extreme runs carry the error.
    """
    squares = np.nan_to_num(shares / (np.abs(shares).max(axis=0) + 1e-300)) ** 2
    scatter = len(squares) * squares.var(axis=0)
    return np.where(
        scatter > 0, 2 * squares.sum(axis=0) ** 2 / (scatter + 1e-300), np.inf
    )


def average(terms: Floats, batches: Ints, weights: Floats | None = None) -> Estimate:
    """Estimate the weighted mean of each column, with each batch's error."""
    shares = 1 / len(terms) if weights is None else weights / weights.sum()
    columns = terms.reshape(len(terms), -1).T
    means = np.sum(shares * columns, axis=1)
    noise = [batch_sums(shares * (c - m), batches) for c, m in zip(columns, means)]
    return Estimate.of(means, np.transpose(noise) if noise else 0.0)


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and the variance of a standardised output, from so many `units`.

    Their sampling error is as `Estimate.budget` finds it, `independent` or not. If they
    rely on a fit, `of_fit` is the general estimator's budget of both. That replaces the
    first `n_replaced` of the two, and adds its scenarios to the rest.
    """

    mean: Estimate
    variance: Estimate
    units: int = FOLDS
    independent: bool = False
    of_fit: Budget | None = None
    n_replaced: int = 0

    @classmethod
    def of(
        cls,
        values: Floats,
        batches: Ints,
        units: int,
        independent: bool = False,
        weights: Floats | None = None,
    ) -> "Moments":
        """Estimate both from runs that follow the distribution, by any `weights`."""
        mean = average(values, batches, weights)
        variance = average((values - mean.value) ** 2, batches, weights)
        return cls(mean, variance, units, independent)

    def budget(self, offset: float, scale: float, change: Estimate) -> Budget:
        """Return the budget of both, for `offset` + `scale` times the output.

        The variance first gets a `change`, for the noise that a view of it holds.
        """
        both = Estimate.join([self.mean, self.variance + change])
        with np.errstate(over="ignore", invalid="ignore"):
            budget = both.budget(self.units, self.independent)
            if self.of_fit is not None:
                budget = budget.with_scenarios_of(self.of_fit)
                replaced = np.arange(2) < self.n_replaced
                budget = Budget.chosen(replaced, self.of_fit, budget)
            budget = budget.times(np.array([scale, scale * scale]))
        return replace(budget, value=budget.value + np.array([offset, 0]))
