"""How independent runs are divided: into batches, and those into folds.

A surrogate is fitted once without each fold. An error is measured between the folds'
runs, and between as many parts of an integration, each of which uses one fold's fit.
"""

import numpy as np

from .arrays import Ints

# Fewer and longer folds keep more of the evenness of Sobol' points, at the price of a
# larger t quantile and of fits to fewer runs.
FOLDS, BATCHES = 8, 64


def contiguous(count: int, parts: int = BATCHES) -> Ints:
    """The part that each of `count` consecutive items belongs to."""
    return np.arange(count) * parts // count


def folds_of(batches: Ints) -> Ints:
    return batches // (BATCHES // FOLDS)
