"""Main effects by double loop reordering: sort by one input and fit within bins."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .estimate import Estimate, batch_sums

_MOST_BINS = 1024


def bin_numbers(values: Floats, count: int) -> Ints:
    """Equally populated bins that never split tied values."""
    _, where, ties = np.unique(values, return_inverse=True, return_counts=True)
    middles = (np.cumsum(ties) - ties / 2) / len(values)
    return (middles * count).astype(np.int32)[where]


def flat_main_variance(
    values: Floats, outputs: Floats, batches: Ints, count: int
) -> Estimate:
    """Variance of the bins' means, as the paper has it (eqs. 33 to 35).

    `outputs` are centred. The bias is gauged by halving the number of bins.
    """

    def fitted(bins: Ints) -> Floats:
        return (np.bincount(bins, outputs) / np.maximum(np.bincount(bins), 1))[bins]

    bins = bin_numbers(values, count)
    means = fitted(bins)
    variance = float(np.mean(means**2))
    terms = (means * (2 * outputs - means) - variance) / len(values)
    bias = 2 * (variance - np.mean(fitted(bins // 2) ** 2))
    return Estimate.of(variance, batch_sums(terms, batches), abs(bias))


@dataclass(frozen=True, eq=False)
class Curve:
    """E[Y | x] as one straight line a bin; bin k starts at `starts[k]`."""

    starts: Floats
    centres: Floats
    heights: Floats
    slopes: Floats

    def __call__(self, values: Floats) -> Floats:
        bins = np.searchsorted(self.starts[1:], values, side="right")
        return self.heights[bins] + self.slopes[bins] * (values - self.centres[bins])


class Reordering:
    """The work on one input that every output shares.

    A *unit* is one independent value of the input, held by `counts` rows.
    """

    def __init__(self, values: Floats, counts: Floats, batches: Ints) -> None:
        self.values, self.counts, self.batches = values, counts, batches
        # In bins of only a few Sobol' points, other inputs can pass for this one.
        room = np.clip(
            min(len(values) / 4, 1.3 * len(values) ** (2 / 3)), 2, _MOST_BINS
        )
        self.finest = 2 ** int(np.log2(room))
        self.bins = bin_numbers(values, self.finest).astype(np.int16)
        self.starts = np.full(self.finest, np.inf)
        np.minimum.at(self.starts, self.bins, values)
        ends = np.full(self.finest, -np.inf)
        np.maximum.at(ends, self.bins, values)
        # Cut midway between neighbours, so that a rounded value keeps its bin.
        used = np.flatnonzero(np.isfinite(ends))
        self.starts[used[1:]] = (self.starts[used[1:]] + ends[used[:-1]]) / 2
        self.middle, self.width = np.median(values), np.ptp(values) or 1.0
        place = self._place()
        self.moments = self._sums(
            *(counts**k * place**power for k in (1, 2) for power in (0, 1, 2))
        )

    def main_variance(self, totals: Floats) -> tuple[Estimate, Curve]:
        """Var(E[Y | x]) from each unit's sum of centred outputs.

        Wide bins miss variance and narrow ones mistake noise for it. The bins are
        halved while that explains more than noise would, then once more, and the
        noise that remains is subtracted.
        """
        place, weighted = self._place(), self.counts * totals
        sums = self._sums(totals, totals * place, totals**2, weighted, weighted * place)
        sums = np.vstack([self.moments, sums])
        sizes = 2 ** np.arange(int(np.log2(self.finest)) + 1)
        fits = [_Fit(sums.reshape(len(sums), size, -1).sum(axis=2)) for size in sizes]
        merits = [fit.explained - 2 * fit.noise for fit in fits[:-1]]
        level = min(int(np.argmax(merits)) + 1, len(fits) - 2)
        fit, finer = fits[level], fits[level + 1]
        # Sobol' points are less noisy than the formula for independent ones says.
        # The next halving, which finds little but noise, shows by how much.
        gain, expected = finer.explained - fit.explained, finer.noise - fit.noise
        evenness = np.clip(gain / expected, 0, 1) if expected > 0.2 * fit.noise else 1.0
        variance = fit.explained - evenness * fit.noise
        bias = max(gain - expected, 0) + 0.7 * evenness * fit.noise / np.sqrt(level + 1)

        bins = self.bins // int(self.finest // sizes[level])
        means = fit.heights[bins] + fit.slopes[bins] * (place - fit.centres[bins])
        terms = 2 * means * totals - self.counts * (means**2 + fit.explained)
        noise = batch_sums(terms, self.batches) / self.counts.sum()
        starts = self.starts.reshape(sizes[level], -1).min(axis=1)
        used = np.isfinite(starts)
        curve = Curve(
            starts[used],
            fit.centres[used] * self.width + self.middle,
            fit.heights[used],
            fit.slopes[used] / self.width,
        )
        return Estimate.of(variance, noise, bias), curve

    def _place(self) -> Floats:
        return (self.values - self.middle) / self.width

    def _sums(self, *terms: Floats) -> Floats:
        return np.array([np.bincount(self.bins, each, self.finest) for each in terms])


class _Fit:
    """A line in each bin, from sums of weight w, place x and output total y."""

    def __init__(self, sums: Floats) -> None:
        w, wx, wxx, ww, wwx, wwxx, y, xy, yy, wy, wxy = sums
        filled, safe = w > 0, np.maximum(w, 1)
        self.centres, self.heights = wx / safe, y / safe
        spread, cross = wxx - wx * self.centres, xy - y * self.centres
        sloped = spread > 1e-10 * wxx
        self.slopes = b = np.where(sloped, cross, 0) / np.where(sloped, spread, 1)
        self.explained = np.sum(y * self.heights + b * cross) / w.sum()

        a = self.heights - b * self.centres
        squares = (
            yy - 2 * (a * wy + b * wxy) + a * a * ww + 2 * a * b * wwx + b * b * wwxx
        )
        freedom, units = 1.0 * filled + sloped, w**2 / np.maximum(ww, 1)
        each = np.maximum(squares, 0) / safe * units / np.maximum(units - freedom, 0.5)
        # The overall mean is not part of the variance, so its noise is not either.
        self.noise = np.sum(each * (freedom - w / w.sum())) / w.sum()
