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
    """Estimate the Shapley effect of each input or group.

    A Shapley effect divides interactions and dependence evenly among the inputs
    involved [1]_, so the effects are not negative and sum to the variance. X comes from
    `sample.shapley.sample`, whose design is adapted from [2]_.

    Parameters
    ----------
    problem : dict
        The problem that X was sampled from.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows,) or (rows, outputs)
        The outputs of the runs.
    control_variate : {"auto", True, False}, default "auto"
        Whether to reduce the sampling error with a surrogate that is fitted to these
        runs. "auto" does so if the surrogate predicts well. True does so whenever it is
        possible, and warns otherwise.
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
        The keys are ``shapley_normalized``, which sums to 1, ``shapley``, which sums to
        the variance, and their ``_conf`` keys.

    References
    ----------
    .. [1] Owen (2014). Sobol' indices and Shapley value. SIAM/ASA Journal on
       Uncertainty Quantification 2.
    .. [2] Song, Nelson and Staum (2016). Shapley effects for global sensitivity
       analysis: theory and computation. SIAM/ASA Journal on Uncertainty Quantification
       4.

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
