"""A fit to runs on levels, checked by its own values and by any runs between them."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._utils.arrays import Bools, Floats, Ints
from ..dataset.design import DesignDiagnostics
from .fit import WORTH_WEIGHING, Fit
from .snapping import Gaps, examine_gaps

# Runs between the levels bear a fit out unless its squared error there is so many times
# that on the levels. Fewer runs than the second number cannot tell which fit is better.
_BORNE_OUT, _FEWEST_TO_CHOOSE = 1.5, 8
# In a gap that is more abrupt than this, a large error is no surprise.
ABRUPT = 0.3


def with_gaps(fit: Fit, given: DesignDiagnostics) -> Fit:
    """The fit, snapped to the nearest level wherever it swings."""
    runs, domain = fit.validation, given.domain

    def studied(points: Floats, folds: Ints) -> Floats:
        return domain.contains(points) * runs.chance_at(points, folds)

    gaps = [
        examine_gaps(
            input_levels, fit.predict, runs.X[runs.kept], runs.folds[runs.kept], studied
        )
        for input_levels in given.levels
        if input_levels.column in fit.stack.reads
        and not domain.tied[input_levels.column]
    ]
    if not gaps:
        return fit
    snapped, off_levels = replace(fit, gaps=gaps), given.off_levels & runs.kept
    if (
        off_levels.sum() >= _FEWEST_TO_CHOOSE
        and _error(fit, off_levels).sum() < _error(snapped, off_levels).sum()
    ):
        gaps = [
            replace(input_gaps, snapped=np.zeros_like(input_gaps.snapped))
            for input_gaps in gaps
        ]
    if given.between:
        gaps = [_narrowed(input_gaps, runs.X[off_levels]) for input_gaps in gaps]
    return replace(fit, gaps=gaps)


def _narrowed(gaps: Gaps, X: Floats) -> Gaps:
    """k runs in a gap leave a step 1 / (k + 1) of its room."""
    counts = np.bincount(gaps.levels.gap(X), minlength=len(gaps.abrupt))
    return replace(gaps, abrupt=gaps.abrupt / (1 + counts[:, None]))


def _error(fit: Fit, rows: Bools) -> Floats:
    """Each output's mean squared error at these runs, as a share of its variance."""
    runs = fit.validation
    Y = runs.Y[:, fit.columns]
    squares = (Y - fit.predicted)[rows] ** 2
    return squares.sum(axis=0) / max(rows.sum(), 1) / Y[runs.kept].var(axis=0)


def error_between_levels(fit: Fit, given: DesignDiagnostics) -> Floats:
    """For each output, how much more it may err between the levels than on them.

    That is an upper confidence limit, and 0 unless it clearly errs more.
    """
    runs = fit.validation
    off_levels = given.off_levels & runs.kept
    if not given.levels or not off_levels.any():
        return np.zeros(len(fit.columns))
    on = _error(fit, runs.kept & ~off_levels)
    for gaps in fit.gaps:  # What the doubts allow for already does not count.
        off_levels &= gaps.abrupt.max(axis=1)[gaps.levels.gap(runs.X)] <= ABRUPT
    off = _error(fit, off_levels)
    count = max(off_levels.sum(), 1)
    most = off * count / special.chdtri(count, 0.95)
    return np.where(off > _BORNE_OUT * on + WORTH_WEIGHING, most - on, 0.0)
