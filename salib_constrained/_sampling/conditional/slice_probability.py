"""The feasible share of the slice through a feasible point (eq. 38)."""

import math

import numpy as np

from ..._domain.domain import Domain
from ..._utils.arrays import Bools, Floats, Ints, chunks
from .one_input import lines_through

_FEW_HITS, _REFINEMENT = 4, 16


def slice_probability(
    domain: Domain, points: Floats, mask: Bools, count: int
) -> Floats:
    """The chance that a free redraw of the masked inputs leaves a point feasible.

    It is exact for one input under linear constraints. Otherwise it is counted on
    a lattice of `count` points shifted to pass through the point itself. The count
    is then never zero, and its inverse, which is the weight, is unbiased.
    """
    columns = np.flatnonzero(mask & domain.varying)
    if not domain.constrained_inputs[columns].any():
        return np.ones(len(points))
    shares = _counted(domain, points, columns, count)
    rough = np.flatnonzero(shares[0] * count <= _FEW_HITS)
    shares[0, rough] = _counted(domain, points[rough], columns, count * _REFINEMENT)[0]
    return np.maximum(shares[0] * shares[1], np.finfo(float).tiny)


def _counted(domain: Domain, points: Floats, columns: Ints, count: int) -> Floats:
    """The lattice's feasible share, and the probability of the range it covers."""
    result = np.ones((2, len(points)))
    offsets = _lattice(count, len(columns))[1:]
    for rows in chunks(len(points), count * domain.size):
        part = points[rows]
        if len(columns) == 1:
            lines = lines_through(domain, part, int(columns[0]))
            result[1, rows] = lines.span.mass
            if not lines.constraints:
                continue
            inside = lines.margins((lines.own_positions() + offsets.T) % 1) >= 0
        else:
            moved = np.repeat(part[:, None], len(offsets), axis=1)
            for column, shifts in zip(columns, offsets.T):
                marginal = domain.marginals[column]
                shares = marginal.share_below(part[:, column, None])
                moved[:, :, column] = marginal.quantile((shares + shifts) % 1)
            inside = domain.contains(moved.reshape(-1, domain.size))
        result[0, rows] = (1 + inside.reshape(len(part), -1).sum(axis=1)) / count
    return result


def _lattice(count: int, size: int) -> Floats:
    """A rank-1 lattice: even along every axis, and closed under shifts by itself."""
    coprime = [step for step in range(1, count + 1) if math.gcd(step, count) == 1]
    golden = (np.arange(size) * (math.sqrt(5) - 1) / 2) % 1
    steps = np.take(coprime, (golden * len(coprime)).astype(int))
    return np.outer(np.arange(count), steps) % count / count
