"""Sobol' indices from any runs, through a cross-validated surrogate."""

from typing import Any, Literal

from .._answers.indices import sobol_analysis
from .._data.runs import read_runs
from .._learners.cross_fitting import check_regressor
from .._results.builder import deliver
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


@by_column
def analyze(
    problem: Problem | None = None,
    X: Any = None,
    Y: Any = None,
    *,
    calc_second_order: bool = False,
    shapley: bool = False,
    regressor: Any = None,
    nan_policy: Literal["raise", "omit", "pending"] = "raise",
    where: Any = None,
    weights: Any = None,
    observed: Any = None,
    outcome: str | None = None,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Estimate first-order and total Sobol' indices from any runs.

    A surrogate is fitted to the runs and integrated over the domain. Held-out runs
    correct it, so a poor fit gives wide intervals. The runs may follow any design and
    come in any order, although the points of `sample.feasible.sample` serve best. Rows
    outside the domain may help the fit, and replicated rows measure the model's noise.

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
    calc_second_order : bool, default False
        Whether to add the second-order indices ``S2``.
    shapley : bool, default False
        Whether to add Shapley effects, under the keys of `analyze.shapley.analyze`.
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
        Observations, under the names of outputs. Each is a pair of limits ``(low,
        high)``, or a frozen SciPy distribution whose density at the model's output is
        the likelihood. For a series, the limits or parameters are arrays, with NaN
        where nothing was measured. The result then refers to the calibrated inputs, and
        has a ``calibration``.
    outcome : str, optional
        A condition on the outputs and perhaps the inputs, such as ``"stress > 200"``.
        The indices are then those of its indicator, and the result has its
        ``probability`` and its ``ranges``.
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
        The indices, under the keys ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``. For
        several outputs, there is a `Result` for each.

    Notes
    -----
    For an input x with the other inputs z, S1 = Var(E[Y | x]) / Var(Y) and ST = E[Var(Y
    | z)] / Var(Y), under the input distribution restricted to the domain [1]_. The
    surrogate's error is removed to first order with cross-fitted residuals [2]_. The
    intervals also include allowances for unsampled regions.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.
    .. [2] Chernozhukov et al. (2018). Double/debiased machine learning for treatment
       and structural parameters. The Econometrics Journal 21.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> problem["constraints"] = "a + b >= 1"
    >>> X = feasible.sample(problem, 30, seed=1)
    >>> Si = analyze(problem, X, X[:, 0] * X[:, 1])
    >>> Si["S1"].round(2), Si["ST"].round(2)
    (array([0.26, 0.26]), array([0.74, 0.74]))
    """
    check_regressor(regressor)
    runs = read_runs(
        problem, X, Y, where, learn=True, weights=weights, observed=observed
    )
    options = calc_second_order, shapley, outcome, regressor, seed
    results = sobol_analysis(runs, nan_policy, conf_level, *options)[0]
    return deliver(results, print_to_console)
