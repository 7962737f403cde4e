"""What held-out residuals say about a fit's error, as a function of the inputs.

Every smooth functional has an influence function, and its one-step correction is the
mean of that times the residual (Bickel et al. 1993). Projecting the residual on a basis
and adding it to the fit makes the same correction for all functionals at once, as far
as their influence functions lie in the span (van der Laan and Rubin 2006). The basis
here is a constant, a broken line in the fitted value, and one in each input.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._statistics.given_data import has_fine_effect
from ..._utils.arrays import FOLDS, Floats, Ints
from ..functionals.base import Sample
from ..functionals.knots import hat_weights
from ..measure.measure import WeightedSample

# The knots, as shares: of the fitted value, whose tails matter most, and of an input.
_OF_FIT = np.array([0, 0.03, 0.15, 0.32, 0.5, 0.68, 0.85, 0.97, 1])
_OF_INPUT = np.array([0.002, 0.15, 0.5, 0.85, 0.998])
# An input along which the residual wiggles gets a knot for so many runs.
_RUNS_A_KNOT, _MOST_KNOTS = 4, 128
# A block's correction must explain this many times its noise (Mallows 1973).
_PRICE = 2.0
# Among inputs that nearly determine each other, it keeps the correction bounded.
_RIDGE = 0.05


class Basis:
    """Broken lines in each of some columns, orthonormal within each column's block."""

    def __init__(self, knots: list[Floats], columns: Floats, weights: Floats) -> None:
        self.knots, shares = knots, weights / weights.sum()
        hats = self.hats(columns)
        self.means = shares @ hats
        gram = (hats.T * shares @ hats).toarray() - np.outer(self.means, self.means)
        self.ends = np.cumsum([0, *map(len, knots)])
        whiteners = []
        for block in map(slice, self.ends[:-1], self.ends[1:]):
            sizes, axes = np.linalg.eigh(gram[block, block])
            whiteners.append(axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6]))
        self.blocks = np.repeat(np.arange(len(knots)), [e.shape[1] for e in whiteners])
        self.whitener = linalg.block_diag(*whiteners)
        gram = self.whitener.T @ gram @ self.whitener + _RIDGE * np.eye(
            len(self.blocks)
        )
        self._solver = self.whitener @ np.linalg.inv(gram) * (1 + _RIDGE)

    def hats(self, columns: Floats) -> Any:
        blocks = map(hat_weights, self.knots, columns.T)
        return sparse.hstack(list(blocks), format="csr")

    def moments(self, hats: Any, terms: Floats) -> Floats:
        """The sum of each basis function times the terms, of shape (rows, n)."""
        return self.whitener.T @ (hats.T @ terms - np.outer(self.means, terms.sum(0)))

    def heights(self, moments: Floats) -> Floats:
        """At the knots, of the function that has these moments and a mean of 0."""
        heights = self._solver @ moments
        heights[: self.ends[1]] -= self.means @ heights
        return heights

    def at(self, columns: Floats, heights: Floats) -> Floats:
        """Blocks whose heights are all 0 cost nothing."""
        values = np.zeros((len(columns), heights.shape[1]))
        for knots, x, block_heights in zip(
            self.knots, columns.T, np.split(heights, self.ends[1:])
        ):
            if np.abs(block_heights).max() > 1e-12:
                values += hat_weights(knots, x) @ block_heights
        return values


@dataclass(frozen=True, eq=False)
class Field:
    """Functions for several outputs, with a last axis of FOLDS + 2 for the variants.

    Variant 0 is the correction, of which only what stands out from its noise is kept.
    Then come errors of the size that it has, one from each fold of the runs. The last
    is what was not kept.
    """

    constant: Floats
    of_fit: list[Floats]
    of_inputs: Floats


