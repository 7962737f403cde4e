"""Runs whose rows repeat, as one run for each point: its mean and its noise."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints, any_along, row_hashes, turns
from ..designs.replicates import firsts, numbered, points_of
from ..estimators.main_effects.given_data import autocorrelation_time
from ..estimators.noise import Repeats
from .outputs import is_constant
from .runs import Runs
from .shared_noise import shared_noise

# With fewer noisy repeats than this share of the rows, equal rows are only chance.
_MOSTLY_REPEATED = 0.25


def averaged(runs: Runs, kept: Bools, points: Ints | None) -> tuple[Runs, Bools]:
    """The runs and flags of the `points`, which number the rows. None leaves them.

    A point is kept if its first run is. So it counts as often as a single run would,
    even if keeping it depends on the noise. In a table it has its rows' whole weight.
    """
    if points is None:
        return runs, kept
    first, count = firsts(points), len(points)
    members = sparse.csr_array((np.ones(count), (points, np.arange(count))))
    # A point that is left out keeps its output, which may mark where runs are kept.
    used = kept & kept[first][points]
    used[first] = True
    counts = members @ used.astype(float)
    with np.errstate(invalid="ignore", over="ignore"):
        origin = runs.Y[first]
        offsets = np.where(used & kept, runs.Y - origin[points], 0)
        offsets[is_constant(*np.sort([runs.Y, origin[points]], axis=0))] = 0
        shifts: Floats = members @ offsets / counts
        # In units of the largest, so that the squares of no output overflow or vanish.
        unit = np.abs(offsets).max(axis=0) + np.finfo(float).tiny
        squares = members @ (((offsets - shifts[points]) / unit) ** 2 * used)
    deviations = unit * np.sqrt(squares / np.maximum(counts - 1, 1))
    shared = np.broadcast_to(shared_noise(runs, used & kept, points), counts.shape)
    repeats = Repeats(counts, deviations, shared)
    weights = members @ runs.row_weights if runs.learned else None
    means = replace(runs.part(first), Y=origin + shifts, repeats=repeats)
    return replace(means, weights=weights), kept[first]


def by_points(runs: Runs, kept: Bools, ties_count: bool = False) -> tuple[Runs, Bools]:
    """As `averaged`, for runs of any design.

    In a Markov chain, or if `ties_count`, how often a row stands tells how likely it
    is. Unequal repeats with equal outputs then stay, unless weights can count them.
    """
    points = points_of(runs.X, runs.domain)
    if points is None and runs.weights is None:
        points = _noisy_pairs(runs)
    if points is None:
        return runs, kept
    first, counts = firsts(points), np.bincount(points)
    same = np.array_equal(runs.Y, runs.Y[first][points], equal_nan=True)
    if (
        same
        and np.ptp(counts)
        and not runs.learned
        and (ties_count or autocorrelation_time(runs.X[first], first % 2.0) > 1)
    ):
        each = np.broadcast_to(counts[points, None] * 1.0, runs.Y.shape)
        return replace(runs, repeats=Repeats(each, 0 * each, each < 0)), kept
    return averaged(runs, kept, points)


def _noisy_pairs(runs: Runs) -> Ints | None:
    """Points of two runs each, if most rows recur with other outputs; else None.

    Among few levels a point's frequency may be its probability. Pairs keep that, and
    still measure the noise.
    """
    same = numbered(row_hashes(runs.X))
    Y = np.where(np.isfinite(runs.Y), runs.Y, np.nan)
    differs = np.abs(Y - Y[firsts(same)][same]) > 0
    if any_along(differs, 1).mean() < _MOSTLY_REPEATED:
        return None
    return numbered(same * len(same) + turns(same) // 2)
