"""Running one stored row again, to find an edit of the model that no digest can see.

An unchanged deterministic model costs one run. If the output differs, further runs of
the same row show whether the model is stochastic, and whether the stored output is
plausible given their spread.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._utils.arrays import Bools, Floats, row_hashes

SKIP_VARIABLE = "SALIB_CONSTRAINED_NO_RECHECK"
# Outputs in single precision, or sums in another order, agree to about this share.
_ROUNDING = 1e-5
_MOST_RUNS = 8
# The stored output passes once its t-test has a p-value above the first. After the last
# run it fails only below the second, which is small since noise is seldom normal.
_PLAUSIBLE, _IMPLAUSIBLE = 0.05, 1e-6


def telling_row(Y: Floats) -> int | None:
    """Return the first row with an output that is not the commonest, if there is one.

    The commonest is often a floor, such as 0, which an edit would leave as it is. Y has
    shape (rows, outputs), and is NaN where no run is stored.
    """
    rows = np.flatnonzero(np.isfinite(Y).any(axis=1))
    if not len(rows):
        return None
    hashes = row_hashes(np.nan_to_num(Y[rows]))
    _, which, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return int(rows[np.argmax(counts[which] < counts.max())])


def recheck(
    run_row: Callable[[int], Floats], Y: Floats, row: int, may_be_random: bool
) -> tuple[int, str]:
    """Return how many runs were made, and a phrase on any difference that they show.

    `run_row(count)` runs the row up to so many times in one call, and returns outputs
    of shape (runs, outputs), which are NaN if it fails.
    """
    stored, known = Y[row], np.isfinite(Y[row])
    typical = np.nanmedian(
        np.where(np.isfinite(Y), np.abs(Y), np.nan)[:, known], axis=0
    )
    tolerance = _ROUNDING * (np.abs(stored[known]) + _ROUNDING * typical)
    runs, made = np.empty((0, known.sum())), 0
    while made < _MOST_RUNS:
        # A model of an array may seed each call alike, so repeats must share a call.
        outputs = run_row(2 if made > 1 or (made and may_be_random) else 1)
        made += len(outputs)
        if outputs.shape[1] != len(stored):
            return made, f"now has {outputs.shape[1]} outputs, and had {len(stored)}"
        outputs = outputs[:, known]
        runs = np.vstack([runs, outputs[np.isfinite(outputs).all(axis=1)]])
        if not len(runs):
            if made > 1 and not may_be_random:
                break
            continue
        differs = np.all(np.abs(runs - stored[known]) > tolerance, axis=0)
        if not differs.any():
            return made, ""
        varies = np.ptp(runs, axis=0) > tolerance
        # A random count, or an output with a floor, may repeat a value by chance.
        by_chance = ~varies & may_be_random & _recurs(runs[0], Y[:, known])
        p_value = _p_value(stored[known], runs, differs & ~by_chance, varies)
        is_last = made >= _MOST_RUNS or (
            len(runs) > 1 and not (varies.any() or may_be_random)
        )
        if len(runs) > 1 and p_value > (_IMPLAUSIBLE if is_last else _PLAUSIBLE):
            return made, ""
        if is_last:
            break
    if not len(runs):
        return made, "now fails"
    at = np.argmax(np.abs(runs.mean(axis=0) - stored[known]) / (tolerance + 1e-300))
    return made, f"now gives {runs[0, at]:.7g}, and gave {stored[known][at]:.7g}"


def _recurs(values: Floats, Y: Floats) -> Bools:
    """Test for values that are whole numbers, or that other rows have given too."""
    return (values % 1 == 0) | np.any(values == Y, axis=0)


def _p_value(stored: Floats, runs: Floats, tested: Bools, varies: Bools) -> float:
    """Test whether `stored` could be one more of the `runs`, by Student's t.

    The result is the least p-value of the `tested` outputs, with Bonferroni's factor.
    """
    if not tested.any():
        return 1.0
    if not varies[tested].all():
        return 0.0
    runs, count = runs[:, tested], len(runs)
    spread = runs.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    score = np.max(np.abs(stored[tested] - runs.mean(axis=0)) / spread)
    return float(2 * special.stdtr(count - 1, -score) * tested.sum())
