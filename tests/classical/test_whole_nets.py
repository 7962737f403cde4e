"""Samples of 2**m Sobol' points, whose error the spread between folds can hide."""

import numpy as np
import pytest
from scipy.stats import qmc

from salib_constrained import analyze

PROBLEM = {"names": [*"abc"], "bounds": [[-np.pi, np.pi]] * 3}
# Ishigami's partial variances: of a, of b, and of a with c.
PARTS = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22_500])
MAIN, TOTAL = (
    np.array(each) @ PARTS / PARTS.sum()
    for each in ([[1, 0, 0], [0, 1, 0], [0, 0, 0]], [[1, 0, 1], [0, 1, 0], [0, 0, 1]])
)


def analysed(points):
    """Of SALib's blocks with second order, from points of six coordinates."""
    single = np.eye(3, dtype=bool)
    from_second = np.vstack([[False] * 3, single, ~single, [True] * 3])
    shares = np.where(from_second, points[:, None, 3:], points[:, None, :3])
    a, b, c = (X := np.pi * (2 * shares.reshape(-1, 3) - 1)).T
    Y = np.sin(a) * (1 + c**4 / 10) + 7 * np.sin(b) ** 2
    return analyze.sobol.analyze(PROBLEM, X, Y, calc_second_order=True)


def test_a_tiny_error_of_the_totals_gives_no_main_effect():
    sequence = qmc.Sobol(6, scramble=False).fast_forward(2**15)  # As `saltelli`.
    assert analysed(sequence.random(2**15))["S1"] == pytest.approx(MAIN, abs=0.001)


@pytest.mark.slow
def test_the_intervals_hold_without_a_surrogate():
    results = [analysed(qmc.Sobol(6, seed=s).random(2**15)) for s in range(100, 160)]
    for key, truth in (("S1", MAIN), ("ST", TOTAL)):
        low, high = np.stack([each.interval(key) for each in results], axis=1)
        # Of 180 intervals at 95%, more than 15 miss in 2 of 100 tries.
        assert np.sum((truth < low) | (truth > high)) <= 15
        assert np.median(high - low) < 0.002
