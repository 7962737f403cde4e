"""Main effects by double loop reordering (eq. 23; Kucherenko and Song 2017).

The runs are sorted by one input, and a line is fitted in each bin.

A discrete input is also fitted level by level, which needs no order and no smoothness.
Products of different units at one level have no bias from noise (a U-statistic,
Hoeffding 1948).

Two coordinates of a Sobol' sequence can nearly repeat each other, and sorting then
credits one input with the other's effect. The two runs of a pair agree in all other
inputs, so a covariance that is taken from their difference cannot be misled.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import BATCHES, Bools, Floats, Ints, sums_by
from .estimate import Estimate, batch_sums, middle_of
from .weights import effective_count

_MOST_BINS = 1024
# Tukey's outer fences lie so many interquartile ranges from the median.
_FENCE = 3.5
# Bins that hold this many Sobol' points are wider than any digit that aliases.
_SAFE_UNITS_PER_BIN = 2048


def bin_numbers(values: Floats, count: int, weights: Floats | None = None) -> Ints:
    """Assign values to bins of equal count or weight, which never split ties."""
    where = np.unique(values, return_inverse=True)[1]
    ties = np.bincount(where, weights)
    middles = (np.cumsum(ties) - ties / 2) / ties.sum()
    return (middles * count).astype(np.int32)[where]


def _leverage(values: Floats, most: float) -> Floats:
    """Return 1 within Tukey's outer fences, and else the squared distance in them.

    A few far rows may hold most of the variance, and one line cannot follow them.
    """
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    distances = np.abs(values - middle) / (_FENCE * (high - low) or np.inf)
    return np.minimum(distances, np.sqrt(max(most, 1))).clip(1) ** 2


def flat_main_variance(
    values: Floats, outputs: Floats, batches: Ints, count: int
) -> Estimate:
    """Estimate the variance of the bins' means, as the paper does (eqs. 33 to 35).

    `values` are shares of the input's unconstrained distribution, so bins of equal
    width held equally many proposals. `outputs` are centred. The bias is estimated by
    halving the number of bins.
    """

    def fitted(bins: Ints) -> Floats:
        return (sums_by(bins, outputs) / np.maximum(np.bincount(bins), 1))[bins]

    bins = np.minimum(
        (values - values.min()) / np.ptp(values) * count, count - 1
    ).astype(int)
    means = fitted(bins)
    variance = float(np.mean(means**2))
    terms = (means * (2 * outputs - means) - variance) / len(values)
    bias = 4 * (variance - np.mean(fitted(bins // 2) ** 2))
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


@dataclass(frozen=True, eq=False)
class _Sums:
    """Sums over each bin of a weight, and of it times the place and its square."""

    plain: Floats
    linear: Floats
    square: Floats


@dataclass(frozen=True, eq=False)
class _Lines:
    """The least-squares line of each bin, what they explain, and how much is noise."""

    centres: Floats
    heights: Floats
    slopes: Floats
    explained: float
    noise: float


def _lines(table: Floats, memory: float) -> list[_Lines]:
    """Fit a line in each of 1, 2, 4 and more bins, all at once.

    `table` has `_Sums` over the finest bins: of a unit's count, its square, the unit's
    total, their product, and the total's square.
    """
    levels = [table]
    while levels[0].shape[2] > 1:
        levels.insert(0, levels[0][..., ::2] + levels[0][..., 1::2])
    counts, pairs, totals, weighted, power = (
        _Sums(*sums) for sums in np.concatenate(levels, axis=2)
    )
    rows, whole = np.maximum(counts.plain, 1), counts.plain[0]
    centres, heights = counts.linear / rows, totals.plain / rows
    spread = counts.square - counts.linear * centres
    cross = totals.linear - totals.plain * centres
    sloped = spread > 1e-10 * counts.square
    b = np.where(sloped, cross, 0) / np.where(sloped, spread, 1)
    a = heights - b * centres
    squares = power.plain - 2 * (a * weighted.plain + b * weighted.linear)
    squares += a * a * pairs.plain + 2 * a * b * pairs.linear + b * b * pairs.square
    freedom = 1.0 * (counts.plain > 0) + sloped
    units = counts.plain**2 / np.maximum(pairs.plain, 1)
    variance = np.maximum(squares, 0) / rows * units / np.maximum(units - freedom, 0.5)
    edges = 2 ** np.arange(len(levels) + 1) - 1
    explained = np.add.reduceat(totals.plain * heights + b * cross, edges[:-1]) / whole
    # The overall mean is not part of the variance, so its noise is not either.
    noise = (
        np.add.reduceat(variance * (freedom - counts.plain / whole), edges[:-1]) / whole
    )
    return [
        _Lines(centres[at], heights[at], b[at], explained[k], noise[k] * memory)
        for k, at in enumerate(map(slice, edges[:-1], edges[1:]))
    ]


class Reordering:
    """The bins of one input, which all outputs share.

    A *unit* is one independent value of the input, held by `counts` rows. `second`
    marks any units that come from another coordinate of the sequence. In a chain,
    `memory` units count as one independent unit. If the counts are `weighted`, they are
    sums of weights of at least 1, as in a table. The bins then have equal weights, but
    are narrower among outlying values.
    """

    def __init__(
        self,
        values: Floats,
        counts: Floats,
        batches: Ints,
        second: Bools | None = None,
        memory: float = 1.0,
        weighted: bool = False,
    ) -> None:
        self.values, self.counts, self.batches = values, counts, batches
        self.second, self.memory = second, memory
        # At least four units a bin, and ever more as the units grow in number.
        n_units = effective_count(counts) if weighted else len(values)
        room = np.clip(min(n_units / memory / 4, n_units ** (2 / 3)), 2, _MOST_BINS)
        self.finest = 2 ** int(np.log2(room))
        most = n_units / self.finest / 4
        shares = counts * _leverage(values, most) if weighted else None
        bins = bin_numbers(values, self.finest, shares)
        self.bins = bins.astype(np.int16)
        self.starts = np.full(self.finest, np.inf)
        np.minimum.at(self.starts, self.bins, values)
        ends = np.full(self.finest, -np.inf)
        np.maximum.at(ends, self.bins, values)
        # Cut midway between neighbours, so that a rounded value keeps its bin.
        used = np.flatnonzero(np.isfinite(ends))
        self.starts[used[1:]] = (self.starts[used[1:]] + ends[used[:-1]]) / 2
        self.middle, self.width = np.median(values), np.ptp(values) or 1.0

    def main_variance(self, totals: Floats) -> tuple[Estimate, Curve]:
        """Estimate Var(E[Y | x]) from each unit's sum of centred outputs.

        Wide bins miss variance and narrow ones mistake noise for it. The bins are
        halved while that improves Mallows' Cp, then once more, and the noise that
        remains is subtracted.
        """
        fits = self._fits(self.counts, totals)
        level, unsettled = self._best_level(fits, totals)
        level = min(level + 1, len(fits) - 2)
        # Sobol' points are less noisy than the formula for independent ones says. The
        # next halving shows by how much, once its gain has stopped falling.
        gains = np.diff([fit.explained for fit in fits])
        noises = np.diff([fit.noise for fit in fits])
        while level + 1 < len(gains) and gains[level] > gains[level + 1] > 0:
            level += 1
        fit, gain, expected = fits[level], gains[level], noises[level]
        noise = fit.noise * (np.clip(gain / expected, 0, 1) if expected > 0 else 1.0)
        variance = fit.explained - noise
        # What narrower bins would add, and the deviation of the chi-squared noise.
        bias = max(gain - expected, unsettled, 0) + noise / np.sqrt(len(fit.heights))

        means = self._means(fit)
        terms = 2 * means * totals - self.counts * (means**2 + fit.explained)
        shares = batch_sums(terms, self.batches) / self.counts.sum()
        starts = self.starts.reshape(len(fit.heights), -1).min(axis=1)
        used = np.isfinite(starts)
        curve = Curve(
            starts[used],
            fit.centres[used] * self.width + self.middle,
            fit.heights[used],
            fit.slopes[used] / self.width,
        )
        return Estimate.of(variance, shares, 2 * bias), curve

    def _best_level(self, fits: list[_Lines], totals: Floats) -> tuple[int, float]:
        """Choose the best number of halvings, and return any unsettled variance.

        In Sobol' points a fine digit of one input can repeat a coarse digit of another,
        whose effect then shows up in narrow bins after halvings that found nothing. A
        fast oscillation looks the same. Only an oscillation recurs in units from
        another coordinate. Without such units, the ambiguous variance enters the
        interval.
        """
        merits = [fit.explained - 2 * fit.noise for fit in fits[:-1]]
        safe = max(0, int(np.log2(len(totals) / _SAFE_UNITS_PER_BIN)))
        near, best = int(np.argmax(merits[: safe + 1])), int(np.argmax(merits))
        testable = self.second is not None and 0 < self.second.mean() < 1
        ahead = 1 if testable else 2
        for level in range(safe + 1, len(merits)):
            if level <= max(near, safe) + ahead and merits[level] > merits[near]:
                near = level
        if best == near:
            return best, 0.0
        gain = merits[best] - merits[near]
        if self.second is None or not testable:
            return near, gain / 2
        first = self._fits(self.counts * ~self.second, totals * ~self.second)
        detail = (self._means(first[best]) - self._means(first[near]))[self.second]
        recurring = detail @ totals[self.second] / self.counts[self.second].sum()
        return (best if recurring > gain / 2 else near), 0.0

    def _place(self) -> Floats:
        """Return the units' values, centred and divided by their range."""
        return (self.values - self.middle) / self.width

    def _fits(self, counts: Floats, totals: Floats) -> list[_Lines]:
        """Fit the units' totals with 1, 2, 4 and more bins."""
        place = self._place()
        table = [
            [sums_by(self.bins, w, self.finest) for w in (v, v * place, v * place**2)]
            for v in (counts, counts**2, totals, counts * totals, totals**2)
        ]
        return _lines(np.array(table), self.memory)

    def _means(self, fit: _Lines) -> Floats:
        """Evaluate a fit's lines at each unit."""
        bins = self.bins // (self.finest // len(fit.heights))
        offsets = self._place() - fit.centres[bins]
        return fit.heights[bins] + fit.slopes[bins] * offsets


