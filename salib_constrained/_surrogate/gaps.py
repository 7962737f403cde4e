"""The reliability of a fit between the levels on which the runs lie.

The runs validate the fit only on the levels. Where the fit oscillates around a smooth
curve through those values, it is *snapped*: points are moved to the nearest level.
Where no smooth curve passes through them, the model may jump anywhere in the gap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._designs.levels import Levels
from .._domain.domain import Domain
from .._learners.cross_fitting import Predict, by_fold
from .._utils.arrays import Bools, Floats, Ints, evenly

# The fit is followed along so many lines across the levels: fewer if those are many.
_MOST_LINES, _FEWEST_LINES, _POINTS = 128, 24, 4096
# Where in each gap the fit is compared with the curve.
_PLACES = np.array([0.2, 0.49, 0.8])
# A curve is judged over so many levels at a time, of which two are left over to check.
_WINDOWS, _LEFT_OVER = (6, 8), 2
# A squared difference below this, in an output of range 2, is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Gaps:
    """What is known of the fit in each gap of one input.

    For each gap and output, `abrupt` is the share of the change across the gap that may
    come all at once. It is 0 for a smooth model, and 1 at a step.
    """

    levels: Levels
    snapped: Bools
    abrupt: Floats


def snap(points: Floats, every: Sequence[Gaps], domain: Domain) -> Floats:
    """Move the points to the nearest level, in the gaps where the fit oscillates.

    A point that would leave the domain takes the other end of a gap, if that helps.
    """
    snapping = [gaps for gaps in every if gaps.snapped.any()]
    if not snapping:
        return points
    moved = points.copy()
    for gaps in snapping:
        levels = gaps.levels
        rows = gaps.snapped[levels.gap(points)]
        moved[rows, levels.column] = levels.values[levels.nearest(points)[rows]]
    linked = [e.levels for e in snapping if domain.constrained_inputs[e.levels.column]]
    outside = np.flatnonzero(~domain.contains(moved) if linked else [])
    for levels in linked:
        trial, original = moved[outside], points[outside, levels.column]
        farther = levels.gap(points[outside]) - (trial[:, levels.column] > original)
        trial[:, levels.column] = levels.values.take(farther, mode="clip")
        repaired = domain.contains(trial) & (moved[outside, levels.column] != original)
        moved[outside[repaired]] = trial[repaired]
        outside = outside[~repaired]
    return moved


def ends_of_gap(
    predict: Predict, levels: Levels, points: Floats, folds: Ints
) -> list[Floats]:
    """Predict at the level below each point, and at the one above.

    Beyond the outermost level, it may change by as much again as in the last gap.
    """

    def at(level: Ints, rows: Bools | slice = slice(None)) -> Floats:
        moved = points[rows].copy()
        moved[:, levels.column] = levels.values[level[rows]]
        return by_fold(predict, moved, folds[rows])

    ends, gap, last = [], levels.gap(points), len(levels.values) - 1
    for level in (gap - 1, gap):
        outermost = level.clip(0, last)
        ends.append(at(outermost))
        if (beyond := level != outermost).any():
            ends[-1][beyond] = 2 * ends[-1][beyond] - at(2 * outermost - level, beyond)
    return ends


def examine_gaps(
    levels: Levels,
    predict: Predict,
    X: Floats,
    folds: Ints,
    studied: Callable[[Floats, Ints], Floats],
) -> Gaps:
    """Compare a fit with a cubic through its levels, along lines through the runs X.

    `studied` gives each point's weight, which is 0 outside the domain.
    """
    count = len(levels.values)
    ends = np.r_[levels.cells[0], levels.values, levels.cells[-1]]
    between = (ends[:-1, None] + np.diff(ends)[:, None] * _PLACES).ravel()
    along = np.r_[levels.values, between]
    lines = evenly(len(X), np.clip(_POINTS // len(along), _FEWEST_LINES, _MOST_LINES))
    rows = lines.repeat(len(along))
    points, folds = X[rows], folds[rows]
    points[:, levels.column] = np.tile(along, len(lines))
    values = by_fold(predict, points, folds).reshape(len(lines), len(along), -1)
    weights = studied(points, folds).reshape(len(lines), len(along))
    table, inside = values[:, :count], values[:, count:]

    # The curve is drawn on the scale on which the table is smoother.
    scales: list[Callable[[Floats], Floats]] = (
        [np.asarray, np.log] if ends[0] > 0 else [np.asarray]
    )
    steps = [
        _steps(scale(levels.values), table, weights[:, :count]) for scale in scales
    ]
    best = int(np.argmin([step.sum() for step in steps]))
    curve = _cubic(scales[best](levels.values), scales[best](between)) @ table
    nearest = table[:, levels.nearest(points[count : len(along)])]

    def distance(values: Floats) -> Floats:
        squares = weights[:, count:] * np.mean((values - curve) ** 2, axis=2)
        return squares.mean(axis=0).reshape(count + 1, -1).mean(axis=1)

    both_ends = weights[:, 1:count] * weights[:, : count - 1]
    changes = _mean_square(np.diff(table, axis=1), both_ends[:, :, None])
    # At a peak the two ends are alike, and the change is the way up and down.
    bulges = curve.reshape(len(lines), count + 1, len(_PLACES), -1)[:, 1:-1, 1]
    bulges = 2 * bulges - table[:, 1:] - table[:, :-1]
    changes += _mean_square(bulges, both_ends[:, :, None])
    abrupt = np.sqrt(np.minimum(steps[best] / (changes + _ROUNDING), 1))
    snapped = distance(inside) > distance(nearest) + _ROUNDING
    abrupt = np.pad(abrupt, ((1, 1), (0, 0)), "edge")
    # Beyond the outermost levels, a snapped fit stays flat where the model goes on.
    abrupt[[0, -1]] = np.maximum(abrupt[[0, -1]], snapped[[0, -1], None])
    return Gaps(levels, snapped, abrupt)


def _mean_square(values: Floats, weights: Floats) -> Floats:
    """Average the squares over the lines. If none is in the domain, all count alike."""
    weights = weights + 1e-6
    return np.sum(weights * values**2, axis=0) / np.sum(weights, axis=0)


def _steps(nodes: Floats, table: Floats, weights: Floats) -> Floats:
    """Estimate the squared size of a step that may lie in each gap, for each output.

    A polynomial is fitted to each window of levels, and its residual is attributed to a
    step in the gap. One smooth window across the gap rules that out (Harten et al.
    1987). With two levels, nothing does.
    """
    least = np.full((len(nodes) - 1, table.shape[2]), np.inf)
    for size in {min(len(nodes), window) for window in _WINDOWS} - {2}:
        degree = max(size - 1 - _LEFT_OVER, 1)
        for start in range(len(nodes) - size + 1):
            window = slice(start, start + size)
            places = np.interp(nodes[window], nodes[window][[0, -1]], [-1, 1])
            terms = np.polynomial.legendre.legvander(places, degree)
            contrasts = np.linalg.qr(terms, "complete")[0][:, degree + 1 :].T
            inside = weights[:, window].prod(axis=1)[:, None, None]
            left = _mean_square(contrasts @ table[:, window], inside).sum(axis=0)
            by_unit_step = np.sum(np.cumsum(contrasts, axis=1)[:, :-1] ** 2, axis=0)
            gaps = slice(start, start + size - 1)
            least[gaps] = np.minimum(least[gaps], left / by_unit_step[:, None])
    return least


def _cubic(nodes: Floats, places: Floats) -> Floats:
    """Return Lagrange's interpolation weights on the four nodes around each place."""
    size = min(len(nodes), 4)
    starts = np.clip(np.searchsorted(nodes, places) - size // 2, 0, len(nodes) - size)
    around = starts[:, None] + np.arange(size)
    weights = np.zeros((len(places), len(nodes)))
    for node in range(size):
        others = nodes[np.delete(around, node, axis=1)]
        ratios = (places[:, None] - others) / (nodes[around[:, [node]]] - others)
        weights[np.arange(len(places)), around[:, node]] = ratios.prod(axis=1)
    return weights
