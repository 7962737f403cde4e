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
    """The largest change in the chance of an output below any limit, by input.

    Each input is cut into `S` equally likely slices, and the output's distribution in
    each is compared with the whole. That is done through a surrogate, from any runs.

    Parameters
    ----------
    problem, X, Y
        As for `analyze.surrogate`. Groups of several inputs are refused.
    S : int
        The number of slices, from 2 to 100. A category, or an input with no more
        values than that, has a slice for each.
    regressor, nan_policy, where, weights, observed, conf_level, print_to_console, seed
        As for `analyze.surrogate`.

    Returns
    -------
    Result or Results
        With SALib's statistics over the slices: ``minimum``, ``mean``, ``median`` and
        ``maximum``, each with its ``_conf``; ``CV`` and ``stdev``.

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
    """Add the CV, and leave it and the deviation without intervals."""
    stdev, names = result.pop("stdev"), result.pop("names")
    del result["stdev_conf"]
    budgets = record_of(result).budgets
    amend(result, budgets={key: budgets[key] for key in budgets if key != "stdev"})
    with np.errstate(all="ignore"):
        ratio = np.where(result["mean"] == 0, np.nan, stdev / result["mean"])
    result.update(CV=ratio, stdev=stdev, names=names)
