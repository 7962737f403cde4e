"""Borgonovo's delta from any runs: how much an input changes the whole distribution."""

from typing import Any, Literal

from .._answers.moment_free import Delta, moment_free_analysis
from .._data.runs import read_runs
from .._learners.cross_fitting import check_regressor
from .._results.builder import deliver
from .._utils.arguments import in_salibs_order
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


@in_salibs_order(
    3,
    "num_resamples",
    "conf_level",
    "print_to_console",
    "seed",
    "y_resamples",
    "method",
    "bootstrap_savedf",
    "bins_specs",
)
@by_column
def analyze(
    problem: Problem | None = None,
    X: Any = None,
    Y: Any = None,
    *,
    regressor: Any = None,
    nan_policy: Literal["raise", "omit", "pending"] = "raise",
    where: Any = None,
    weights: Any = None,
    observed: Any = None,
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
    y_resamples: int | None = None,
    method: Literal["all", "delta"] = "all",
    bootstrap_savedf: None = None,
    bins_specs: None = None,
) -> Any:
    """Estimate Borgonovo's moment-independent index delta from any runs.

    Delta is half the expected L1 distance between the output's density and its density
    given one input [1]_. It lies between 0 and 1. It needs no variance, so it suits a
    skewed or bimodal output. It is computed through a surrogate, and groups of several
    inputs are refused.

    Parameters
    ----------
    problem : dict, optional
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``. With ``names`` and no ``bounds``, the input distribution is that of
        the rows of X. Without a problem, the columns of X also give the names.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows,) or (rows, outputs)
        The outputs of the runs.
    regressor : object, optional
        A model with ``fit(X, y)`` and ``predict(X)`` that replaces the built-in
        surrogates. Copies of it are fitted, in your own units.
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
    observed : dict, optional
        Observations to calibrate the inputs to. See `analyze.surrogate.analyze`.
    num_resamples : int, default 100
        Accepted as in SALib. The intervals need no resamples.
    conf_level : float, default 0.95
        The confidence level of the intervals.
    print_to_console : bool, default False
        Whether to print the result.
    seed : int or numpy.random.Generator, optional
        Accepted by every analyzer. Neither the indices nor their intervals depend on
        it.
    y_resamples : int, optional
        Accepted as in SALib, and not used.
    method : {"all", "delta"}, default "all"
        Both give delta alone. For SALib's "sobol", use `analyze.surrogate.analyze`.
    bootstrap_savedf : None, optional
        An option of SALib's bootstrap. Any value is refused.
    bins_specs : None, optional
        An option of SALib's binning. Any value is refused.

    Returns
    -------
    Result or Results
        The index, under the keys ``delta`` and ``delta_conf``.

    References
    ----------
    .. [1] Borgonovo (2007). A new uncertainty importance measure. Reliability
       Engineering & System Safety 92.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "dists": ["norm"] * 2}
    >>> X = feasible.sample(problem, 40, seed=1)
    >>> analyze(problem, X, X[:, 0] + 2 * X[:, 1])["delta"].round(2)
    array([0.16, 0.5 ])
    """
    if method not in ("all", "delta"):
        raise ValueError(
            f'method must be "all" or "delta", not {method!r}. Unlike SALib\'s, this '
            "analyzer gives no S1. For that, pass X and Y to analyze.surrogate."
        )
    if bootstrap_savedf or bins_specs:
        raise ValueError(
            "bootstrap_savedf and bins_specs are for SALib's estimator. This one "
            "integrates a surrogate, without a bootstrap or bins. Leave them out."
        )
    check_regressor(regressor)
    runs = read_runs(
        problem, X, Y, where, learn=True, weights=weights, observed=observed
    )
    runs.domain.check_no_groups("delta compares distributions given one input")
    results = moment_free_analysis(
        runs, Delta, ["delta"], nan_policy, conf_level, regressor, seed
    )
    return deliver(results, print_to_console)
