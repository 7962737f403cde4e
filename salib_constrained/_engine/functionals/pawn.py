"""PAWN (Pianosi and Wagener 2018): max over y of |F(y | x in a slice) - F(y)|.

That is the distance of Kolmogorov and Smirnov, for equally likely slices of an input,
and then some statistics over the slices. Each fold is measured at the y, and with the
sign, that the other folds choose, since a maximum would count the noise as well.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._utils.arrays import Floats
from .base import Arrays, Functional, ModelValues, Sample, contrasts, output_ranks

_BINS = 256
STATISTICS: dict[str, Callable[..., Any]] = {
    "minimum": np.min,
    "mean": np.mean,
    "median": np.median,
    "maximum": np.max,
}


class Pawn(Functional):
    """Under SALib's keys, each with shape (inputs, outputs)."""

    misfit_share = 0.0

    def __init__(self, sample: Sample, n_slices: int) -> None:
        super().__init__(sample)
        shares = np.arange(1, n_slices) / n_slices
        self.slices = [sample.slices(i, shares) for i in range(sample.domain.size)]

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        return self._summaries(Y, weights)[0]

    def calibrate(self, Y: ModelValues) -> Arrays:
        """The truth lies between the held-out distances and the plain ones."""
        held_out, in_sample = self._summaries(Y, self.sample.weights)
        gaps = {key: (in_sample[key] - held_out[key]).clip(0) for key in STATISTICS}
        return {key: np.array([0 * gap, gap]) for key, gap in gaps.items()}

    def _summaries(self, Y: ModelValues, weights: Floats) -> list[Arrays]:
        """Of the held-out distances, and of the plain ones."""
        functions = STATISTICS | {"stdev": np.std}
        values = np.empty((len(functions), 2, len(self.slices), Y.mean.shape[1]))
        for output, runs in enumerate(Y.runs.T):
            bins = (output_ranks(runs, weights) * _BINS).astype(int)
            for column, slices in enumerate(self.slices):
                n_cells = (int(slices.max()) + 1) * _BINS
                table = self.sample.table(slices * _BINS + bins, n_cells, weights)
                distances = _distances(table.reshape(len(table), -1, _BINS))
                for at, function in enumerate(functions.values()):
                    values[at, :, column, output] = function(distances, axis=1)
        return [dict(zip(functions, values[:, kind])) for kind in range(2)]


def _distances(table: Floats) -> Floats:
    """From weights by (fold, slice, bin): held-out and plain. Shape (2, slices)."""
    masses = table.sum(axis=(0, 2))
    used = masses > 1e-6 * masses.sum()
    gaps = contrasts(table).cumsum(axis=2)[:, used] / masses[used, None]
    whole = gaps.sum(axis=0)
    others = whole - gaps
    widest = np.abs(others).argmax(axis=2)[..., None]
    signs = np.sign(np.take_along_axis(others, widest, axis=2))
    held_out = np.sum(signs * np.take_along_axis(gaps, widest, axis=2), axis=(0, 2))
    return np.array([held_out, np.abs(whole).max(axis=1)])
