"""Comparing 95% intervals with right answers.

Coverage is the mean of `holds` over many seeds. A single study is checked by `agrees`,
since one in twenty of its intervals is meant to miss.
"""

import numpy as np
from scipy import stats

# From a 95% interval of a normal error to a 99.9% one.
_WIDENING = stats.norm.ppf(0.9995) / stats.norm.ppf(0.975)


def holds(ends, truth, slack=0.0):
    """For each interval. `slack` is the answer's own error, or that below and above."""
    (low, high), (below, above) = ends, np.broadcast_to(slack, 2)
    return (low - below <= truth) & (truth <= high + above)


def agrees(ends, truth, slack=0.0):
    """Whether every answer lies within its interval, widened to 99.9%."""
    low, high = np.asarray(ends, float)
    more = (_WIDENING - 1) * (high - low) / 2
    return bool(np.all(holds((low - more, high + more), truth, slack)))
