"""Inputs that the runs hold on levels, and combinations of levels that they omit.

On levels, a held-out run shares its value with runs that were fitted, so it checks a
fit on the levels and nowhere between them.

In a fractional factorial design, and among few Sobol' points, one input's level can
follow from those of two or three others. Its effect then is aliased with their
interaction (Box, Hunter and Hunter 2005, ch. 6).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np
from scipy import special

from .._domain.domain import Domain
from .._domain.marginals import Marginal
from .._utils.arrays import Bools, Floats, Ints

# So few values, in at least four times as many rows, were surely set and not drawn.
FEW_VALUES = 16
# With more levels than this, a whole gap is too small a part of the domain to matter.
_MOST_LEVELS = 64
# A level has at least so many rows, and the levels hold this share of all rows.
_FEWEST_ROWS, _LEAST_SHARE = 3, 1 / 3
# The rows of a block share a value because they are near copies. They then agree in the
# other inputs more often than any two rows do, by at least this share.
_NEAR_COPIES = 0.2
_TRIES = 8


@dataclass(frozen=True, eq=False)
class Levels:
    """The sorted `values` of one input. Gap k lies just below level k."""

    column: int
    values: Floats
    marginal: Marginal

    @cached_property
    def cells(self) -> Floats:
        """The limits of the stretch that is nearest to each level, in probability.

        The outer ones reach as far beyond their level as they do towards the next.
        """
        shares = self.marginal.share_below(self.values)
        middles = (shares[1:] + shares[:-1]) / 2
        outer = 2 * shares[[0, -1]] - middles[[0, -1]]
        limits = self.marginal.quantile(
            np.r_[outer[0], middles, outer[1]].clip(1e-9, 1 - 1e-9)
        )
        # Levels beyond the bounds have no probability to go by.
        return limits.clip(np.r_[-np.inf, self.values], np.r_[self.values, np.inf])

    @property
    def widths(self) -> Floats:
        """The probability of each gap between two levels."""
        return np.diff(self.marginal.share_below(self.values))

    def holds(self, points: Floats) -> Bools:
        """Flag the points that lie exactly on a level."""
        return np.isin(points[:, self.column], self.values)

    def gap(self, points: Floats) -> Ints:
        """Return the number of the gap in which each point lies."""
        return np.searchsorted(self.values, points[:, self.column])

    def nearest(self, points: Floats) -> Ints:
        """Return the number of the level that is nearest to each point."""
        return np.searchsorted(self.cells[1:-1], points[:, self.column])


def has_few_values(distinct: Floats | int, rows: int) -> Bools:
    """Test whether so few `distinct` values among the rows must be levels."""
    return np.asarray(distinct <= min(FEW_VALUES, rows / 4))


def find_levels(X: Floats, domain: Domain, among: Bools) -> list[Levels]:
    """Find the levels of those inputs `among` the continuous ones that have some."""
    levels = []
    for column in np.flatnonzero(among & domain.continuous & domain.varying).tolist():
        values, counts = np.unique(X[:, column], return_counts=True)
        recurring = counts >= _FEWEST_ROWS
        if (
            2 <= recurring.sum() <= _MOST_LEVELS
            and counts[recurring].sum() >= _LEAST_SHARE * len(X)
            and (has_few_values(len(values), len(X)) or not _near_copies(X, column))
        ):
            levels.append(Levels(column, values[recurring], domain.marginals[column]))
    return levels


def _near_copies(X: Floats, column: int) -> bool:
    """Test whether rows that share this input's value tend to share others too."""
    shuffled = np.random.default_rng(0).permutation(X)
    ordered = shuffled[np.argsort(shuffled[:, column], kind="stable")]
    sharing = np.diff(ordered[:, column]) == 0
    among_sharing = np.mean(np.diff(ordered, axis=0)[sharing] == 0, axis=0)
    among_any = np.mean(np.diff(shuffled, axis=0) == 0, axis=0)
    excess = np.delete(among_sharing - among_any, column)
    return bool(excess.sum() > _NEAR_COPIES * len(excess))


def spread_over_cells(X: Floats, domain: Domain, levels: list[Levels]) -> Floats:
    """Move each row at random within the feasible part of its levels' cells.

    A run on levels stands for its cell. Spread like this, the runs can be compared with
    the distribution as those of any other design are.
    """
    rng, spread = np.random.default_rng(0), X.copy() if levels else X
    waiting = np.arange(len(X) if levels else 0)
    for _ in range(_TRIES):
        moved = X[waiting]
        for input_levels in levels:
            rows = input_levels.holds(moved)
            limits = input_levels.marginal.share_below(input_levels.cells)
            places = input_levels.nearest(moved[rows]) + rng.random(rows.sum())
            shares = np.interp(places, np.arange(len(limits)), limits)
            moved[rows, input_levels.column] = input_levels.marginal.quantile(shares)
        feasible = domain.contains(moved)
        spread[waiting[feasible]] = moved[feasible]
        waiting = waiting[~feasible]
    return spread


_MOST_ALIASED_LEVELS, _MOST_SETS, _MOST_ROWS = 5, 4000, 2048
# The probability that random runs are mistaken for an aliased design. The second number
# applies if the others determine one input in every run, since their effects are then
# confounded whatever the cause.
_FALSE_ALARM, _IF_DETERMINED = 1e-3, 0.1
# The least share of the domain that an alias leaves out: a half, less some slack.
_LEFT_OUT = 0.4


def aliased_sets(domain: Domain, X: Floats, reference: Floats) -> list[Ints]:
    """Find sets of two to four discrete inputs whose levels are aliased in X.

    The `reference` points follow the distribution.
    """
    X = X[:_MOST_ROWS]
    codes, sizes = {}, {}
    for column in np.flatnonzero(domain.discrete & domain.varying).tolist():
        both = np.append(X[:, column], reference[:_MOST_ROWS, column])
        levels, which = np.unique(both, return_inverse=True)
        if len(levels) <= _MOST_ALIASED_LEVELS:
            codes[column], sizes[column] = which, len(levels)
    every = (subset for size in (2, 3, 4) for subset in combinations(codes, size))
    candidates = list(islice(every, _MOST_SETS))
    aliased = list[tuple[int, ...]]()
    for inputs in candidates:
        if any(set(subset) < set(inputs) for subset in aliased):
            continue
        shape = [sizes[i] for i in inputs]
        cells = np.ravel_multi_index([codes[i] for i in inputs], shape)
        runs, points = (
            np.bincount(c, None, np.prod(shape)) for c in np.split(cells, [len(X)])
        )
        missed = (runs == 0) & (points > 0)
        share = points[missed].sum() / points.sum()
        if share >= _LEFT_OUT:
            ways = special.comb(np.count_nonzero(points), missed.sum()) * len(
                candidates
            )
            seen = (runs > 0).reshape(shape)
            determined = any(seen.sum(axis=k).max() == 1 for k in range(len(shape)))
            alarm = _IF_DETERMINED if determined else _FALSE_ALARM
            if ways * (1 - share) ** len(X) < alarm:
                aliased.append(inputs)
    return [np.array(subset) for subset in aliased]
