"""PAWN from any runs: how far an input moves the output's cumulative distribution."""

from functools import partial
from typing import Any, Literal

import numpy as np

from .._answers.moment_free import STATISTICS, Pawn, moment_free_analysis
from .._data.runs import read_runs
from .._learners.cross_fitting import check_regressor
from .._results.builder import deliver
from .._results.indices import amend, record_of
from .._results.result import Result
from .._utils.arguments import in_salibs_order, whole_number
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]

_MOST_SLICES = 100


@in_salibs_order(3, "S", "print_to_console", "seed")
@by_column
def analyze(
    problem: Problem | None = None,
    X: Any = None,
    Y: Any = None,
    S: int = 10,
    *,
    regressor: Any = None,
    nan_policy: Literal["raise", "omit", "pending"] = "raise",
    where: Any = None,
    weights: Any = None,
    observed: Any = None,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Estimate PAWN indices from any runs.

    Each input is divided into `S` equally likely slices. The index of a slice is the
    Kolmogorov-Smirnov distance between the output's distribution within it and the
    whole distribution [1]_. It is computed through a surrogate, and groups of several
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
    S : int, default 10
        The number of slices, from 2 to 100. A categorical input, or one with no more
        values than that, has a slice for each value.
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
        SALib's statistics over the slices: ``minimum``, ``mean``, ``median`` and
        ``maximum``, each with its ``_conf``, and also ``CV`` and ``stdev``.

    References
    ----------
    .. [1] Pianosi and Wagener (2018). Distribution-based sensitivity analysis from a
       generic input-output sample. Environmental Modelling & Software 108.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = feasible.sample(problem, 40, seed=1)
    >>> analyze(problem, X, X[:, 0] ** 2)["maximum"].round(2)
    array([0.9, 0. ])
    """
    check_regressor(regressor)
    n_slices = whole_number(S, "S", least=2)
    if n_slices > _MOST_SLICES:
        raise ValueError(f"S must be at most {_MOST_SLICES}, not {n_slices:,}.")
    runs = read_runs(
        problem, X, Y, where, learn=True, weights=weights, observed=observed
    )
    runs.domain.check_no_groups("pawn cuts one input into slices")
    make, keys = partial(Pawn, n_slices=n_slices), [*STATISTICS, "stdev"]
    results = moment_free_analysis(
        runs, make, keys, nan_policy, conf_level, regressor, seed
    )
    for result in results.values():
        _with_spread(result)
    return deliver(results, print_to_console)


def _with_spread(result: Result) -> None:
    """Add the CV, and remove the interval of the standard deviation."""
    stdev, names = result.pop("stdev"), result.pop("names")
    del result["stdev_conf"]
    budgets = record_of(result).budgets
    amend(result, budgets={key: budgets[key] for key in budgets if key != "stdev"})
    with np.errstate(all="ignore"):
        ratio = np.where(result["mean"] == 0, np.nan, stdev / result["mean"])
    result.update(CV=ratio, stdev=stdev, names=names)
