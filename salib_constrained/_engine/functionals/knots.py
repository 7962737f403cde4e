"""The values of an input at which its curves are found, and the steps between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._utils.arrays import Bools, Floats, Ints
from .base import Sample

# The shares of an input's distribution at which curves are shown.
SHOWN = np.r_[0.01, np.arange(1, 20) / 20, 0.99]
CENTRAL = np.array([0.05, 0.95])
# Local effects accumulate over finer steps, out into the tails.
_TAIL = np.array([1e-4, 1e-3, 4e-3, 0.02, 0.035])
_FINE = np.r_[_TAIL, np.arange(3, 38, 2) / 40, 1 - _TAIL]
# A point with less than this share of the largest weight lies where runs are lost.
_UNLIKELY = 1e-4
_MOST_LEVELS, _MOST_PAIRED = 40, 12
# A gap is so many times as wide as the spaces between the points around it, of which
# there are so many on each side, and at least this share of the input's range.
_GAP, _AROUND, _NARROWEST_GAP = 30, 16, 0.03


@dataclass(frozen=True, eq=False)
class Knots:
    """The sorted `values` of the input in `column`, of which some are `shown`.

    Attributes
    ----------
    central
        Which of the shown ones lie between the 5% and the 95% point.
    steps
        Pairs of knots between which local effects are measured. Shape (steps, 2).
    gaps
        The knots above which the input has no values until the next.
    free, read, movable
        Whether the input is independent of the others; whether the fit reads it; and
        whether it can get from every knot to every other while the rest are held.
    possible
        Whether points lie in the domain, for steps that may leave it.
    parted
        Whether it is a gap that keeps the input from being movable.
    """

    column: int
    values: Floats
    shown: Ints
    central: Bools
    steps: Ints
    gaps: Ints
    ordered: bool
    free: bool
    read: bool
    movable: bool
    possible: Callable[[Floats], Bools]
    parted: bool = False

    @classmethod
    def of(
        cls,
        sample: Sample,
        column: int,
        free: bool,
        read: bool,
        tied: bool,
        possible: Callable[[Floats], Bools],
    ) -> "Knots":
        """From a large sample. A `tied` input follows from the others."""
        marginal, likely = sample.domain.marginals[column], sample.weights
        if (
            not sample.domain.discrete[column]
            and likely.min() < likely.max() * _UNLIKELY
        ):
            likely = likely * (likely > likely.max() / 2)
        taken = np.unique(sample.points[likely > likely.max() * _UNLIKELY, column])
        tied = tied or len(taken) == 1
        low, high = sample.quantiles(column, CENTRAL)
        levels = marginal.discrete and len(taken) <= _MOST_LEVELS
        if levels or not marginal.ordered:
            values = shown = taken
            below = taken[:0]
        else:
            before = _before_gaps(taken) if not marginal.discrete else np.zeros(0, int)
            below, above = taken[before], taken[before + 1]
            shown, finer = (
                places[
                    ~np.any(
                        (below < places[:, None]) & (places[:, None] < above), axis=1
                    )
                ]
                for places in (sample.quantiles(column, e) for e in (SHOWN, _FINE))
            )
            shown = np.unique(np.r_[shown, below, above])
            values = np.union1d(shown, finer)
        knots = cls(
            column,
            values,
            np.searchsorted(values, shown),
            ((low <= shown) & (shown <= high)) | (not marginal.ordered),
            _steps(len(values), marginal.ordered),
            np.searchsorted(values, below),
            marginal.ordered,
            free and not tied,
            read,
            not tied,
            possible,
        )
        return knots if knots.free or tied else knots._checked(sample)

    def _checked(self, sample: Sample) -> "Knots":
        """Keep the steps that some point can take, and see whether they join up."""
        taken = [
            not self._is_leap(sample, step) or len(self.takers(sample, step, 1)) > 0
            for step in self.steps
        ]
        steps, count = self.steps[taken], len(self.values)
        graph = sparse.coo_array((np.ones(len(steps)), steps.T), (count, count))
        joined = connected_components(graph, directed=False)[0] == 1
        return replace(self, steps=steps, movable=joined, parted=not joined)

    @property
    def coarse(self) -> Floats:
        """The knots of a smooth curve: those that are shown, and the two ends."""
        return np.union1d(self.values[self.shown], self.values[[0, -1]])

    def _is_leap(self, sample: Sample, step: Ints) -> bool:
        return bool(sample.domain.discrete[self.column] or step[0] in self.gaps)

    def takers(self, sample: Sample, step: Ints, most: int) -> Ints:
        """The first points that lie in a step. A leap must stay in the domain."""
        x, (low, high) = sample.points[:, self.column], self.values[step]
        if step[0] in self.gaps:
            low, high = self.values.take(step + np.array([-1, 1]), mode="clip")
        inside = (low <= x) & (x <= high) if self.ordered else (x == low) | (x == high)
        rows = np.flatnonzero(inside & (sample.weights > 1e-6 * sample.weights.max()))
        if self._is_leap(sample, step):
            rows = rows[: max(4 * most, 512)]
            for value in self.values[step]:
                moved = sample.points[rows]
                moved[:, self.column] = value
                rows = rows[self.possible(moved)] if len(rows) else rows
        return rows[:most]


def _steps(count: int, ordered: bool) -> Ints:
    """From each knot to the next; among few categories, from each to every other."""
    if ordered or count > _MOST_PAIRED:
        return np.column_stack([np.arange(count - 1), np.arange(1, count)])
    return np.array(list(combinations(range(count), 2)), int).reshape(-1, 2)


def _before_gaps(values: Floats) -> Ints:
    """The places among sorted values after which there is a gap."""
    spaces = np.diff(values)
    places = np.flatnonzero(spaces > _NARROWEST_GAP * np.ptp(values))
    places = places[(places >= _AROUND) & (places < len(spaces) - _AROUND)]
    around = values[places + 1 + _AROUND] - values[places - _AROUND] - spaces[places]
    return places[spaces[places] > _GAP * around / (2 * _AROUND)]


def hat_weights(knots: Floats, values: Floats) -> Any:
    """The sparse matrix that interpolates linearly. Shape (values, knots)."""
    places = np.interp(values, knots, np.arange(len(knots)))
    left = places.astype(np.int32).clip(0, max(len(knots) - 2, 0))
    columns = np.column_stack([left, np.minimum(left + 1, len(knots) - 1)])
    weights = np.column_stack([1 + left - places, places - left])
    starts = np.arange(0, weights.size + 1, 2, dtype=np.int32)
    return sparse.csr_array(
        (weights.ravel(), columns.ravel(), starts), (len(values), len(knots))
    )
