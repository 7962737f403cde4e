"""Main effects from any points and their outputs."""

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
    """Main effects by double loop reordering, under the distribution that X follows.

    X may come from `sample.feasible` or from anywhere else, in any order and with
    tied values. Keep a Markov chain in its order, so that the intervals can allow
    for its memory.

    Parameters
    ----------
    problem : dict or None
        Its ``names`` are enough. With None, the inputs are X's columns.
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    nan_policy : {"raise", "omit", "pending"}
    weights : array or str, optional
        These two are as for `analyze.surrogate`.
    where, num_resamples, conf_level, print_to_console, seed
        As for `analyze.sobol`.

    Returns
    -------
    Result or Results
        With the keys ``S1`` and ``S1_conf``.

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
