"""The paper's quadrature grid (section 3.2)."""

import numpy as np

from .._classical.grid import bracketed_axes, check_grid, feasible_nodes, points_at
from .._domain.problem import build_domain
from .._utils.arguments import whole_number
from .._utils.arrays import Floats, Problem, Seed

__all__ = ["sample"]


def sample(problem: Problem, N: int, *, seed: Seed = None) -> Floats:
    """The feasible nodes of a grid around the domain, for `analyze.grid`.

    Parameters
    ----------
    problem : dict
        A SALib problem of up to 10 inputs, with ``constraints``. Equalities,
        discrete inputs and correlation are refused.
    N : int
        Nodes on each axis, at least 4. X has up to N**D rows.
    seed : optional
        Taken by every sampler. A grid is the same for any seed.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a <= b"}
    >>> sample(problem, 5).shape
    (15, 2)
    """
    domain, count = build_domain(problem), whole_number(N, "N", least=4)
    check_grid(domain, count)
    axes = bracketed_axes(domain, count)
    X = points_at(axes, np.flatnonzero(feasible_nodes(domain, axes)))
    if not len(X) or (np.ptp(X, axis=0) == 0)[domain.varying].any():
        raise ValueError(
            f"Only {len(X)} nodes of the grid are feasible: the domain is empty, or "
            "thinner than the grid's spacing. Raise N, or use the sobol method."
        )
    return X
