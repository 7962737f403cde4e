"""Shapley effects on the domain."""

from typing import Any, Literal

from .._classical.order_check import check_order
from .._classical.shapley import ShapleyStudy
from .._data.runs import read_runs
from .._estimator.analysis import each_output
from .._results.builder import Reporter, deliver
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


@by_column
def analyze(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    control_variate: bool | Literal["auto"] = "auto",
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Each input's, or group's, fair share of the variance, from `sample.shapley`.

    Parameters
    ----------
    problem : dict
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    control_variate, num_resamples, conf_level, print_to_console, seed
        As for `analyze.sobol`.

    Returns
    -------
    Result or Results
        With ``shapley_normalized``, which sums to 1, ``shapley``, which sums to
        the variance, and their ``_conf`` keys.

    Examples
    --------
    >>> from salib_constrained.sample import shapley
    >>> problem = {"names": ["a", "b", "c"], "bounds": [[0, 1]] * 3}
    >>> problem["constraints"] = "a + b + c == 1"
    >>> X = shapley.sample(problem, 4096, seed=1)
    >>> analyze(problem, X, X[:, 0])["shapley_normalized"].round(1)
    array([0.6, 0.2, 0.2])
    """
    runs = read_runs(problem, X, Y)
    reporter = Reporter(runs.domain, len(runs.X), num_resamples, conf_level, seed)
    kept = runs.kept(None)
    study = ShapleyStudy(runs, control_variate)
    results = each_output(runs, kept, lambda some: study.results(reporter, some))
    check_order(runs, kept, width=study.chains.fresh.shape[1])
    study.control.keep(results)
    return deliver(results, print_to_console)
