"""First-order indices from any points and their outputs, without a surrogate."""

from dataclasses import replace
from typing import Any, Literal

from .._classical.dlr import DLRStudy
from .._classical.order_check import check_order
from .._data.outputs import by_points
from .._data.row_checks import table_notes
from .._data.runs import read_runs
from .._data.selection import counted_weights
from .._estimator.analysis import each_output
from .._results.builder import Reporter, deliver
from .._utils.arrays import Problem, Seed, any_along
from ._shared import by_column

__all__ = ["analyze"]


@by_column
def analyze(
    problem: Problem | None = None,
    X: Any = None,
    Y: Any = None,
    *,
    nan_policy: Literal["raise", "omit", "pending"] = "raise",
    where: Any = None,
    weights: Any = None,
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Estimate first-order indices by double loop reordering.

    The runs are sorted by each input in turn, and the output is averaged within bins
    [1]_. The indices refer to the distribution that X follows. Its rows may come in any
    order and have tied values, but keep a Markov chain in its order, so that the
    intervals can allow for its autocorrelation.

    Parameters
    ----------
    problem : dict, optional
        A SALib problem, whose ``names`` are enough. Without it, the columns of X give
        the names.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows,) or (rows, outputs)
        The outputs of the runs.
    nan_policy : {"raise", "omit", "pending"}, default "raise"
        How to treat rows without an output. With "omit" they are failed runs, and the
        result refers to the part of the domain where the model works. With "pending"
        they are still to be run, and the domain stays whole.
    where : str or array_like of bool, optional
        A further restriction of the domain: a mask over the rows, or a condition on the
        inputs and outputs such as ``"Y >= 0.5"``.
    weights : array_like or str, optional
        For a table without bounds, the weight of each row, or the name of the column of
        X that holds it. Rows of weight 0 may contain anything.
    num_resamples : int, default 100
        Accepted as in SALib. The intervals need no resamples.
    conf_level : float, default 0.95
        The confidence level of the intervals.
    print_to_console : bool, default False
        Whether to print the result.
    seed : int or numpy.random.Generator, optional
        Accepted by every analyzer. Neither the indices nor their intervals depend on
        it.

    Returns
    -------
    Result or Results
        The indices, under the keys ``S1`` and ``S1_conf``.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> problem["constraints"] = "a + b >= 1"
    >>> X = feasible.sample(problem, 8192, seed=1)
    >>> analyze(problem, X, X[:, 0] * X[:, 1])["S1"].round(2)
    array([0.26, 0.26])
    """
    runs = read_runs(problem, X, Y, where, learn=True, weights=weights)
    noted = table_notes(runs)
    runs, _, policy = runs.finished(nan_policy)
    reporter = Reporter(runs.domain, len(runs.X), num_resamples, conf_level, seed)
    runs, kept = by_points(runs, runs.kept(policy), ties_count=True)
    if runs.learned:
        weights = counted_weights(runs.row_weights, any_along(kept, 1))
        runs, kept = replace(runs, weights=weights).part(weights > 0), kept[weights > 0]
    study = DLRStudy(runs, any_along(kept, 1), noted)
    results = each_output(runs, kept, lambda some: study.results(reporter, some))
    check_order(runs, kept)
    return deliver(results, print_to_console)
