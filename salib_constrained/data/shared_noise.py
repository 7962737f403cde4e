"""Repeated rows that are no independent runs: with shared seeds, or at fixed times.

Fresh noise has no order. So where a run ranks among its point's repeats cannot follow
from its turn among them, nor from a column such as the time.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._arrays import Bools, Floats, Ints, evenly, turns
from .._messages import listed, quoted, warn
from .runs import Runs

_FALSE_ALARM = 1e-5
# The least share of the ranks' variance that a pattern must explain to be the main one.
_MOST_OF_IT = 0.25
_MOST_OUTPUTS, _MOST_TURNS, _ROWS_A_TERM = 32, 64, 8
FRESH_SEEDS = "Give every run a seed of its own."


def shared_noise(runs: Runs, kept: Bools, points: Ints) -> Bools:
    """For each output, whether its repeats follow a pattern. It warns if so.

    Of many outputs a few are tested, and then stand for all.
    """
    tested = evenly(len(runs.outputs), _MOST_OUTPUTS)
    for name, factor in _factors(runs, points):
        found = np.zeros(len(runs.outputs), bool)
        for column in (at for at in tested if runs.outputs[at] != name):
            rows = kept[:, column]
            own = runs.Y[rows, column], points[rows], factor[rows], runs.X[rows]
            found[column] = _follows(*own, by_order=not name)
        if found.any():
            _warn(name, [runs.outputs[at] for at in np.flatnonzero(found)])
            return found | (len(tested) < len(found))
    return np.zeros(len(runs.outputs), bool)


def _factors(runs: Runs, points: Ints) -> Iterator[tuple[str, Ints]]:
    """Columns whose few values tell the repeats apart; and, unnamed, their order."""
    most = np.bincount(points).max()
    outputs = dict(zip(runs.outputs[:_MOST_OUTPUTS], runs.Y.T))
    for name, values in (outputs | dict(runs.others)).items():
        levels, codes = np.unique(values, return_inverse=True)
        apart = len(np.unique(points * len(levels) + codes)) == len(points)
        if apart and len(levels) <= 2 * most:
            yield name, codes
    yield "", turns(points)


def _follows(Y: Floats, points: Ints, factor: Ints, X: Floats, by_order: bool) -> bool:
    """Whether the runs' ranks within their points follow from the factor and from X."""
    if not len(Y):
        return False
    ranks = _centred_ranks(Y, points)
    steps = np.diff(Y[np.argsort(points, kind="stable")])[np.diff(np.sort(points)) == 0]
    # In a table that was sorted by its output, the order of the repeats means nothing.
    in_order = (steps >= 0).all() or (steps <= 0).all()
    whole_table = (np.diff(Y) >= 0).all() or (np.diff(Y) <= 0).all()
    if by_order and in_order and (whole_table or factor.max() > 1):
        return False
    explained, surest, levels = 0.0, 1.0, np.unique(factor)[:_MOST_TURNS]
    for rows in ((factor == level) & (ranks != 0) for level in levels):
        count, own = int(rows.sum()), ranks[rows]
        if count < 2:
            continue
        centred = X[rows] - X[rows].mean(axis=0)
        slopes = centred[:, : X.shape[1] * (count >= _ROWS_A_TERM * X.shape[1])]
        terms = np.column_stack(
            [np.ones(count), slopes / (np.ptp(slopes, axis=0) + 1e-300)]
        )
        fitted = terms @ np.linalg.lstsq(terms, own)[0]
        explained += fitted @ fitted
        statistic = count * (fitted @ fitted) / (own @ own)
        surest = min(surest, special.chdtrc(terms.shape[1], statistic))
    total = np.sum(ranks[np.isin(factor, levels)] ** 2)
    return bool(surest * len(levels) < _FALSE_ALARM and explained > _MOST_OF_IT * total)


def _centred_ranks(Y: Floats, points: Ints) -> Floats:
    """How many of its point's runs lie below each run, less how many lie above."""
    keys = points * (len(Y) + 1) + np.unique(Y, return_inverse=True)[1]
    ordered = np.sort(keys)
    starts, ends = (ordered.searchsorted((points + k) * (len(Y) + 1)) for k in (0, 1))
    below = ordered.searchsorted(keys) - starts
    return 1.0 * below - (ends - ordered.searchsorted(keys, "right"))


def _warn(factor: str, outputs: list[str]) -> None:
    if factor:
        warn(
            f"Rows with the same inputs differ in the column {quoted(factor)}, and "
            f"{listed(map(quoted, outputs))} follows it. That is no random noise, "
            "although the result calls it so, and the mean output is that over these "
            f"values of {quoted(factor)}. Add it to the problem as an input or, if it "
            "is a time, give each of its values a column of Y. If it is a seed: "
            f"{FRESH_SEEDS.lower()}"
        )
    else:
        warn_of_shared_seeds(outputs)


def warn_of_shared_seeds(outputs: list[str]) -> None:
    warn(
        f"The repeated runs of {listed(map(quoted, outputs))} differ in the same way "
        "at every point, as when all points are run with the same seeds, or at the "
        "same times. So the mean output is that of these few cases, and the intervals "
        f"do not allow for others. {FRESH_SEEDS} Anything else that differs between "
        "such runs belongs among the inputs."
    )
