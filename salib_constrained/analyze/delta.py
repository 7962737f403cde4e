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
    """How much the output's distribution changes once an input is known, from 0 to 1.

    It needs no variance, so it suits an output that is skewed or has two modes. It is
    found through a surrogate, from any runs.

    Parameters
    ----------
    problem, X, Y, regressor, nan_policy, where, weights, observed
        As for `analyze.surrogate`. Groups of several inputs are refused.
    num_resamples, y_resamples : int
        Taken as in SALib. The intervals need no resamples.
    method : {"all", "delta"}
        Both give delta alone. For SALib's "sobol", use `analyze.surrogate`.
    bootstrap_savedf, bins_specs
        SALib's options for its bootstrap and its bins. Any value is refused.
    conf_level, print_to_console, seed
        As for `analyze.surrogate`.

    Returns
    -------
    Result or Results
        With ``delta`` and ``delta_conf``.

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
