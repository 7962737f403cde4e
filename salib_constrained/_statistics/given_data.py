"""Main effects from given data (Plischke, Borgonovo and Smith 2013).

This is double loop reordering with fixed bins, for many outputs at once. The points
come in independent parts, whose disagreement estimates the noise that is subtracted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from .._utils.arrays import FOLDS, Floats, Ints, contiguous, sums_by
from .dlr import CONFIRMED_SHARE, Curve, Reordering, fit_main_effect, without
from .estimate import Estimate, average

_MANY_VALUES = 32
# Eight groups of independent rows show under this share of their variance by chance
# once in twenty times, and far more seldom when summed over inputs.
_CLEARLY_EVEN = 0.3


class SortedInput:
    """The sorted rows of one of `inputs` inputs, shared by all outputs.

    A value that recurs a few times, among many values, is most likely one point
    that a design has repeated, and its rows form one unit. A value that recurs
    often is a level, and its rows are independent, unless the input is `crossed`: its
    values recur only together with another input's. A table's rows have `weights`.
    Serially correlated rows have the autocorrelation time `memory`, and `batches`.
    """

    def __init__(
        self,
        values: Floats,
        inputs: int,
        discrete: bool = False,
        ordered: bool = True,
        memory: float = 1.0,
        ties_by: Floats | None = None,
        crossed: bool = False,
        weights: Floats | None = None,
        batches: Ints | None = None,
    ) -> None:
        self.values, self.discrete, self.ordered = values, discrete, ordered
        self.order = np.lexsort([values] if ties_by is None else [ties_by, values])
        values = values[self.order]
        _, first, ties = np.unique(values, return_index=True, return_counts=True)
        repeated = (ties <= 2 * inputs + 2) & (
            len(ties) >= _MANY_VALUES and not discrete
        )
        opens = ~np.repeat(repeated | (crossed and len(ties) >= FOLDS), ties)
        opens[first] = True
        self.starts = np.flatnonzero(opens)
        counts = np.diff(self.starts, append=len(values)).astype(float)
        batches = contiguous(len(values)) if batches is None else batches
        self.in_order = batches[self.order][self.starts]
        self.shuffled = np.random.default_rng(0).permutation(contiguous(len(counts)))
        memory = max(1.0, memory / float(np.average(counts, weights=counts)))
        self.weights: Floats | float = 1.0
        if weights is not None:
            self.weights = weights / weights.min()
            counts = np.add.reduceat(self.weights[self.order], self.starts)
        self.units = Reordering(
            values[self.starts],
            counts,
            self.shuffled,
            None,
            memory,
            weights is not None,
        )

    @property
    def independent(self) -> float:
        """The effective number of independent values (Kish 1965)."""
        counts = self.units.counts
        return float(counts.sum() ** 2 / (counts @ counts) / self.units.memory)

    def smooth(self, outputs: Floats) -> Floats:
        """Fit a cubic in the input's rank, and return its value at each row."""
        terms = np.empty((len(outputs), 3))
        ranks = np.linspace(-1, 1, len(outputs))
        terms[self.order] = np.polynomial.legendre.legvander(ranks, 3)[:, 1:]
        return terms @ (outputs @ terms / np.sum(terms**2, axis=0))

    def main_effect(
        self, outputs: Floats, in_order: bool = False, whole: Floats | None = None
    ) -> tuple[Estimate, Curve]:
        """Estimate S1 and its curve, relative to `whole` or else to `outputs`."""
        units, whole = self.units, outputs if whole is None else whole
        units.batches = self.in_order if in_order else self.shuffled
        totals, squares = (
            np.add.reduceat((self.weights * values)[self.order], self.starts)
            for values in (outputs, whole**2)
        )
        variance, curve = fit_main_effect(units, totals, self.discrete, self.ordered)
        output = average(squares / units.counts, units.batches, units.counts)
        return variance / output, curve


