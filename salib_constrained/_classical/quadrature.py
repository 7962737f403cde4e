"""Indices by quadrature on a grid (eqs. 16 to 18 and 21).

Each feasible node carries its cell's feasible share of the trapezoidal weight. The
estimate is compared with that from every second node, which estimates its error.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import ndimage
from scipy.stats import qmc

from .._data.outputs import Standardised
from .._data.runs import Runs, check_feasible
from .._domain.domain import Domain
from .._estimator.analysis import each_output
from .._results.builder import Reporter
from .._results.multi_output import Results
from .._results.result import Result
from .._statistics.estimate import Estimate, Moments
from .._utils.arrays import Bools, Floats, chunks
from .._utils.messages import warn
from .grid import Axis, check_grid, feasible_nodes, recognise_grid

_SUBCELL_BUDGET = 2**25


def grid_indices(
    outputs: Floats, weights: Floats, groups: Bools
) -> tuple[float, float, Floats]:
    """Sum the mean, the variance and the indices over a grid (eqs. 16 to 18).

    `outputs` and `weights` have one axis per input. The indices have shape (2, groups),
    with S1 above ST.
    """
    weights = weights / weights.sum()
    mean = float(np.sum(weights * outputs))
    weighted = weights * (outputs - mean)
    variance = float(np.sum(weighted * (outputs - mean)))

    def explained(known: Bools) -> float:
        others = tuple(np.flatnonzero(~known))
        marginal = weights.sum(axis=others)
        squares = weighted.sum(axis=others) ** 2
        return float(np.sum(squares / np.where(marginal > 0, marginal, 1)))

    main = [explained(group) for group in groups]
    left = [variance - explained(~group) for group in groups]
    return mean, variance, np.array([main, left]) / (variance or np.nan)


def node_weights(
    domain: Domain, axes: list[Axis], present: Bools
) -> tuple[Floats, float]:
    """Compute the nodes' trapezoidal weights, and the domain's probability.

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
    """Sum, for each node, the values of its neighbours along all axes."""
    total = np.zeros_like(values)
    for axis in range(values.ndim):
        into, taken = np.moveaxis(total, axis, 0), np.moveaxis(values, axis, 0)
        into[1:] += taken[:-1]
        into[:-1] += taken[1:]
    return total


def missing_nodes(domain: Domain, axes: list[Axis], present: Bools) -> int:
    """Count the nodes well inside the domain that have no row."""
    inner = ndimage.minimum_filter(feasible_nodes(domain, axes), 3, mode="nearest")
    for column, axis in enumerate(axes):
        if not axis.by_share:
            # Such an axis ends where the tail is negligible, not where the domain does.
            np.moveaxis(inner, column, 0)[[0, -1]] = False
    return int(np.sum(inner & ~present))


def quadrature_indices(runs: Runs) -> Results:
    """Integrate S1 and ST by the trapezoidal rule on X's grid (eqs. 16 to 18)."""
    domain = runs.domain
    check_grid(domain)
    kept = runs.kept(None)
    check_feasible(domain, runs.X)
    grid = recognise_grid(runs.X, domain)
    if grid is None:
        raise ValueError(
            "X is not a grid of this problem: its values are not evenly spaced. Pass X "
            "as sample.grid returned it, with the problem it was sampled from."
        )
    axes, places = grid
    present = np.zeros([len(axis.nodes) for axis in axes], bool)
    present[tuple(places)] = True
    missing = missing_nodes(domain, axes, present)
    repeated = len(runs.X) - present.sum()
    if missing or repeated:
        raise ValueError(
            f"X is not the whole grid of this problem: {missing:,} feasible nodes have "
            f"no row and {repeated:,} rows are repeats. It is cut, or was sampled from "
            "another domain. Pass X as sample.grid returned it, with the same problem."
        )
    weights, acceptance = node_weights(domain, axes, present)
    if weights.sum() < 0.95 * acceptance:
        warn("Part of the domain is thinner than the grid's spacing. Raise N.")
    # Every other node, from the first with a run.
    every_other = tuple(slice(int(place.min()) % 2, None, 2) for place in places)
    coarse_axes = [Axis(a.marginal, a.nodes[s]) for a, s in zip(axes, every_other)]
    coarse_weights, _ = node_weights(domain, coarse_axes, present[every_other])

    reporter = Reporter(domain, len(runs.X))

    def results(outputs: Standardised) -> Iterator[Result]:
        for place, column in enumerate(outputs.values.T):
            values = np.zeros(present.shape)
            values[tuple(places)] = column
            mean, variance, fine = grid_indices(values, weights, domain.groups)
            *rough, coarse = grid_indices(
                values[every_other], coarse_weights, domain.groups
            )
            indices = {
                key: Estimate.of(index, bias=np.abs(index - rougher))
                for key, index, rougher in zip(("S1", "ST"), fine, coarse)
            }
            both = zip((mean, variance), rough)
            of_mean, of_variance = (Estimate.of(a, bias=abs(a - b)) for a, b in both)
            facts = outputs.facts(place, Moments(of_mean, of_variance))
            yield reporter.result(
                indices, len(runs.X), acceptance=acceptance, conf_level=np.nan, **facts
            )

    return each_output(runs, kept, results)
