"""Checks for rows that are misaligned, or that do not represent one distribution.

A lost line moves all of Y by a few rows. Files that are joined in alphabetical order
(1, 10, 11, 2, ...) move long stretches of it. In both cases Y may still follow X
roughly, because neighbouring rows of a design are alike. The test is that a parabola in
each input fits the ranks of Y far better once the rows are moved.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import signal, special, stats

from .._designs.markov_chains import is_sorted
from .._learners.cross_fitting import Training, one_thread, unexplained
from .._learners.stacking import fit_surrogate
from .._learners.transforms import Kinds
from .._utils.arrays import FOLDS, Bools, Floats, Ints, contiguous, evenly, sums_by
from .._utils.messages import quoted, warn
from .runs import Runs
from .selection import WEIGHT_HEADING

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
# A surrogate of so many rows as they stand must leave this share of the variance.
_FITTED_ROWS, _NOTABLE = 512, 0.1
# An input that was drawn at random has this share of distinct values, even if rounded.
_DRAWN = 0.8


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
    distinct = np.array([len(np.unique(column)) for column in X.T])
    is_drawn = distinct > _DRAWN * len(X)
    if not is_drawn.any() or np.any(~is_drawn & (distinct > _FEWEST_ROWS)):
        return  # Grids, blocks and replicates resemble themselves at many offsets.
    places = _centred_ranks(X)
    for column in evenly(len(runs.outputs), _MOST_OUTPUTS):
        usable = kept[:_MOST_ROWS, column]
        outputs = np.where(usable, runs.Y[:_MOST_ROWS, column], np.nan)
        found = min(_misplaced_stretches(places, outputs), default=None)
        if found is None:
            continue
        # Among Sobol' points, an interaction may mimic an input at another offset.
        share, start, other, size = found
        rows = np.flatnonzero(usable)[evenly(usable.sum(), _FITTED_ROWS)]
        ranks = _centred_ranks(outputs[rows])
        as_given = unexplained_share(X[rows], ranks, np.arange(len(rows)))
        if as_given > max(share / _FAR_BETTER, _NOTABLE):
            numbers = np.arange(len(X)) if runs.numbers is None else runs.numbers
            warn(
                f"Rows {numbers[start] + 1:,} to {numbers[start + size - 1] + 1:,} of "
                f"Y fit the rows of X from {numbers[other] + 1:,} on far better than "
                "their own, as when batches are joined in the order 1, 10, 11, 2. The "
                f"indices are then unreliable. {CHECK_THE_ORDER}"
            )
            return


def _misplaced_stretches(
    places: Floats, outputs: Floats
) -> Iterator[tuple[float, int, int, int]]:
    """Yield each stretch's least misfit, its first rows in Y and X, and its size."""
    for size in (len(outputs) // fraction for fraction in _FRACTIONS):
        for start in range(0, len(outputs) - size + 1, size):
            if found := _better_place(places, outputs[start : start + size], start):
                yield found[0], start, found[1], size


def _better_place(
    places: Floats, stretch: Floats, start: int
) -> tuple[float, int] | None:
    """Find a row of X from which on this stretch of Y fits far better, if any.

    Returns the share of the stretch's variance that is left there, and the row.
    """
    known = np.isfinite(stretch)
    y = _centred_ranks(stretch[known])
    n_inputs = min(places.shape[1], _MOST_INPUTS, (len(y) // 3 - 1) // 2)
    if n_inputs < 1 or len(np.unique(y)) < len(y) / 2:
        return None
    y, centred = y - y.mean(), np.zeros(len(stretch))
    centred[known] = y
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
    # In place, Y may follow one input along a curve that no parabola fits.
    orders = np.argsort(places[start : start + len(stretch)][known], axis=0)
    along_curve = np.sum(np.diff(y[orders], axis=0) ** 2, axis=0).min() / 2
    limit = min(_FAR_BETTER * min(misfit(start), along_curve), by_chance * (y @ y))
    promising = np.argsort(-squares.sum(axis=1))[:_PLACES].tolist()
    least, other = min((misfit(other), other) for other in promising)
    return (float(least / (y @ y)), other) if least < limit else None


def unexplained_share(X: Floats, Y: Floats, clusters: Ints) -> float:
    """Return the share of Y's variance that a cross-fitted surrogate leaves."""
    folds, Y = contiguous(len(Y), FOLDS), (Y - Y.mean())[:, None]
    with one_thread():
        surrogate = fit_surrogate(
            Training(X, Y, folds, clusters), Kinds.plain(X.shape[1])
        )
        return float(np.squeeze(unexplained(Y, surrogate.held_out(X, folds))))


def _centred_ranks(values: Floats) -> Floats:
    return stats.rankdata(values, axis=0) / max(len(values), 1) - 0.5


def _misfit(places: Floats, outputs: Floats) -> Floats:
    """Return the residual sum of squares of a parabola in each column of `places`."""
    terms = np.column_stack([np.ones(len(places)), places, places**2])
    fitted = terms @ np.linalg.lstsq(terms.T @ terms, terms.T @ outputs)[0]
    return np.sum((outputs - fitted) ** 2, axis=0)


# A start is far out if it is so many times as far from the middle as any row of the
# table's second half, for at least so many rows.
_FAR, _FEWEST_FAR_ROWS = 1.5, 3
# It is worth a remark if it holds this share of some column's variance.
_NOTABLE_SHARE = 0.05
_STRETCHES, _MOST_DRIFTING, _FALSE_DRIFT = 16, 8, 1e-4


def table_notes(runs: Runs) -> dict[str, Any]:
    """Warn of a table without bounds, and return fields for its results' records."""
    remarks = tuple(_remarks(runs)) if runs.learned else ()
    for remark in remarks:
        warn(remark)
    if runs.weights is None or runs.numbers is None:
        return {"columns": remarks}
    return {"columns": remarks, "weights": sums_by(runs.numbers, runs.weights)}


def _remarks(runs: Runs) -> Iterator[str]:
    """Yield sentences on unused weights, a burn-in, or a drift in a table."""
    if runs.weights is None:
        used = zip([*runs.domain.names, *runs.outputs], [*runs.X.T, *runs.Y.T])
        suspects = [name for name, values in used if _like_weights(name, values)]
        suspects += filter(WEIGHT_HEADING.fullmatch, runs.others)
        for name in suspects[:1]:
            yield (
                f"The column {quoted(name)} looks like the rows' weights, but every "
                f"row counts alike here. If it is, pass weights={quoted(name)} "
                "(--weights)."
            )
    if count := _burn_in(runs.X[:, runs.domain.continuous], runs.row_weights):
        yield (
            f"The first {count:,} rows start far from all later ones, like the burn-in "
            "of a Markov chain, and they affect the indices. If they are a burn-in, "
            "leave them out."
        )
    elif runs.weights is None and (name := _drifting_output(runs)):
        yield (
            f"The rows drift: {quoted(name)} changes steadily down the table, as in "
            "the trace of an optimiser or of a chain that has not converged. The rows "
            "are then not a sample of one distribution, and the indices describe them "
            "as they are."
        )


def _drifting_output(runs: Runs) -> str:
    """Return the name of an output with a clear trend along the rows, if there is one.

    The trend is tested on the mean ranks of long stretches, so that the short-range
    correlation of a Markov chain does not count. A sorted table has no such meaning.
    """
    columns = evenly(len(runs.outputs), _MOST_DRIFTING)
    for column in columns:
        rows = np.flatnonzero(np.isfinite(runs.Y[:, column]))
        if runs.chains is not None:
            rows = rows[np.argsort(runs.chains[rows, 1], kind="stable")]
        table = np.column_stack([runs.X[rows], runs.Y[rows][:, columns]])
        if len(rows) < 4 * _STRETCHES or is_sorted(np.nan_to_num(table)):
            return ""
        ranks = stats.rankdata(runs.Y[rows, column])
        stretches = contiguous(len(rows), _STRETCHES)
        means = sums_by(stretches, ranks) / np.bincount(stretches)
        trend = stats.linregress(np.arange(_STRETCHES), means)
        share = trend.rvalue**2 * means.var() / (ranks.var() or np.inf)
        if trend.pvalue < _FALSE_DRIFT / len(columns) and share > _NOTABLE_SHARE:
            return runs.labels[column]
    return ""


def _like_weights(name: str, values: Floats) -> bool:
    """Test whether a column's name and values both suggest weights of rows.

    They are counts that are mostly 1, or sum to 1, or are mostly small beside a few.
    """
    if (
        not WEIGHT_HEADING.fullmatch(name)
        or not values.min() >= 0
        or not np.ptp(values)
    ):
        return False
    counts = not np.any(values % 1) and stats.mode(values).mode == 1
    return bool(
        counts
        or abs(values.sum() - 1) < 1e-3
        or np.quantile(values, 0.1) < values.mean() / 10
    )


def _burn_in(X: Floats, weights: Floats) -> int:
    """Count the first rows that lead from far out into the range of later ones."""
    if not np.ptp(X, axis=0).any() or is_sorted(X):
        return 0  # A sorted table starts far out too.
    later = X[len(X) // 2 :]
    varies, middle = np.ptp(later, axis=0) > 0, np.median(later, axis=0)
    reach = np.abs(later - middle).max(axis=0)
    distances = (np.abs(X - middle)[:, varies] / reach[varies]).max(axis=1, initial=0)
    count = int(np.argmax(distances <= 1))
    if distances[:_FEWEST_FAR_ROWS].min() < _FAR or count > len(X) / 4:
        return 0
    squares = weights[:, None] * ((X - middle)[:, varies] / reach[varies]) ** 2
    return count * bool(
        np.any(squares[:count].sum(0) > _NOTABLE_SHARE * squares.sum(0))
    )
