"""A check that Y belongs to X, by whether X predicts it consistently."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from .._data.outputs import is_constant
from .._data.row_checks import (
    CHECK_THE_ORDER,
    unexplained_share,
    warn_of_misplaced_rows,
    whole_shift,
)
from .._data.runs import Runs
from .._statistics.dlr import bin_numbers
from .._utils.arrays import Bools, Floats, Ints, evenly, sums_by
from .._utils.messages import warn

_FEWEST_UNITS, _MOST_ROWS, _MOST_OUTPUTS, _BINS = 32, 2**14, 4, 8
# The probability that unrelated data pass the check.
_CHANCE = 1e-3
_LEAST_R2 = 0.1
# A curve that aliasing spoils in both values of a pair still agrees to 0.57.
_AGREEMENT = 0.4
# Curves are compared only if they stand this far above their noise.
_CLEAR = 3

RowPairs = Sequence[tuple[int, Ints, Ints]]


def check_order(runs: Runs, kept: Bools, pairs: RowPairs = (), width: int = 1) -> None:
    """Warn unless some output follows X, whose blocks have `width` rows.

    Each of `pairs` is an input and the rows that differ in it alone.
    """
    verdict = ""
    for column in evenly(len(runs.outputs), _MOST_OUTPUTS):
        rows = kept[:, column]
        values = runs.Y[rows, column]
        if len(values) < max(_FEWEST_UNITS * width, 64) or is_constant(
            values.min(), values.max()
        ):
            continue
        ranks = np.zeros(len(rows))
        ranks[rows] = stats.rankdata(values) / rows.sum()
        if shift := whole_shift(runs.X, ranks, rows):
            way = "below" if shift > 0 else "above"
            verdict = f"Each Y fits the row of X that lies {abs(shift)} {way} it better"
            break
        related, consistent = _in_pairs(runs.X, ranks, rows, pairs)
        if not consistent:
            verdict = "Y follows the blocks of X but not its values"
            break
        if related or _predicted(runs, ranks, np.flatnonzero(rows), width):
            verdict = ""
            break
        verdict = "No input explains anything of Y"
    if verdict:
        warn(f"{verdict}, so the indices are unreliable. {CHECK_THE_ORDER}")
    elif width == 1:
        warn_of_misplaced_rows(runs, kept)


def _in_pairs(X: Floats, Y: Floats, kept: Bools, pairs: RowPairs) -> tuple[bool, bool]:
    """Test whether changes follow the changed input, alike for both of its values.

    Another seed scrambles the first values of the pairs one way and the second
    another, so each shows a curve of its own. A rough model shows none, or the same.
    """
    score = freedom = apart = agreeing = noise = 0.0
    for column, first, second in pairs:
        both = np.flatnonzero(kept[first] & kept[second])[:_MOST_ROWS]
        changes = Y[first[both]] - Y[second[both]]
        if len(both) < _FEWEST_UNITS or not changes.any():
            continue
        bins = bin_numbers(X[np.append(first[both], second[both]), column], _BINS)
        before, after = (
            sums_by(labels, changes, _BINS)
            / np.sqrt(np.maximum(np.bincount(labels, None, _BINS), 1))
            for labels in np.split(bins, 2)
        )
        scatter, used = np.mean(changes**2), len(np.unique(bins))
        score += np.sum((before - after) ** 2) / 2 / scatter
        freedom, noise = freedom + used, noise + used * scatter
        apart += min(before @ before, after @ after) - used * scatter
        agreeing -= float(before @ after)
    if not freedom:
        return False, True
    related = bool(score > stats.chi2.isf(_CHANCE, freedom))
    return related, not (apart > _CLEAR * noise and agreeing < _AGREEMENT * apart)


def _predicted(runs: Runs, Y: Floats, rows: Ints, width: int) -> bool:
    """Test whether one input, or else a surrogate of all, predicts the output."""
    rows = rows[evenly(len(rows), _MOST_ROWS)]
    points = runs.X[rows][:, runs.domain.varying]
    Y = Y[rows] - Y[rows].mean()
    units = min(len(rows), len(runs.X) / width)
    least = stats.chi2.isf(_CHANCE / points.shape[1], _BINS - 1) / units
    for values in points.T:
        bins = bin_numbers(values, _BINS)
        explained = sums_by(bins, Y) ** 2 / np.maximum(np.bincount(bins), 1)
        if explained.sum() > least * (Y @ Y):
            return True
    return unexplained_share(points, Y, rows // width) < 1 - _LEAST_R2
