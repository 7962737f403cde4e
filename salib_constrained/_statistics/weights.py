"""Weights under which any runs represent the inputs' distribution.

The runs are sorted into strata whose probabilities are known from a large sample of the
inputs. Each stratum's runs share its probability (post-stratification; Holt and Smith
1979). Several stratifications are matched in turn (raking; Deming and Stephan 1940).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Floats, Ints, sums_by

# A stratum needs this many runs, so that no few runs get most of the weight.
FEWEST_RUNS = 10
_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Strata:
    """Each run's stratum, and each stratum's probability."""

    members: Ints
    probabilities: Floats

    @classmethod
    def of(cls, runs: Ints, reference: Ints, counts: Floats) -> "Strata":
        """Form strata from the numbered bands of the runs and the reference points.

        The runs have the weights `counts`. From the top down, bands are joined until
        each stratum has enough runs and enough reference points.
        """
        lowest = min(runs.min(), reference.min())
        runs, reference = runs - lowest, reference - lowest
        size = max(runs.max(), reference.max()) + 1
        tallies = np.array(
            [sums_by(runs, counts, size), np.bincount(reference, None, size)]
        )
        strata, gathered, number = np.zeros(size, int), np.zeros(2), 0
        for band in reversed(range(size)):
            strata[band] = number
            gathered += tallies[:, band]
            if min(*gathered, *tallies[:, :band].sum(axis=1)) >= FEWEST_RUNS:
                gathered, number = np.zeros(2), number + 1
        return cls(strata[runs], np.bincount(strata[reference]) / len(reference))


def raked(start: Floats, ways: Sequence[Strata]) -> Floats:
    """Rake the weights `start` to the strata's probabilities, with a mean of 1."""
    weights = start / start.sum()
    for strata in list(ways) * (_ROUNDS if len(ways) > 1 else 1):
        weights *= (strata.probabilities / sums_by(strata.members, weights))[
            strata.members
        ]
    return weights * len(weights)


def effective_count(weights: Floats) -> float:
    """Compute the effective sample size, sum(w)**2 / sum(w**2) (Kish 1965)."""
    scaled = weights / (weights.max(initial=0) or 1.0)
    return float(scaled.sum() ** 2 / (scaled @ scaled or 1.0))


def thinned(weights: Floats, least: float) -> Floats:
    """Raise each weight below `least` to it, or drop it, so that no mean is biased.

    That is the systematic resampling of Fearnhead and Clifford (2003), in the order of
    the weights. Returns the new weights, with 0 for the rows that are dropped.
    """
    order = np.argsort(weights, kind="stable")
    reached = np.floor(np.cumsum(np.minimum(weights[order] / least, 1)) + 0.5)
    survives = np.empty(len(weights), bool)
    survives[order] = np.diff(reached, prepend=0) > 0
    return np.where(weights >= least, weights, least * survives)


def typical_weight(weights: Floats) -> float:
    """Return the weighted mean of the weights, sum(w**2) / sum(w)."""
    return float(weights.sum() / effective_count(weights))


def systematic(scores: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw distinct rows with probabilities proportional to a score (Madow 1949)."""
    probabilities = scores * count / scores.sum()
    while (
        probabilities.max() > 1 + 1e-9
    ):  # The excess over a probability of 1 goes to the other rows.
        sure = probabilities >= 1
        probabilities = np.where(
            sure, 1, probabilities * (count - sure.sum()) / probabilities[~sure].sum()
        )
    marks = np.arange(count) + rng.random()
    return np.searchsorted(np.cumsum(probabilities)[:-1], marks)
