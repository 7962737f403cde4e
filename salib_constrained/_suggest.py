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
    """Choose the rows to run next, or none if the tolerance is met.

    Run the model on them wherever you like, append them to X and their outputs to Y,
    and call this again. When it returns no rows, `analyze.surrogate.analyze` gives the
    indices. Nothing is stored between calls, so the runs may come from any source and
    in any order.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    X : array_like or DataFrame of shape (rows, inputs), optional
        The inputs of all runs so far. Without them, the first batch is returned.
    Y : array_like, DataFrame or dict, optional
        Their outputs, with NaN for runs that failed or are pending.
    tolerance : float, default 0.02
        The largest acceptable half-width of any interval.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    min_runs : int, optional
        The least number of distinct points. The default is enough to sample, at the
        confidence level, any region whose probability is the tolerance: 149 for 0.02.
    replicates : int, default 1
        The number of runs at each point, for a model with random noise. The tolerance
        then applies to ``result.of_mean``.
    shapley : bool, default False
        Whether to add Shapley effects, under the keys of `analyze.shapley.analyze`.
    calc_second_order : bool, default False
        Whether to add the second-order indices ``S2``.
    nan_policy : {"raise", "omit", "pending"}, default "raise"
        How to treat rows without an output. With "omit" they are failed runs, and the
        result refers to the part of the domain where the model works. With "pending"
        they are still to be run, and the domain stays whole.
    where : str, optional
        A condition on the inputs and outputs that restricts the domain, such as ``"Y >=
        0.5"``.
    conf_level : float, default 0.95
        The confidence level of the intervals.
    outcome : str, optional
        A condition such as ``"stress > 200"``. The tolerance then applies to its
        indices, and runs are placed where it is uncertain.
    observed : dict, optional
        Observations, as for `analyze.surrogate.analyze`. Runs are then placed in waves
        that approach the matching region. The tolerance applies to the indices of the
        other outputs, and to the inputs' quantiles as a share of their stated range.
        `min_runs` counts the runs in the calibrated region.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)
        The next rows. It also has no rows if more runs would not help, or if the
        pending ones should be run first, and a warning then says so.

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
