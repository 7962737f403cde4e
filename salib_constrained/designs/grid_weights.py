"""The weight that each feasible node of a grid carries."""

from functools import reduce

import numpy as np
from scipy import ndimage
from scipy.stats import qmc

from .._arrays import Bools, Floats, chunks
from ..domain.domain import Domain
from .grid import Axis, feasible_nodes

_SUBCELL_BUDGET = 2**25


def node_weights(
    domain: Domain, axes: list[Axis], present: Bools
) -> tuple[Floats, float]:
    """Trapezoidal weights for the nodes that have a run, and the domain's probability.

    Counting a boundary cell as all in or all out would leave an error of the order
    of the spacing. So each gets its feasible share, and the share of a cell without
    a run goes to its neighbours. The error is then of second order.
    """
    starts, widths, masses = zip(*(axis.cells() for axis in axes))
    shares = present.astype(float)
    # The grid's own faces may lie on a constraint, where bracketing has put them.
    modes = ["constant" if cut else "nearest" for cut in domain.constrained_inputs]
    edge = np.flatnonzero(
        ndimage.maximum_filter(present, 3, mode=modes)
        != ndimage.minimum_filter(present, 3, mode=modes)
    )
    budget = (
        _SUBCELL_BUDGET // (64 if domain.slow else 1) // (domain.size * len(edge) + 1)
    )
    half = qmc.Sobol(domain.size, seed=0).random_base2(
        int(np.clip(np.log2(budget + 1), 1, 6)) - 1
    )
    offsets = np.vstack([half, 1 - half])
    tables = [
        axis.values(start[:, None] + width[:, None] * within)
        for axis, start, width, within in zip(axes, starts, widths, offsets.T)
    ]
    for part in chunks(len(edge), offsets.size):
        places = np.unravel_index(edge[part], present.shape)
        points = np.stack([table[at] for table, at in zip(tables, places)], axis=-1)
        inside = domain.contains(points.reshape(-1, domain.size))
        shares.flat[edge[part]] = inside.reshape(-1, len(offsets)).mean(axis=1)
    weights = shares * reduce(np.multiply.outer, masses)
    neighbours = _neighbour_sums(present.astype(np.int8))
    handed = np.where(present, 0, weights) / np.maximum(neighbours, 1)
    return present * (weights + _neighbour_sums(handed)), float(weights.sum())


def _neighbour_sums(values: Floats) -> Floats:
    total = np.zeros_like(values)
    for axis in range(values.ndim):
        into, taken = np.moveaxis(total, axis, 0), np.moveaxis(values, axis, 0)
        into[1:] += taken[:-1]
        into[:-1] += taken[1:]
    return total


def missing_nodes(domain: Domain, axes: list[Axis], present: Bools) -> int:
    """How many nodes well inside the domain have no row."""
    inner = ndimage.minimum_filter(feasible_nodes(domain, axes), 3, mode="nearest")
    for column, axis in enumerate(axes):
        if not axis.by_share:
            # Such an axis ends where the tail is negligible, not where the domain does.
            np.moveaxis(inner, column, 0)[[0, -1]] = False
    return int(np.sum(inner & ~present))
