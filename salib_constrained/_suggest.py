"""`suggest`: the runs to make next, from the runs so far."""

from collections.abc import Sized
from typing import Any, Literal

from ._adaptive.batch import next_rows
from ._adaptive.stopping_rule import Goal
from ._adaptive.waves import stopping_rule
from ._answers.outcome import check_outcome
from ._data.observations import check_observed
from ._data.runs import read_runs
from ._data.selection import check_where
from ._domain.problem import build_domain
from ._sampling.sequences import entropy_of
from ._utils.arrays import Floats, Problem, Seed
from ._utils.labels import input_table
from ._utils.messages import warn


def suggest(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    tolerance: float = 0.02,
    seed: Seed = None,
    min_runs: int | None = None,
    replicates: int = 1,
    shapley: bool = False,
    calc_second_order: bool = False,
    nan_policy: Literal["raise", "omit", "pending"] = "raise",
    where: str | None = None,
    conf_level: float = 0.95,
    outcome: str | None = None,
    observed: Any = None,
) -> Floats:
    """The rows to run next, or none if every index is known to within `tolerance`.

    Run the model on them wherever you like, add them to X and their outputs to Y, and
    ask again. When no rows come back, `analyze.surrogate` gives the indices. Nothing is
    remembered between calls, so the runs may come from anywhere and in any order.

    Parameters
    ----------
    problem : dict
    X, Y : array or DataFrame, optional
        All runs so far, with NaN in Y for those that failed or are pending. Without
        them, it returns the first batch.
    tolerance, seed, min_runs, replicates
        As for `run`.
    shapley, calc_second_order, nan_policy, where, conf_level, outcome
        As for `analyze.surrogate`.
    observed : dict, optional
        As for `run`. The rows are then the next wave of a calibration.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)
        It also has no rows if more runs would not help, or if the pending ones should
        be run first. A warning then says so.

    Examples
    --------
    >>> from salib_constrained.test_functions import soil
    >>> X = suggest(soil.problem(), tolerance=0.05, seed=1)
    >>> len(X), len(suggest(soil.problem(), X, soil.evaluate(X), tolerance=0.05))
    (59, 0)
    """
    goal = Goal.checked(
        tolerance,
        min_runs,
        replicates,
        conf_level=conf_level,
        nan_policy=nan_policy,
        calc_second_order=bool(calc_second_order),
        shapley=bool(shapley),
        outcome=outcome,
    )
    domain, entropy, runs = build_domain(problem), entropy_of(seed), None
    if (X is None) != (Y is None):
        raise ValueError("suggest needs both X and Y, or neither for the first batch.")
    observed = check_observed(observed, problem.get("outputs"))
    X = input_table(X, domain.names)
    if X is None or (isinstance(X, Sized) and not len(X)):
        check_where(where, domain, problem.get("outputs"))
        check_outcome(outcome, domain, problem.get("outputs"))
    else:
        runs = read_runs(problem, X, Y, where, domain=domain, observed=observed)
    rule = stopping_rule(domain, runs, goal, bool(observed))
    if rule.obstacle:
        warn(f"More runs would not help. {rule.obstacle}")
    for remark in rule.notices:
        warn(remark)
    return next_rows(rule, entropy)