def level_variance(
    values: Floats, counts: Floats, totals: Floats, batches: Ints
) -> tuple[Estimate, Curve]:
    """Estimate Var(E[Y | level]) from each unit's count and centred total."""
    levels, which = np.unique(values, return_inverse=True)
    rows, sums = sums_by(which, counts), sums_by(which, totals)
    means = sums / rows
    flat = np.zeros(len(levels))
    starts = np.append(-np.inf, (levels[1:] + levels[:-1]) / 2)
    curve = Curve(starts, levels, means, flat)
    # Each unit is multiplied with the others at its level, so a single one is unused.
    others = rows[which] - counts
    weights = counts * (others > 0)
    if not weights.any():
        return Estimate.of(0.0, bias=np.sum(totals**2 / counts) / counts.sum()), curve
    partners = (sums[which] - totals) / np.maximum(others, 1)
    products = totals * partners / weights.sum()
    variance = products.sum()
    squares = sums_by(which, products)[which] * counts / rows[which]
    shares = 2 * products - squares - variance * weights / weights.sum()
    # Sobol' points are more even than independent ones, so up to all of the noise
    # that is taken off may not have been there.
    removed = max(np.sum(sums * means) / rows.sum() - variance, 0.0)
    bias = removed * min(1, 2 * np.sqrt(2 / len(levels)))
    return Estimate.of(variance, sums_by(batches, shares, BATCHES), bias), curve


