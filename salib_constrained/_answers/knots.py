"""The values of an input at which its effect is evaluated, and the steps between."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._estimator.functional import (
    Sample,
)
from .._utils.arrays import Bools, Floats, Ints

# The probabilities of the quantiles at which curves are shown.
SHOWN = np.r_[0.01, np.arange(1, 20) / 20, 0.99]
CENTRAL = np.array([0.05, 0.95])
# Local effects accumulate over finer steps, out into the tails.
_TAIL = np.array([1e-4, 1e-3, 4e-3, 0.02, 0.035])
_FINE = np.r_[_TAIL, np.arange(3, 38, 2) / 40, 1 - _TAIL]
# A point with less than this share of the largest weight lies where runs are lost.
_UNLIKELY = 1e-4
_MOST_LEVELS, _MOST_PAIRED = 40, 12
# An input with at most so many levels is judged over all of them, however rare one is.
_FEW_LEVELS = 5
# A gap is `_GAP` times as wide as the mean spacing of the `_AROUND` points on each side
# of it, and at least the last share of the input's range.
_GAP, _AROUND, _NARROWEST_GAP = 30, 16, 0.03


@dataclass(frozen=True, eq=False)
class Knots:
    """The sorted `values` of the input in `column`, of which some are `shown`.

    Attributes
    ----------
    central
        Flags for the shown knots between the 5% and the 95% quantile. For an input that
        is judged `over_levels`, they flag the levels that were run.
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
        Whether a gap in the domain is the reason why the input is not movable.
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
    over_levels: bool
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
        run: Floats,
    ) -> "Knots":
        """Place knots at a sample's quantiles. A `tied` input is a function of others.

        `run` has the values of the input in the runs.
        """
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
        few = levels and (len(taken) <= _FEW_LEVELS or low == high)
        over_levels = few or not marginal.ordered
        central = (low <= shown) & (shown <= high)
        if over_levels and (was_run := np.isin(shown, run)).any():
            central = was_run
        knots = cls(
            column,
            values,
            np.searchsorted(values, shown),
            central,
            _steps(len(values), marginal.ordered),
            np.searchsorted(values, below),
            marginal.ordered,
            bool(free and not tied),
            bool(read),
            not tied,
            possible,
            over_levels,
        )
        return knots if knots.free or tied else knots._checked(sample)

    def _checked(self, sample: Sample) -> "Knots":
        """Keep the feasible steps, and test whether they connect all knots."""
        taken = [
            not self._is_leap(sample, step)
            or len(self.points_in_step(sample, step, 1)) > 0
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
        """Test whether a step joins two discrete values or crosses a gap."""
        return bool(sample.domain.discrete[self.column] or step[0] in self.gaps)

    def points_in_step(self, sample: Sample, step: Ints, most: int) -> Ints:
        """Return the first points that can take a step within the domain."""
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
    """Pair each knot with the next, or each of a few categories with every other."""
    if ordered or count > _MOST_PAIRED:
        return np.column_stack([np.arange(count - 1), np.arange(1, count)])
    return np.array(list(combinations(range(count), 2)), int).reshape(-1, 2)


def _before_gaps(values: Floats) -> Ints:
    """Find the places among sorted values after which there is a gap."""
    spaces = np.diff(values)
    places = np.flatnonzero(spaces > _NARROWEST_GAP * np.ptp(values))
    places = places[(places >= _AROUND) & (places < len(spaces) - _AROUND)]
    around = values[places + 1 + _AROUND] - values[places - _AROUND] - spaces[places]
    return places[spaces[places] > _GAP * around / (2 * _AROUND)]
