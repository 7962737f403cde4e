"""The paper's grid quadrature (section 3.2)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Problem
from .._messages import warn
from ..data.outputs import Standardised
from ..data.runs import check_feasible, read_runs
from ..designs.grid import Axis, check_grid, recognise_grid
from ..designs.grid_weights import missing_nodes, node_weights
from ..estimators.estimate import Estimate
from ..estimators.moments import Moments
from ..estimators.quadrature import grid_indices
from ..results.reporter import Reporter, deliver
from ..results.result import Result
from ..studies.each_output import each_output
from ._shared import by_column

__all__ = ["analyze"]


@by_column
def analyze(
    problem: Problem, X: Any = None, Y: Any = None, *, print_to_console: bool = False
) -> Any:
    """Main and total effects by the trapezoidal rule, from `sample.grid`.

    Nothing is random here. The ``_conf`` keys hold a gauge of the error instead of
    an interval: how far the indices move when every other node is dropped.

    Parameters
    ----------
    problem : dict
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    print_to_console : bool

    Returns
    -------
    Result or Results
        With the keys ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``.

    Examples
    --------
    >>> from salib_constrained.sample import grid
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> problem["constraints"] = "a + b >= 1"
    >>> X = grid.sample(problem, 129)
    >>> analyze(problem, X, X[:, 0] * X[:, 1])["S1"].round(3)
    array([0.259, 0.259])
    """
    runs = read_runs(problem, X, Y)
    domain = runs.domain
    check_grid(domain)
    kept = runs.kept(None)
    check_feasible(domain, runs.X)
    found = recognise_grid(runs.X, domain)
    if found is None:
        raise ValueError(
            "X is not a grid of this problem: its values are not evenly spaced. Pass X "
            "as sample.grid returned it, with the problem it was sampled from."
        )
    axes, places = found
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
                key: Estimate.of(found, bias=np.abs(found - rougher))
                for key, found, rougher in zip(("S1", "ST"), fine, coarse)
            }
            both = zip((mean, variance), rough)
            of_mean, of_variance = (Estimate.of(a, bias=abs(a - b)) for a, b in both)
            facts = outputs.facts(place, Moments(of_mean, of_variance))
            yield reporter.result(
                indices, len(runs.X), acceptance=acceptance, conf_level=np.nan, **facts
            )

    return deliver(each_output(runs, kept, results), print_to_console)