def fit_main_effect(
    units: Reordering, totals: Floats, discrete: bool, ordered: bool
) -> tuple[Estimate, Curve]:
    """Fit by bins, or by levels if they have no order or clearly explain more."""
    if not discrete:
        return units.main_variance(totals)
    by_level = level_variance(units.values, units.counts, totals, units.batches)
    if not ordered:
        return by_level
    by_bin = units.main_variance(totals)
    return by_level if (by_level[0] - by_bin[0]).positive().all() else by_bin


# The confidence level at which two estimates of one quantity disagree. It is high,
# since a study makes hundreds of such tests and a false alarm selects the noisier
# estimate.
CONFLICT_LEVEL = 0.999
# An alias leaves none of an effect, and noise most of it. This lies midway.
CONFIRMED_SHARE = 0.5
# A shortfall below this share of the room under the total effect is more likely a rare
# error of the Sobol' points, which no interval foresees, than a missed effect.
_NOTABLE_SHORTFALL = 0.25


def confirmed(sorted_: Estimate, paired: Estimate) -> Estimate:
    """Keep the estimates from sorting, unless those from pairs contradict them."""
    trusted = paired.positive() & (paired.value >= CONFIRMED_SHARE * sorted_.value)
    trusted &= ~(sorted_ - paired).positive(CONFLICT_LEVEL)
    nearer = np.abs(paired.value) < np.abs(sorted_.value)
    cautious = replace(sorted_, value=np.where(nearer, paired.value, sorted_.value))
    return sorted_.where(trusted, cautious.widened(paired.half_width()))


def within_totals(main: Estimate, total: Estimate, independent: Bools) -> Estimate:
    """Enforce 0 <= S1 <= ST for the inputs that are independent of the others."""
    most = total.value + total.half_width()
    value = np.clip(main.value, 0, total.value)
    capped = Estimate.of(value, bias=np.maximum(value, most - value))
    return capped.where(independent & (capped.bias < main.half_width()), main)


def above_shortfall(main: Estimate, least: Estimate, most: Estimate) -> Estimate:
    """Use the bracket from total effects, where sorting clearly falls short of it.

    That happens to an effect that is too rough for the bins. For independent inputs,
    S1 is at least 1 less the other total effects (Efron and Stein 1981). A slight
    shortfall only widens the interval by its own size.
    """
    # Noise in the sum of many total effects can lift `least` above `most`.
    short = (least - main).positive(CONFLICT_LEVEL) & (most - main).positive()
    shortfall = np.where(short, least.value - main.value, 0)
    telling = short & (shortfall >= _NOTABLE_SHORTFALL * (most.value - main.value))
    return middle_of(least, most).where(telling, main.widened(shortfall))


def without(outputs: Floats, curves: Floats) -> Floats:
    """Subtract from the outputs what the curves explain by least squares."""
    if not len(curves):
        return outputs
    terms = np.transpose(curves) - np.mean(curves, axis=1)
    return outputs - terms @ np.linalg.lstsq(terms, outputs)[0]
