"""Which option is best, and which inputs are worth learning before the choice."""

from typing import Any, Literal

from .._answers.decision import decision_analysis
from .._data.runs import read_runs
from .._learners.cross_fitting import check_regressor
from .._results.builder import deliver
from .._results.multi_output import Results
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


@by_column
def analyze(
    problem: Problem | None = None,
    X: Any = None,
    Y: Any = None,
    *,
    best: Literal["max", "min"] = "max",
    regressor: Any = None,
    nan_policy: Literal["raise", "omit", "pending"] = "raise",
    where: Any = None,
    weights: Any = None,
    observed: Any = None,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Find the best option, and the value of information about each input.

    The expected value of partial perfect information (EVPPI) about inputs z is E[max_k
    E(Y_k | z)] - max_k E(Y_k), where Y_k is the benefit of option k [1]_. That is the
    expected gain if z were known before the choice. The EVPI is the value for all
    inputs. Both are computed through surrogates of the options' differences.

    Parameters
    ----------
    problem : dict, optional
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``. With ``names`` and no ``bounds``, the input distribution is that of
        the rows of X. Without a problem, the columns of X also give the names.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows, options)
        The value of each option in each run, all in the same units. Outputs that are
        `observed` are not options. A run that lacks any option counts as lacking all.
    best : {"max", "min"}, default "max"
        Whether Y is a benefit or a cost.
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
    Result
        The keys ``EVPPI`` and ``EVPPI_conf``, in the units of Y, and the attributes
        ``EVPI``, ``best`` and ``options``.

    References
    ----------
    .. [1] Felli and Hazen (1998). Sensitivity analysis and the expected value of
       perfect information. Medical Decision Making 18.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> problem = {"names": ["a", "b"], "bounds": [[1, 1], [0, 2]]}
    >>> problem["dists"] = ["norm"] * 2
    >>> X = feasible.sample(problem, 40, seed=1)
    >>> result = analyze(problem, X, {"wait": 0 * X[:, 0], "act": X[:, 0] - X[:, 1]})
    >>> result.best, round(result.EVPI, 2), result["EVPPI"].round(2)
    ('act', 0.48, array([0.08, 0.4 ]))
    """
    check_regressor(regressor)
    if not isinstance(best, str) or best not in ("max", "min"):
        raise ValueError(f'best must be "max" or "min", not {best!r}.')
    runs = read_runs(
        problem, X, Y, where, learn=True, weights=weights, observed=observed
    )
    result = decision_analysis(runs, best, nan_policy, conf_level, regressor, seed)
    return deliver(Results({"decision": result}), print_to_console)
