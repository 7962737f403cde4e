"""The grid quadrature of Kucherenko et al. (2017, section 3.2)."""

from typing import Any

from .._classical.quadrature import quadrature_indices
from .._data.runs import read_runs
from .._results.builder import deliver
from .._utils.arrays import Problem
from ._shared import by_column

__all__ = ["analyze"]


@by_column
def analyze(
    problem: Problem, X: Any = None, Y: Any = None, *, print_to_console: bool = False
) -> Any:
    """Compute first-order and total indices by the trapezoidal rule.

    X comes from `sample.grid.sample`. The method [1]_ has no random error, so the
    ``_conf`` keys hold the change of each index when every other node is dropped.

    Parameters
    ----------
    problem : dict
        The problem that X was sampled from.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows,) or (rows, outputs)
        The outputs of the runs.
    print_to_console : bool, default False
        Whether to print the result.

    Returns
    -------
    Result or Results
        The indices, under the keys ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.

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
    return deliver(quadrature_indices(runs), print_to_console)
