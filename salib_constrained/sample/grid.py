"""The quadrature grid of Kucherenko et al. (2017, section 3.2)."""

import numpy as np

from .._classical.grid import bracketed_axes, check_grid, feasible_nodes, points_at
from .._domain.problem import build_domain
from .._utils.arguments import whole_number
from .._utils.arrays import Floats, Problem, Seed

__all__ = ["sample"]


def sample(problem: Problem, N: int, *, seed: Seed = None) -> Floats:
    """Return the feasible nodes of a grid that encloses the domain.

    These are the rows that `analyze.grid.analyze` needs, for the quadrature of [1]_.

    Parameters
    ----------
    problem : dict
        A SALib problem of up to 10 inputs, with ``constraints``. Equalities, discrete
        inputs and correlation are refused.
    N : int
        The number of nodes on each axis, at least 4. With D inputs, X has up to
        ``N**D`` rows.
    seed : int or numpy.random.Generator, optional
        Accepted by every sampler. A grid is the same for any seed.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)
        The rows to run the model on. All of them are feasible.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.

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
