"""Main variances of a cheap function, from sums that are gathered chunk by chunk.

This is double loop reordering with fixed bins, for many outputs at once. The points
come in independent parts, whose disagreement tells the noise to take off.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._utils.arrays import Floats, Ints, sums_by
from ..._utils.folds import FOLDS
from .dlr import Curve

_BINS, _MOST_LEVELS = 48, 256


@dataclass(frozen=True, eq=False)
class Bins:
    """Bin k starts at `starts[k]`."""

    starts: Floats
    centres: Floats

    @classmethod
    def of(cls, values: Floats, ordered: bool = True) -> "Bins":
        """One for each of few levels; else by quantiles, and narrow in the tails."""
        levels = np.unique(values)
        if len(levels) > _MOST_LEVELS and ordered:
            shares = np.sin(np.linspace(0, np.pi / 2, _BINS + 2)[1:-1]) ** 2
            levels = np.unique(np.quantile(values, shares))
        return cls(np.append(-np.inf, (levels[1:] + levels[:-1]) / 2), levels)

    def place(self, values: Floats) -> tuple[Ints, Floats]:
        bins = np.searchsorted(self.starts[1:], values, side="right")
        return bins, values - self.centres[bins]


class BinnedLines:
    """A line in each bin of one input, for each output."""

    def __init__(self, bins: Bins, outputs: int) -> None:
        self.bins, size = bins, len(bins.centres)
        # For each part and bin: sums of 1, x and x squared; and of y and x y.
        self.counts, self.firsts, self.seconds = np.zeros((3, FOLDS, size, 1))
        self.totals, self.products = np.zeros((2, FOLDS, size, outputs))

    def add(self, part: int, values: Floats, outputs: Floats) -> None:
        bins, offsets = self.bins.place(values)
        size = len(self.bins.centres)
        self.counts[part, :, 0] += np.bincount(bins, None, size)
        self.firsts[part, :, 0] += sums_by(bins, offsets, size)
        self.seconds[part, :, 0] += sums_by(bins, offsets**2, size)
        for sums, weights in (
            (self.totals, np.ones(len(bins))),
            (self.products, offsets),
        ):
            layout = weights, bins, np.arange(len(bins) + 1)
            sums[part] += sparse.csc_array(layout, (size, len(bins))) @ outputs

    def variances(self, means: Floats) -> tuple[Floats, Floats, list[Curve]]:
        """Each output's variance, each part's share of its error, and its curve.

        `means` holds each part's mean output. Taking it off keeps the parts'
        different levels out of the curves.
        """
        counts = np.maximum(self.counts.sum(axis=0), 1)
        middle = self.firsts.sum(axis=0) / counts
        firsts = self.firsts - middle * self.counts
        seconds = self.seconds - middle * (self.firsts + firsts)
        totals = self.totals - self.counts * means[:, None]
        products = self.products - middle * self.totals - firsts * means[:, None]
        spread = seconds.sum(axis=0)
        sloped = spread > 1e-10 * self.seconds.sum(axis=0)
        spread = np.where(sloped, spread, np.inf)
        heights = totals.sum(axis=0) / counts
        slopes = products.sum(axis=0) / spread
        fitted = (
            self.counts * heights + firsts * slopes,
            firsts * heights + seconds * slopes,
        )
        noise = (totals - fitted[0]) ** 2 / counts
        noise += (products - fitted[1]) ** 2 / spread
        gains = heights * (2 * totals - fitted[0]) + slopes * (2 * products - fitted[1])
        rows, gains = self.counts.sum(axis=1), gains.sum(axis=1)
        explained = gains.sum(axis=0) / rows.sum()
        shares = (gains - rows * explained) / rows.sum()
        explained -= noise.sum(axis=(0, 1)) * FOLDS / (FOLDS - 1) / rows.sum()
        centres = self.bins.centres + middle[:, 0]
        curves = [
            Curve(self.bins.starts, centres, *curve)
            for curve in zip(heights.T, slopes.T)
        ]
        return explained, shares, curves