def given_data_main_effects(
    inputs: list[SortedInput], outputs: Floats, chained: bool, components: Ints | None
) -> Estimate:
    """Estimate S1 of every input, from centred `outputs`.

    The noise is that of independent rows, unless the rows are `chained` or batches of
    them in the given order clearly agree better, as they do for Sobol' points. If X is
    known to follow a distribution in which different `components` are independent, an
    effect that a smoother one of another component explains away is not counted.
    """
    in_order = True
    estimate = Estimate.join(
        [input_.main_effect(outputs, in_order)[0] for input_ in inputs]
    )
    if not chained:
        shuffled = Estimate.join([input_.main_effect(outputs)[0] for input_ in inputs])
        in_order = bool(
            np.sum(estimate.grouped() ** 2)
            < _CLEARLY_EVEN * np.sum(shuffled.sampling**2)
        )
        estimate = estimate if in_order else shuffled
    if components is None:
        return estimate
    return _without_aliases(estimate, inputs, outputs, components, in_order)


def _without_aliases(
    estimate: Estimate,
    inputs: list[SortedInput],
    outputs: Floats,
    components: Ints,
    in_order: bool,
) -> Estimate:
    """Drop the effects that an independent input's smoother curve explains."""

    def surviving(i: int, curves: dict[int, Floats]) -> Estimate:
        apart = [curves[j] for j in curves if components[j] != components[i]]
        if not apart:
            return estimate[[i]]
        rest = without(outputs, np.array(apart))
        return inputs[i].main_effect(rest, in_order, outputs)[0]

    parts = [estimate[[i]] for i in range(len(inputs))]
    real: dict[int, Floats] = {}
    rivals: dict[int, Floats] = {}
    # An alias is a staircase, so of two inputs the smoother effect is the real one.
    smooth = np.array([input_.smooth(outputs).var() for input_ in inputs])
    smooth /= outputs.var() or 1.0
    for i in sorted(
        np.flatnonzero(estimate.value > 0).tolist(), key=lambda i: -smooth[i]
    ):
        column, rows = inputs[i], surviving(i, real)
        noise = special.chdtri(3, 0.05) / column.independent
        if rows.value < CONFIRMED_SHARE * estimate.value[i]:
            parts[i] = rows.widened(estimate[[i]].half_width())
            if smooth[i] > noise:
                rivals[i] = column.smooth(outputs)
        clear = parts[i].positive() or min(smooth[i], parts[i].value[0]) > noise
        if clear and len(real) < _MANY_VALUES:
            real[i] = column.main_effect(outputs)[1](column.values)
    # If a rejected input's smooth effect explains an accepted one too, the runs cannot
    # separate them.
    for i in real:
        rows = surviving(i, rivals)
        if rows.value < CONFIRMED_SHARE * estimate.value[i]:
            parts[i] = parts[i].widened(estimate.value[i])
    return Estimate.join(parts)


# The probability of a false detection of a fine effect in any input of a study.
_FALSE_ALARM = 1e-3
# One neighbour shows the finest effects, and more show weaker ones.
_LAGS = 1, 2, 4


def neighbour_effect(sorted_input: SortedInput, outputs: Floats, lags: int) -> Estimate:
    """Estimate S1 by the mean product of neighbours' centred outputs.

    That is the estimator of Gamboa, Gremaud, Klein and Lagnoux (2022), with so many
    `lags` of neighbours (Lin and Han 2023). It needs only that the effect changes
    little over those. Rows of one unit, such as a point and its redraws, count as one
    run with their mean output.
    """
    counts = sorted_input.units.counts
    means = np.add.reduceat(outputs[sorted_input.order], sorted_input.starts) / counts
    products = _products(means, lags) / (np.mean(outputs**2) or 1.0)
    return average(products, sorted_input.units.batches[lags:])


def _products(values: Floats, lags: int) -> Floats:
    """Multiply each value by the mean of so many before it, on the first axis."""
    earlier = sum(values[lag : lag - lags] for lag in range(lags))
    return values[lags:] * earlier / lags


def _threshold(n_tests: int) -> float:
    """Return the critical z-score for these tests, by Bonferroni's correction."""
    return float(-special.ndtri(_FALSE_ALARM / n_tests / len(_LAGS)))


