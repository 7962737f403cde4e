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
    """The expected value of perfect information, about each input or group and all.

    That is how much better the choice would turn out on average, if they were known
    before it is made. It is found through a surrogate of the options' differences.

    Parameters
    ----------
    problem, X
        As for `analyze.surrogate`.
    Y : array or DataFrame of shape (rows, options)
        The value of each option in each run, all in the same units. Outputs that are
        `observed` are no options.
    best : {"max", "min"}
        Whether Y is a benefit or a cost.
    nan_policy : {"raise", "omit", "pending"}
        As for `analyze.surrogate`. A run that lacks any option lacks them all.
    regressor, where, weights, observed, conf_level, print_to_console, seed
        As for `analyze.surrogate`.

    Returns
    -------
    Result
        With the keys ``EVPPI`` and ``EVPPI_conf``, in the units of Y, and the
        attributes ``EVPI``, ``best`` and ``options``.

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
