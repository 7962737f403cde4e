"""Screening by elementary effects on the domain."""

from typing import Any, Literal

from .._classical.morris import MorrisStudy
from .._data.runs import read_runs
from .._estimator.analysis import each_output
from .._results.builder import Reporter, deliver
from .._utils.arguments import in_salibs_order, whole_number
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


@in_salibs_order(
    3, "num_resamples", "conf_level", "scaled", "print_to_console", "num_levels", "seed"
)
@by_column
def analyze(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    nan_policy: Literal["raise", "omit"] = "raise",
    where: Any = None,
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
    num_levels: int | None = None,
    scaled: bool = False,
) -> Any:
    """Screen the inputs by their elementary effects.

    An elementary effect is the output's change over a step of one input, scaled to that
    input's whole distribution [1]_. ``mu_star`` is the mean of its absolute value [2]_.
    X comes from `sample.morris.sample`, `sample.sobol.sample` or SALib's Morris
    sampler. Very short steps, and steps with an infeasible or excluded end, are
    omitted.

    Parameters
    ----------
    problem : dict
        The problem that X was sampled from.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows,) or (rows, outputs)
        The outputs of the runs.
    nan_policy : {"raise", "omit"}, default "raise"
        With "omit", the result refers to the part of the domain where Y is finite.
    where : str or array_like of bool, optional
        A further restriction of the domain: a mask over the rows, or a condition on the
        inputs and outputs such as ``"Y >= 0.5"``.
    num_resamples : int, default 100
        Accepted as in SALib. The intervals need no resamples.
    conf_level : float, default 0.95
        The confidence level of the intervals.
    print_to_console : bool, default False
        Whether to print the result.
    seed : int or numpy.random.Generator, optional
        Accepted by every analyzer. Neither the indices nor their intervals depend on
        it.
    num_levels : int, optional
        Not needed, since each step's length is read from X. A warning is given if X is
        not on a grid with this number of levels.
    scaled : bool, default False
        SALib's scaled effects are not offered, so True is refused.

    Returns
    -------
    Result or Results
        SALib's keys ``names``, ``mu``, ``mu_star``, ``sigma`` and ``mu_star_conf``. A
        group has no ``sigma``, and a categorical input has neither ``sigma`` nor
        ``mu``.

    References
    ----------
    .. [1] Morris (1991). Factorial sampling plans for preliminary computational
       experiments. Technometrics 33.
    .. [2] Campolongo, Cariboni and Saltelli (2007). An effective screening design for
       sensitivity analysis of large models. Environmental Modelling & Software 22.

    Examples
    --------
    >>> from salib_constrained.sample import morris
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> X = morris.sample(problem, 10, seed=1)
    >>> analyze(problem, X, X @ [3, -1])["mu"].round(2)
    array([ 3., -1.])
    """
    if scaled:
        raise ValueError(
            "scaled (--scaled) is not offered. SALib divides by the spread within each "
            "trajectory, which neither a radial design nor a trajectory that leaves "
            "the domain has. These effects are already free of the inputs' units. To "
            "free them of the output's too, divide by the root of the variance."
        )
    runs = read_runs(problem, X, Y, where)
    reporter = Reporter(runs.domain, len(runs.X), num_resamples, conf_level, seed)
    study = MorrisStudy(runs, nan_policy)
    if num_levels is not None:
        study.check_levels(whole_number(num_levels, "num_levels", 2))
    results = each_output(
        study.runs, study.kept, lambda some: study.results(reporter, some)
    )
    return deliver(results, print_to_console)
