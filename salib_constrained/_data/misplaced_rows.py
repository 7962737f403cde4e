"""Rows of Y that belong to other rows of X than those beside them.

A lost line moves all of Y by a few rows. Files that are joined in alphabetical order
(1, 10, 11, 2, ...) move long stretches of it. In both cases Y may still follow X
roughly, because neighbouring rows of a design are alike. The test is that a parabola in
each input fits the ranks of Y far better once the rows are moved.
"""

from collections.abc import Iterator

import numpy as np
from scipy import signal, special, stats

from .._utils.arrays import Bools, Floats, evenly
from .._utils.messages import warn
from .runs import Runs

CHECK_THE_ORDER = (
    "Check that the rows of Y are in the order of X, and that X is the sample that the "
    "model was run on, not one drawn again with another seed."
)
_MOST_ROWS, _MOST_OUTPUTS, _MOST_INPUTS, _FEWEST_ROWS = 2**12, 2, 8, 32
# Moved by a few rows, all of Y must leave at most this share of the misfit.
_SHIFTS, _MUCH_BETTER = (1, -1, 2, -2, 3, -3), 0.7
# A stretch is chosen among many, so it must leave a smaller share. The stretches that
# are tried are these fractions of the table, each at its most promising places.
_FAR_BETTER, _FRACTIONS, _PLACES, _FALSE_ALARM = 0.25, (4, 12), 3, 1e-4
# Above this correlation of neighbouring outputs, any smooth stretch of X fits them.
_SERIAL = 0.4


def whole_shift(X: Floats, ranks: Floats, kept: Bools) -> int:
    """Return by how many rows all of Y has slipped, or 0. `ranks` are those of Y."""
    rows = np.arange(max(_SHIFTS), min(len(X), _MOST_ROWS) - max(_SHIFTS))
    rows = rows[np.all([kept[rows - shift] for shift in (0, *_SHIFTS)], axis=0)]
    if len(rows) < 8 * X.shape[1] + _FEWEST_ROWS:
        return 0
    moved = np.transpose([ranks[rows - shift] for shift in (0, *_SHIFTS)])
    as_given, *others = _misfit(_centred_ranks(X[rows]), moved)
    return _SHIFTS[np.argmin(others)] if min(others) < _MUCH_BETTER * as_given else 0


def warn_of_misplaced_rows(runs: Runs, kept: Bools) -> None:
    """Warn if a stretch of Y fits other rows of X far better than its own."""
    X = runs.X[:_MOST_ROWS, runs.domain.varying]
    if len(X) < 2 * _FEWEST_ROWS or not X.size or runs.chains is not None:
        return
    places = _centred_ranks(X)
    for column in evenly(len(runs.outputs), _MOST_OUTPUTS):
        usable = kept[:_MOST_ROWS, column]
        ranks = np.full(len(X), np.nan)
        ranks[usable] = _centred_ranks(runs.Y[:_MOST_ROWS, column][usable])
        for start, other, size in _misplaced_stretches(places, ranks):
            numbers = np.arange(len(X)) if runs.numbers is None else runs.numbers
            warn(
                f"Rows {numbers[start] + 1:,} to {numbers[start + size - 1] + 1:,} of "
                f"Y fit the rows of X from {numbers[other] + 1:,} on far better than "
                "their own, as when batches are joined in the order 1, 10, 11, 2. The "
                f"indices then mean little. {CHECK_THE_ORDER}"
            )
            return


def _misplaced_stretches(
    places: Floats, ranks: Floats
) -> Iterator[tuple[int, int, int]]:
    """Yield the first row of each such stretch in Y, that in X, and its length."""
    for size in (len(ranks) // fraction for fraction in _FRACTIONS):
        for start in range(0, len(ranks) - size + 1, size):
            other = _better_place(places, ranks[start : start + size], start)
            if other is not None:
                yield start, other, size


def _better_place(places: Floats, stretch: Floats, start: int) -> int | None:
    """Return a row of X from which on this stretch of Y fits far better, if any."""
    known = np.isfinite(stretch)
    y = stretch[known]
    n_inputs = min(places.shape[1], _MOST_INPUTS, (len(y) // 3 - 1) // 2)
    if n_inputs < 1 or len(np.unique(y)) < len(y) / 2:
        return None
    y, centred = y - y.mean(), np.nan_to_num(stretch - y.mean())
    if y[1:] @ y[:-1] > _SERIAL * (y @ y):
        return None
    # Each input's squared covariance with the stretch, at each place in X.
    squares = signal.fftconvolve(places, centred[::-1, None], "valid", axes=0) ** 2

    def misfit(first: int) -> float:
        inputs = np.argsort(-squares[first])[:n_inputs]
        return float(_misfit(places[first : first + len(stretch)][known][:, inputs], y))

    # A fit to unrelated rows leaves a share of the variance with a beta distribution.
    trials = len(places) * sum(_FRACTIONS) * special.comb(places.shape[1], n_inputs)
    freedom = len(y) - 2 * n_inputs - 1
    by_chance = special.betaincinv(freedom / 2, n_inputs, _FALSE_ALARM / trials)
    limit = min(_FAR_BETTER * misfit(start), by_chance * (y @ y))
    promising = np.argsort(-squares.sum(axis=1))[:_PLACES].tolist()
    return next((other for other in promising if misfit(other) < limit), None)


def _centred_ranks(values: Floats) -> Floats:
    return stats.rankdata(values, axis=0) / max(len(values), 1) - 0.5


def _misfit(places: Floats, outputs: Floats) -> Floats:
    """Return the residual sum of squares of a parabola in each column of `places`."""
    terms = np.column_stack([np.ones(len(places)), places, places**2])
    fitted = terms @ np.linalg.lstsq(terms.T @ terms, terms.T @ outputs)[0]
    return np.sum((outputs - fitted) ** 2, axis=0)
