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
    """Morris' elementary effects: the output's change for a step across a whole input.

    X comes from `sample.morris` or `sample.sobol`, or from SALib's Morris sampler.
    Steps with an infeasible or left-out end, and very short ones, do not count.

    Parameters
    ----------
    problem : dict
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    nan_policy, where, num_resamples, conf_level, print_to_console, seed
        As for `analyze.sobol`.
    num_levels : int, optional
        Not needed, since each step's length is read from X. A warning says if X is not
        on a grid of so many levels.
    scaled : bool
        SALib's scaled effects are not offered, so True is refused.

    Returns
    -------
    Result or Results
        With SALib's keys: ``names``, ``mu``, ``mu_star``, ``sigma`` and
        ``mu_star_conf``. A group has no ``sigma``, and a category no ``mu`` either.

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
