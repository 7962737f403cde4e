"""Piecewise linear curves of one input, with adaptively refined knots."""

from typing import Any

import numpy as np

from .._estimator.functional import hat_weights
from .._utils.arrays import Floats, Ints, sums_by

# An interval is halved at most the first number of times. One that was halved the
# second number of times probably contains a jump.
_MOST_HALVINGS, _AT_A_JUMP = 7, 4
# A new knot must be significant by this many standard errors, and must move the curve
# by this share of a standard deviation.
_SIGNIFICANT, _VISIBLE = 4.0, 1e-3
_FEWEST_POINTS = 16


def smoothed(hats: Any, values: Floats, shares: Floats) -> Floats:
    """Fit the heights of a piecewise linear function by least squares."""
    n_knots, left = hats.shape[1], hats.indices[::2]
    lower, upper = hats.data[::2], hats.data[1::2]
    # Each point lies under two neighbouring hats, so the Gram matrix is tridiagonal.
    beside = sums_by(left, shares * lower * upper, n_knots)[:-1]
    gram = np.diag(beside, 1) + np.diag(beside, -1)
    gram += np.diag(shares @ hats - gram.sum(axis=0))  # The hats sum to 1.
    # A knot without weight takes its neighbours' height.
    differences = np.diff(np.eye(len(gram)), axis=0)
    gram += 1e-9 * differences.T @ differences
    return np.linalg.solve(gram, hats.T @ (shares[:, None] * values))


def refined(
    knots: Floats, x: Floats, values: Floats, shares: Floats
) -> tuple[Floats, Ints]:
    """Halve the intervals in which a piecewise linear fit clearly misses the values.

    `values` has shape (points, outputs). Returns the knots, and how often each interval
    was halved.
    """
    depths, units = np.zeros(len(knots) - 1, int), values.std(axis=0) + 1e-300
    values = values / units
    for _ in range(_MOST_HALVINGS if len(depths) else 0):
        hats = hat_weights(knots, x)
        residuals = values - hats @ smoothed(hats, values, shares)
        cells, upper = hats.indices[::2], hats.data[1::2]
        split = np.zeros(len(depths), bool)
        # Test for a bend in the middle, and for the S shape that a jump leaves.
        for shape in (np.sin(np.pi * upper), np.sin(2 * np.pi * upper)):
            masses = sums_by(cells, shares * shape**2, len(depths))
            for terms in (shares * shape * each for each in residuals.T):
                sums, squares = (sums_by(cells, terms**k, len(depths)) for k in (1, 2))
                clear = np.abs(sums) > _SIGNIFICANT * np.sqrt(squares)
                split |= clear & (np.abs(sums) > _VISIBLE * masses)
        split &= np.bincount(cells, minlength=len(depths)) >= 2 * _FEWEST_POINTS
        if not split.any():
            break
        middles = (knots[1:] + knots[:-1])[split] / 2
        knots, depths = (
            np.sort(np.r_[knots, middles]),
            (depths + split).repeat(1 + split),
        )
    return knots, depths


def unresolved_jumps(heights: Floats, depths: Ints) -> Floats:
    """Return, for each knot, the change across a neighbouring interval at a jump."""
    changes = np.abs(np.diff(heights, axis=0)) * (depths >= _AT_A_JUMP)[:, None]
    padded = np.pad(changes, ((1, 1), (0, 0)))
    return np.maximum(padded[1:], padded[:-1])


class Bulges:
    """Polynomials within each interval between `knots`, which vanish at the knots.

    They are fitted to points at `x` that lie in these `steps`, and are evaluated at
    `everywhere`.
    """

    def __init__(
        self, knots: Floats, steps: Ints, x: Floats, everywhere: Floats
    ) -> None:
        self.steps, self.n_steps = steps, len(knots) - 1
        self.places = (np.searchsorted(knots, everywhere) - 1).clip(0, self.n_steps - 1)
        self.shares, of_all = (
            ((values - knots[at]) / np.diff(knots)[at]).clip(0, 1)
            for values, at in ((x, steps), (everywhere, self.places))
        )
        self.terms, self.of_all = (
            (4 * t * (1 - t))[:, None] * (2 * t[:, None] - 1) ** np.arange(3)
            for t in (self.shares, of_all)
        )

    def fitted(self, misses: Floats, weights: Floats, n_terms: int = 3) -> Floats:
        """Fit what a straight line `misses`, and evaluate the fit everywhere."""
        terms, weights = self.terms[:, :n_terms], weights / weights.mean()
        weighted, size = (weights[:, None] * terms).T, self.n_steps
        gram, moments = (
            np.array(
                [[sums_by(self.steps, w * y, size) for y in right.T] for w in weighted]
            ).transpose(2, 0, 1)
            for right in (terms, misses)
        )
        # A ridge penalty worth a tenth of a point stabilises intervals with few points.
        coefficients = np.linalg.solve(gram + 0.1 * np.eye(n_terms), moments)
        return np.einsum(
            "pk,pko->po", self.of_all[:, :n_terms], coefficients[self.places]
        )
