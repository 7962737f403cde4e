"""Conditional variances from pairs of runs (Jansen 1999), and Shapley effects.

The two runs of a pair agree in the known inputs and differ in the others.

Pairs also give an input's *direction*, E[dY |dY| sign(dx)] / E[dY**2]. That is 1 for an
output that only rises, -1 for one that only falls, and near 0 for one that does both
alike.

Where runs are left out, a pair survives with a probability equal to the share of its
slice that remains, so short slices are under-represented (eq. 37). An estimate of that
probability need only rank the slices, since the survivors are counted in its strata.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._utils.arrays import Bools, Floats, Ints, contiguous, sums_by
from .dlr import bin_numbers
from .estimate import Estimate, average, batch_sums

# A few pairs may miss the large residuals that hold most of the variance. This many
# pseudo-observations of that size are therefore added, in the manner of Agresti and
# Coull (1998).
PSEUDO_PAIRS = 2.0
_Z = special.ndtri(0.975)


def pair_terms(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return terms with the means E[Var(Y | known)] (eq. 5) and Var(Y); E[Y] = 0."""
    return 0.5 * (first - second) ** 2, 0.5 * (first**2 + second**2)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs of rows, weighted by their inverse probability of being kept (eq. 37)."""

    first: Ints
    second: Ints
    batches: Ints
    weights: Floats | None = None

    def capped(self) -> "Pairs":
        """Cap the weights, so that no pair weighs more than the noise of all.

        In eq. 36 a pair on a very short slice has a huge weight and no small term to
        offset it. The cap's bias vanishes as the pairs grow in number.
        """
        assert self.weights is not None
        cap = self.weights.mean() * np.sqrt(len(self.weights)) / 2
        return replace(self, weights=np.minimum(self.weights, cap))

    def variances(self, outputs: Floats) -> tuple[Estimate, Estimate]:
        """Estimate the variance left, and Var(Y) from the same runs."""
        left, whole = pair_terms(outputs[self.first], outputs[self.second])
        return (
            average(left, self.batches, self.weights),
            average(whole, self.batches, self.weights),
        )


@dataclass(frozen=True)
class ResidualShare:
    """A share of the residual's variance, with its deviation below and above."""

    value: float
    below: float
    above: float


def residual_share(
    residuals: Floats, weights: Floats, pairs: Pairs, guess: float
) -> ResidualShare:
    """Estimate the share of the residual's variance that the pairs' redraw moves.

    `residuals` and their `weights` are those of all runs. Before any pairs, the share
    was `guess`.
    """
    pair_weights = np.ones(len(pairs.first)) if pairs.weights is None else pairs.weights
    terms = pair_terms(residuals[pairs.first], residuals[pairs.second])
    changed, total = (pair_weights * term for term in terms)
    # The size of a typical residual, if each counts by its part in the variance.
    squares = weights * residuals**2
    pseudo = PSEUDO_PAIRS * (squares @ squares) / squares.sum()
    trust = total.sum() / (total.sum() + pseudo)
    value = (changed.sum() + guess * pseudo) / (total.sum() + pseudo)
    # The pseudo-observations may all be unchanged, or may all have changed.
    low, high = trust * _fieller(changed, total) + (1 - trust) * np.array([0, 1])
    return ResidualShare(
        float(value), float(value - low) / _Z, float(high - value) / _Z
    )


def _fieller(above: Floats, below: Floats) -> Floats:
    """Find the ratios s for which the terms `above - s * below` may have a mean of 0.

    That is Fieller's (1954) interval. It holds with far fewer terms than one that takes
    its width from the estimate. A few terms alone allow any ratio that pairs can have.
    """
    squared, mixed, constant = (
        a.sum() * b.sum() - _Z**2 * (a @ b)
        for a, b in ((below, below), (above, below), (above, above))
    )
    if squared <= 0:
        return np.array([-1.0, 2.0])
    root = np.sqrt(max(mixed**2 - squared * constant, 0))
    return (mixed + np.array([-root, root])) / squared


