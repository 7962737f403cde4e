"""Every index from any runs, through a surrogate model that held-out runs check."""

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
    """Main and total effects on the domain, from any runs in any order.

    A surrogate is fitted to the runs and integrated over the domain. Runs that it has
    not seen correct it, and a poor fit gets wide intervals. Where the runs leave a part
    of the domain empty, the intervals also rest on an allowance for that part. The
    points of `sample.feasible` serve best. Rows outside the domain may help the fit,
    and rows that repeat measure the model's noise.

    Parameters
    ----------
    problem : dict or None
        With ``names`` and no ``bounds``, the inputs' distribution is that of X. With
        None, the inputs are X's columns too.
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    calc_second_order : bool
        Add ``S2``.
    shapley : bool
        Add the keys of `analyze.shapley`.
    regressor : object, optional
        Used in place of our surrogates. It needs ``fit(X, y)`` and ``predict(X)``.
        Copies of it are fitted, in your own units.
    nan_policy : {"raise", "omit", "pending"}
        For rows without an output. "omit" takes them for failed runs, and leaves their
        part of the domain out. With "pending" they are still to come, and the domain
        stays whole.
    weights : array or str, optional
        For a table without bounds: how much each row counts, as in a weighted
        posterior, or the name of that column of X. Rows of weight 0 may hold anything.
    observed : dict, optional
        What was measured, by the name of an output: limits ``(low, high)``, or a frozen
        SciPy distribution whose density at the model's output is the likelihood. For a
        series, the limits or parameters are arrays, with NaN where nothing was
        measured. All answers are then for the inputs that match, and the result has a
        ``calibration``.
    outcome : str, optional
        A condition such as ``"stress > 200"``, over outputs and perhaps inputs. The
        indices are then those of whether it is met, and the result has its
        ``probability`` and its ``ranges``.
    where, conf_level, print_to_console
        As for `analyze.sobol`.
    seed : optional
        Taken by every analyzer. Nothing depends on it.

    Returns
    -------
    Result or Results
        With ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``.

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
