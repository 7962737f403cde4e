"""The paper's grid quadrature (section 3.2)."""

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
    return deliver(quadrature_indices(runs), print_to_console)