def signed_squares(changes: Floats, steps: Floats) -> Floats:
    """Square the changes, signed by their direction relative to the steps."""
    return changes * np.abs(changes) * np.sign(steps)


def direction_of(Y: Floats, x: Floats) -> float:
    """Estimate a direction from pairs' outputs and inputs, of shape (2, pairs).

    It is 0 if the output never changed, and NaN without pairs.
    """
    terms = signed_squares(Y[1] - Y[0], x[1] - x[0])
    return float(terms.sum() / (np.abs(terms).sum() or 1.0)) if len(terms) else np.nan


_MOST_STRATA = 16
_PAIRS_PER_STRATUM = 40


@dataclass(frozen=True, eq=False)
class WeightedPairs:
    """Rows `first` that remain, each with a partner `second` that may not."""

    first: Ints
    second: Ints
    batches: Ints
    survives: Bools
    weights: Floats
    strata: Ints

    @classmethod
    def of(
        cls,
        first: Ints,
        second: Ints,
        batches: Ints,
        survives: Bools,
        probability: Floats,
    ) -> "WeightedPairs":
        """Stratify the pairs by their probability of surviving."""
        count = int(np.clip(survives.sum() // _PAIRS_PER_STRATUM, 1, _MOST_STRATA))
        # Strata are cut among the survivors, so that none is without pairs.
        among = probability[survives]
        bins = bin_numbers(among, count)
        starts = [among[bins == number].min() for number in np.unique(bins)[1:]]
        strata = np.searchsorted(starts, probability, side="right")
        return cls(first, second, batches, survives, 1 / probability, strata)

    def variances(self, outputs: Floats) -> tuple[Estimate, Estimate]:
        """Estimate the variance left, and Var(Y), from the surviving pairs."""
        left, whole = pair_terms(outputs[self.first], outputs[self.second])
        return self._mean(left * self.survives), self._mean(whole * self.survives)

    def _mean(self, terms: Floats) -> Estimate:
        """Estimate the post-stratified mean of the terms, with its error."""

        # Each stratum stands for all its rows, so learning its surviving share is
        # part of the estimate and of its noise.
        def per_stratum(values: Floats | Bools) -> Floats:
            return sums_by(self.strata, self.weights * values)[self.strata]

        pairs = per_stratum(self.survives)
        means = per_stratum(terms) / pairs
        shares = np.bincount(self.strata)[self.strata] / len(terms)
        noise = (means - means.mean()) / len(terms)
        noise += shares * self.weights * (terms - means * self.survives) / pairs
        return Estimate.of(means.mean(), batch_sums(noise, self.batches))


def shapley_variances(outputs: Floats, orders: Ints) -> Estimate:
    """Average each player's gain in the variance left, over the orders.

    `outputs[b, k]` is the run of block b with the first k players of `orders[b]`
    redrawn. Half its squared distance from `outputs[b, 0]` estimates the variance
    left when all others are known. The gains of a block add up to its last such
    term, so the effects add up to an estimate of Var(Y).
    """
    gains = np.diff(0.5 * (outputs - outputs[:, :1]) ** 2, axis=1)
    by_player = np.take_along_axis(gains, np.argsort(orders, axis=1), axis=1)
    return average(by_player, contiguous(len(outputs)))


def shapley_weights(players: int) -> tuple[Bools, Floats]:
    """List the non-empty coalitions, with their weights in each player's effect."""
    members = (np.arange(1, 2**players)[:, None] >> np.arange(players) & 1).astype(bool)
    sizes = members.sum(axis=1, keepdims=True)
    joined = 1 / (players * special.comb(players - 1, sizes - 1))
    left_out = 1 / (players * special.comb(players - 1, np.minimum(sizes, players - 1)))
    return members, np.where(members, joined, -left_out)