def has_fine_effect(values: Floats, outputs: Floats, n_inputs: int) -> bool:
    """Test whether neighbours along an input agree in any column of the outputs."""
    if len(values) <= 2 * max(_LAGS) or len(np.unique(values)) < len(values):
        return False
    centred = (outputs - outputs.mean(axis=0))[np.argsort(values)]
    centred /= centred.std(axis=0) + 1e-300
    scores = [_products(centred, lags).mean(axis=0) * np.sqrt(lags) for lags in _LAGS]
    limit = _threshold(n_inputs * outputs.shape[1])
    return bool(np.max(scores) * np.sqrt(len(values)) > limit)


def with_fine_effects(
    binned: Estimate, inputs: list[SortedInput], outputs: Floats
) -> Estimate:
    """Replace `binned` main effects by the neighbours', where clearly larger.

    Without an effect, n runs and m lags give one with a deviation of 1 / sqrt(n m).
    What an effect does between two neighbours is lost to both, so an effect s may fall
    short by as much as s (1 - s): the share s of the rest of the variance.
    """
    effects = []
    for at, input_ in enumerate(inputs):
        effect, n_units = binned[[at]], len(input_.starts)
        if input_.ordered and len(np.unique(input_.values)) == n_units > 2 * max(_LAGS):
            fine = [neighbour_effect(input_, outputs, lags) for lags in _LAGS]
            excess = Estimate.join(fine).value - effect.value
            if np.max(
                excess * np.sqrt(input_.independent * np.array(_LAGS))
            ) > _threshold(len(inputs)):
                best = fine[int(excess.argmax())]
                effect = best.widened(max(1 - best.value[0], 0) * best.value[0])
        effects.append(effect)
    return Estimate.join(effects)


_BINS, _MOST_LEVELS = 48, 256


@dataclass(frozen=True, eq=False)
class Bins:
    """Bin k starts at `starts[k]`."""

    starts: Floats
    centres: Floats

    @classmethod
    def of(cls, values: Floats, ordered: bool = True) -> "Bins":
        """Make a bin for each of few levels, or by quantiles, narrow in the tails."""
        levels = np.unique(values)
        if len(levels) > _MOST_LEVELS and ordered:
            shares = np.sin(np.linspace(0, np.pi / 2, _BINS + 2)[1:-1]) ** 2
            levels = np.unique(np.quantile(values, shares))
        return cls(np.append(-np.inf, (levels[1:] + levels[:-1]) / 2), levels)

    def place(self, values: Floats) -> tuple[Ints, Floats]:
        """Return each value's bin, and its offset from that bin's centre."""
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
        """Add some points of one part to each bin's sums."""
        bins, offsets = self.bins.place(values)
        size = len(self.bins.centres)
        self.counts[part, :, 0] += np.bincount(bins, None, size)
        self.firsts[part, :, 0] += sums_by(bins, offsets, size)
        self.seconds[part, :, 0] += sums_by(bins, offsets**2, size)
        for sums, weights in (
            (self.totals, np.ones(len(bins))),
            (self.products, offsets),
        ):
            if outputs.shape[1] == 1:  # This is quicker than building a sparse matrix.
                sums[part, :, 0] += sums_by(bins, weights * outputs[:, 0], size)
            else:
                layout = weights, bins, np.arange(len(bins) + 1)
                sums[part] += sparse.csc_array(layout, (size, len(bins))) @ outputs

    def variances(self, means: Floats) -> tuple[Floats, Floats, list[Curve]]:
        """Return each output's variance, each part's error of it, and its curve.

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


def significant_trend(terms: Floats, values: Floats) -> Floats:
    """Regress each column of `values` on each term alone, and keep the clear slopes.

    The first of the `terms` is the constant. A slope is kept if its t statistic passes
    the universal threshold, sqrt(2 log(terms)) (Donoho and Johnstone 1994). Returns
    coefficients of shape (terms, columns).
    """
    centred, changes = terms - terms.mean(axis=0), values - values.mean(axis=0)
    squares = np.sum(centred**2, axis=0)[:, None] + 1e-12
    slopes = centred.T @ changes / squares
    slopes *= slopes**2 * squares > 2 * np.log(terms.shape[1]) * changes.var(axis=0)
    slopes[0] = values.mean(axis=0) - terms.mean(axis=0) @ slopes
    return slopes