class Fluctuation:
    """For a fit with these values at the points of a `reference`, and at the `runs`."""

    def __init__(
        self,
        reference: Sample,
        fitted: Floats,
        runs: WeightedSample,
        predicted: Floats,
        residuals: Floats,
    ) -> None:
        self.runs, self.weights = runs, reference.weights / reference.weights.sum()
        knots = [
            _knots(reference, column, runs.points[:, column], residuals)
            for column in range(reference.domain.size)
        ]
        self.inputs = Basis(knots, reference.points, self.weights)
        self.levels = [
            Basis([np.unique(np.quantile(g, _OF_FIT))], g[:, None], self.weights)
            for g in fitted.T
        ]
        self._fitted, self._predicted = fitted, predicted
        self._at_reference = self.inputs.hats(reference.points)
        self._at_runs = self.inputs.hats(runs.points)

    def project(self, values: Floats) -> Field:
        """Regress values at the runs on the basis, with the Gram matrix of the
        reference.

        `values` has shape (runs, outputs). The constant is fitted first, then the line
        in the fitted value, and then those in the inputs, each to what the earlier ones
        leave.
        """
        shares = self.runs.weights / self.runs.weights.sum()
        members = self.runs.folds[:, None] == np.arange(FOLDS)
        # The first column gives a mean, and each other one fold's error of that mean.
        contrast = (members - shares @ members) * FOLDS / np.sqrt(FOLDS - 1)
        variants = shares[:, None] * np.column_stack([np.ones(len(shares)), contrast])
        constants, of_fit, of_inputs = [], [], []
        for at, level in enumerate(self.levels):
            constant = values[:, at] @ variants
            terms = (values[:, at] - constant[0])[:, None] * variants
            moments = level.moments(level.hats(self._predicted[:, [at]]), terms)
            explained = level.at(self._fitted[:, [at]], level.heights(moments))
            rest = self.inputs.moments(self._at_runs, terms) - self.inputs.moments(
                self._at_reference, self.weights[:, None] * explained
            )
            constants.append(_shrunk(constant[None], np.zeros(1, int))[0])
            of_fit.append(level.heights(_shrunk(moments, level.blocks)))
            kept = _shrunk(rest, self.inputs.blocks, many=True)
            of_inputs.append(self.inputs.heights(kept))
        return Field(np.array(constants), of_fit, np.stack(of_inputs, axis=1))

    def at(
        self, field: Field, points: Floats, fitted: Floats, variants: slice
    ) -> Floats:
        """Shape (points, outputs, variants)."""
        heights = field.of_inputs[:, :, variants]
        values = self.inputs.at(points, heights.reshape(len(heights), -1))
        values = values.reshape(len(points), *heights.shape[1:])
        for at, (level, heights_of_fit) in enumerate(zip(self.levels, field.of_fit)):
            values[:, at] += level.at(fitted[:, [at]], heights_of_fit[:, variants])
        return values + field.constant[:, variants]


def _knots(reference: Sample, column: int, x: Floats, residuals: Floats) -> Floats:
    if not reference.domain.marginals[column].ordered:
        levels = np.unique(reference.points[:, column])
        return levels[:: 1 + len(levels) // _MOST_KNOTS]
    shares = _OF_INPUT
    if has_fine_effect(x, residuals, reference.domain.size):
        shares = np.linspace(0, 1, min(len(x) // _RUNS_A_KNOT, _MOST_KNOTS))
    return np.unique(reference.quantiles(column, shares))


def _shrunk(moments: Floats, blocks: Ints, many: bool = False) -> Floats:
    """Shrink the first variant of each block by its noise (James and Stein 1961).

    What that takes off becomes a last variant. Of `many` blocks most hold only noise,
    so there it reaches only to the length whose square is unbiased.
    """
    signal = np.bincount(blocks, moments[:, 0] ** 2) + 1e-300
    noise = np.bincount(blocks, np.mean(moments[:, 1:] ** 2, axis=1))
    kept = np.maximum(1 - _PRICE * noise / signal, 0)
    whole = np.sqrt(np.maximum(1 - noise / signal, 0)) if many else 1
    return np.column_stack(
        [
            moments[:, 0] * kept[blocks],
            moments[:, 1:],
            moments[:, 0] * (whole - kept)[blocks],
        ]
    )
