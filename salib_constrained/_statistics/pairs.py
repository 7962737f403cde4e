"""Jansen's (1999) estimator of the conditional variance, from pick-freeze pairs.

The two runs of a pair agree in the known inputs and differ in the others.

Pairs also give an input's *direction*, E[dY |dY| sign(dx)] / E[dY**2]. That is 1 for an
output that only rises, -1 for one that only falls, and near 0 for one that does both
alike.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._utils.arrays import Floats, Ints
from .estimate import Estimate, average

# A few pairs may have missed the large residuals that hold most of the variance. So
# many pairs of that size are imagined, in the manner of Agresti and Coull (1998).
IMAGINED_PAIRS = 2.0
_Z = special.ndtri(0.975)


def pair_terms(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Terms whose means are E[Var(Y | known)] (eq. 5) and Var(Y), for centred Y."""
    return 0.5 * (first - second) ** 2, 0.5 * (first**2 + second**2)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row numbers of pairs, weighted by one over the chance of being kept (eq. 37)."""

    first: Ints
    second: Ints
    batches: Ints
    weights: Floats | None = None

    def capped(self) -> "Pairs":
        """The same pairs, none weighing more than the noise of all.

        In eq. 36 a pair on a very short slice has a huge weight and no small term to
        offset it. The cap's bias vanishes as the pairs grow in number.
        """
        assert self.weights is not None
        cap = self.weights.mean() * np.sqrt(len(self.weights)) / 2
        return replace(self, weights=np.minimum(self.weights, cap))

    def variances(self, outputs: Floats) -> tuple[Estimate, Estimate]:
        """The variance left, and Var(Y) from the same runs, whose noise it shares."""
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
    """The share of the residual's variance that the pairs' redraw moves.

    `residuals` and their `weights` are those of all runs. Before any pairs, the share
    was `guess`.
    """
    pair_weights = np.ones(len(pairs.first)) if pairs.weights is None else pairs.weights
    terms = pair_terms(residuals[pairs.first], residuals[pairs.second])
    changed, total = (pair_weights * term for term in terms)
    # The size of a typical residual, if each counts by its part in the variance.
    squares = weights * residuals**2
    imagined = IMAGINED_PAIRS * (squares @ squares) / squares.sum()
    trust = total.sum() / (total.sum() + imagined)
    value = (changed.sum() + guess * imagined) / (total.sum() + imagined)
    # The imagined pairs may all have stayed as they were, or all have changed.
    low, high = trust * _fieller(changed, total) + (1 - trust) * np.array([0, 1])
    return ResidualShare(
        float(value), float(value - low) / _Z, float(high - value) / _Z
    )


def _fieller(above: Floats, below: Floats) -> Floats:
    """The ratios s for which the terms `above - s * below` may have a mean of 0.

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
    """The terms above the line. Those below it are their sizes."""
    return changes * np.abs(changes) * np.sign(steps)


def direction_of(Y: Floats, x: Floats) -> float:
    """From the outputs and the input of pairs of runs, each of shape (2, pairs).

    It is 0 if the output never changed, and NaN without pairs.
    """
    terms = signed_squares(Y[1] - Y[0], x[1] - x[0])
    return float(terms.sum() / (np.abs(terms).sum() or 1.0)) if len(terms) else np.nan
