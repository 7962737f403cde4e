"""Discrete inputs whose levels a design never combines in some ways.

In a fractional factorial design, and among few Sobol' points, one input's level can
follow from those of two or three others. Its effect then cannot be told from their
interaction (Box, Hunter and Hunter 2005, ch. 6).
"""

from itertools import combinations, islice

import numpy as np
from scipy import special

from .._domain.domain import Domain
from .._utils.arrays import Floats, Ints

_MOST_LEVELS, _MOST_SETS, _MOST_ROWS = 5, 4000, 2048
# The chance that random runs are taken for an aliased design. It may be the second
# number if one input follows from the others in every run: whether that came by design
# or by chance, their effects cannot be told apart.
_FALSE_ALARM, _IF_DETERMINED = 1e-3, 0.1
# The least share of the domain that an alias leaves out: a half, less some slack.
_LEFT_OUT = 0.4


def aliased_sets(domain: Domain, X: Floats, reference: Floats) -> list[Ints]:
    """Sets of two to four inputs. The `reference` points follow the distribution."""
    X = X[:_MOST_ROWS]
    codes, sizes = {}, {}
    for column in np.flatnonzero(domain.discrete & domain.varying).tolist():
        both = np.append(X[:, column], reference[:_MOST_ROWS, column])
        levels, which = np.unique(both, return_inverse=True)
        if len(levels) <= _MOST_LEVELS:
            codes[column], sizes[column] = which, len(levels)
    every = (subset for size in (2, 3, 4) for subset in combinations(codes, size))
    candidates = list(islice(every, _MOST_SETS))
    aliased = list[tuple[int, ...]]()
    for inputs in candidates:
        if any(set(subset) < set(inputs) for subset in aliased):
            continue
        shape = [sizes[i] for i in inputs]
        cells = np.ravel_multi_index([codes[i] for i in inputs], shape)
        runs, points = (
            np.bincount(c, None, np.prod(shape)) for c in np.split(cells, [len(X)])
        )
        missed = (runs == 0) & (points > 0)
        share = points[missed].sum() / points.sum()
        if share >= _LEFT_OUT:
            ways = special.comb(np.count_nonzero(points), missed.sum()) * len(
                candidates
            )
            seen = (runs > 0).reshape(shape)
            determined = any(seen.sum(axis=k).max() == 1 for k in range(len(shape)))
            alarm = _IF_DETERMINED if determined else _FALSE_ALARM
            if ways * (1 - share) ** len(X) < alarm:
                aliased.append(inputs)
    return [np.array(subset) for subset in aliased]
