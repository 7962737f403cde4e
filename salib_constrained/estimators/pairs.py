"""Variance that is left when some inputs are known, from pairs of runs.

The two runs of a pair agree in the known inputs and differ in the others.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .estimate import Estimate, average, batch_sums


@dataclass(frozen=True, eq=False)
class Strata:
    """Rows that remain, pair or no pair, in strata of like chance to keep a pair."""

    of_rows: Ints
    batches: Ints
    of_pairs: Ints


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row numbers of pairs, weighted by one over the chance of being kept (eq. 37)."""

    first: Ints
    second: Ints
    batches: Ints
    weights: Floats | None = None
    strata: Strata | None = None

    def left_variance(self, outputs: Floats) -> Estimate:
        """E[Var(Y | the known inputs)] (eqs. 5 and 37)."""
        return self._mean(0.5 * (outputs[self.first] - outputs[self.second]) ** 2)

    def variance(self, outputs: Floats) -> Estimate:
        """Var(Y) from these runs alone, so that its noise cancels in a ratio."""
        first, second = outputs[self.first], outputs[self.second]
        mean = self._mean((first + second) / 2).value
        return self._mean(((first - mean) ** 2 + (second - mean) ** 2) / 2)

    def _mean(self, terms: Floats) -> Estimate:
        plain = average(terms, self.batches, self.weights)
        if self.strata is None or self.weights is None:
            return plain
        # Each stratum stands for all its rows, so learning its share is part of
        # the estimate and of the noise.
        rows, pairs = self.strata.of_rows, self.strata.of_pairs
        shares = np.bincount(rows) / len(rows)
        weights = self.weights / np.bincount(pairs, self.weights)[pairs]
        means = np.bincount(pairs, weights * terms)
        mean = float(shares @ means)
        noise = batch_sums((means[rows] - mean) / len(rows), self.strata.batches)
        noise += batch_sums(
            shares[pairs] * weights * (terms - means[pairs]), self.batches
        )
        return Estimate.of(mean, noise)
