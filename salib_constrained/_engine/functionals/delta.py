"""Borgonovo's (2007) index: delta = E[ integral of |f(y | x) - f(y)| dy ] / 2.

That is the total variation between the joint distribution of an input and the output,
and the product of their marginals. Their ranks are counted in a grid (Plischke,
Borgonovo and Smith 2013). Each fold is measured with the signs that the other folds
give the cells, since absolute values would count the noise as well.
"""

import numpy as np

from ..._utils.arrays import Floats, Ints
from .base import Arrays, Functional, ModelValues, Sample, contrasts, output_ranks

# The sides of the grids that are tried.
_SIDES = 2 ** np.arange(1, 9)


class Delta(Functional):
    """Under the key "delta", with shape (inputs, outputs)."""

    misfit_share = 0.0

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.sides = _SIDES[max(sample.n_effective, 16) >= _SIDES**2]
        shares = np.arange(1, self.sides[-1]) / self.sides[-1]
        self.finest = [sample.slices(i, shares) for i in range(sample.domain.size)]
        self.grids: dict[tuple[int, int], tuple[Ints, int]] = {}

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        delta = np.empty((len(self.finest), Y.mean.shape[1]))
        for output, runs in enumerate(Y.runs.T):
            ranks = output_ranks(runs, weights)
            for column in range(len(delta)):
                grid = self.grids[column, output]
                delta[column, output] = self._on_grid(*grid, ranks, weights)[0]
        return {"delta": delta}

    def _on_grid(
        self, slices: Ints, side: int, ranks: Floats, weights: Floats
    ) -> tuple[float, float]:
        """The index with held-out signs, which is too low, and with each cell's own."""
        n_cells = (int(slices.max()) + 1) * side
        cells = slices * side + (ranks * side).astype(int)
        table = self.sample.table(cells, n_cells, weights / weights.sum())
        excess = contrasts(table.reshape(len(table), -1, side))
        whole = excess.sum(axis=0)
        return np.sum(excess * (whole > excess)), np.sum(whole.clip(0))

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Take the coarsest grid that finds about as much as any.

        Wrong signs lose up to half of what own signs add. A finer grid may gain as
        much again as the last halving did.
        """
        weights = self.sample.weights
        chance = 0.25 / np.sqrt(self.sample.n_effective)  # Half a standard error.
        bias = np.zeros((2, len(self.finest), Y.mean.shape[1]))
        for output, runs in enumerate(Y.runs.T):
            ranks = output_ranks(runs, weights)
            for column in range(len(self.finest)):
                grids = [(self._slices(column, side), side) for side in self.sides]
                held_out, in_sample = np.transpose(
                    [self._on_grid(*grid, ranks, weights) for grid in grids]
                )
                best = int(np.argmax(held_out >= held_out.max() - chance))
                self.grids[column, output] = grids[best]
                gain = held_out[best] - held_out[max(best - 1, 0)]
                bias[1, column, output] = (in_sample[best] - held_out[best]) / 2 + gain
        return {"delta": bias}

    def _slices(self, column: int, side: int) -> Ints:
        finest = self.finest[column]
        n_finest = int(finest.max()) + 1
        if self.sample.domain.marginals[column].ordered and n_finest > side:
            return finest * side // n_finest
        return finest
