"""Signs that a table's rows are not the distribution that its user has in mind."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from .._designs.markov_chains import is_sorted
from .._utils.arrays import Floats, evenly, sums_by
from .._utils.folds import contiguous
from .._utils.messages import quoted, warn
from .runs import Runs
from .weights import WEIGHT_HEADING

# A start is far out if it is so many times as far from the middle as any row of the
# table's second half, for at least so many rows.
_FAR, _FEWEST_ROWS = 1.5, 3
# It is worth a remark if it holds this share of some column's variance.
_NOTABLE = 0.05
_STRETCHES, _MOST_OUTPUTS, _FALSE_ALARM = 16, 8, 1e-4


def table_notes(runs: Runs) -> dict[str, Any]:
    """Warn of a table without bounds, and return fields for its results' records."""
    remarks = tuple(_remarks(runs)) if runs.learned else ()
    for remark in remarks:
        warn(remark)
    if runs.weights is None or runs.numbers is None:
        return {"columns": remarks}
    return {"columns": remarks, "weights": sums_by(runs.numbers, runs.weights)}


def _remarks(runs: Runs) -> Iterator[str]:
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
            "of a Markov chain, and they sway the indices. If they are one, leave them "
            "out."
        )
    elif runs.weights is None and (name := _drifting_output(runs)):
        yield (
            f"The rows drift: {quoted(name)} changes steadily down the table, as in "
            "the trace of an optimiser or of a chain that has not converged. The rows "
            "are then no sample of one distribution, and the indices describe them as "
            "they are."
        )


def _drifting_output(runs: Runs) -> str:
    """Return the name of an output with a clear trend along the rows, if there is one.

    The trend is tested on the mean ranks of long stretches, so that the short-range
    correlation of a Markov chain does not count. A sorted table has no such meaning.
    """
    columns = evenly(len(runs.outputs), _MOST_OUTPUTS)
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
        if trend.pvalue < _FALSE_ALARM / len(columns) and share > _NOTABLE:
            return runs.labels[column]
    return ""


def _like_weights(name: str, values: Floats) -> bool:
    """A body's weight has the same name, so the values must look the part too.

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
    """How many first rows lead from far out into the range of the later ones, or 0."""
    if not np.ptp(X, axis=0).any() or is_sorted(X):
        return 0  # A sorted table starts far out too.
    later = X[len(X) // 2 :]
    varies, middle = np.ptp(later, axis=0) > 0, np.median(later, axis=0)
    reach = np.abs(later - middle).max(axis=0)
    distances = (np.abs(X - middle)[:, varies] / reach[varies]).max(axis=1, initial=0)
    count = int(np.argmax(distances <= 1))
    if distances[:_FEWEST_ROWS].min() < _FAR or count > len(X) / 4:
        return 0
    squares = weights[:, None] * ((X - middle)[:, varies] / reach[varies]) ** 2
    return count * bool(np.any(squares[:count].sum(0) > _NOTABLE * squares.sum(0)))
