"""Main effects from any points and their outputs."""

from typing import Any, Literal

import numpy as np

from .._arrays import Problem, Seed, any_along
from .._messages import listed, quoted, warn
from ..data.goodness_of_fit import goodness_of_fit
from ..data.outputs import standardise
from ..data.runs import read_runs
from ..data.selection import check_count
from ..domain.rounding import beyond_rounding
from ..drawing.sampler import steady_sampler
from ..estimators.estimate import Estimate
from ..estimators.given_data import given_data_main_effects
from ..results.reporter import Reporter, deliver
from ._shared import by_column

__all__ = ["analyze"]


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
) -> Any:
    """Main effects by double loop reordering, under the law that X follows.

    X may come from `sample.feasible` or from anywhere else, in any order and with
    tied values. The intervals treat distinct points as independent.

    Parameters
    ----------
    problem : dict
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    nan_policy, where, num_resamples, conf_level, print_to_console, seed
        As for `analyze.sobol`.

    Returns
    -------
    Result or dict of Result
        With the keys ``S1`` and ``S1_conf``.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> problem["constraints"] = "a + b >= 1"
    >>> X = feasible.sample(problem, 8192, seed=1)
    >>> analyze(problem, X, X[:, 0] * X[:, 1])["S1"].round(2)
    array([0.26, 0.26])
    """
    runs = read_runs(problem, X, Y, where)
    domain = runs.domain
    if (several := domain.groups.sum(axis=1) > 1).any():
        names = listed(quoted(domain.group_names[i]) for i in np.flatnonzero(several))
        raise ValueError(
            f"dlr sorts the runs by one input at a time, so it has no main effect for "
            f"a group of several ({names}). Use the sobol method, or drop the groups."
        )
    reporter = Reporter(domain, len(runs.X), num_resamples, conf_level, seed)
    kept = runs.kept(nan_policy)
    if outside := beyond_rounding(domain, runs.X, among=any_along(kept, 1)):
        if domain.constrained:
            raise ValueError(
                f"X lies outside the domain: {outside} Leave those rows out, with "
                "where= or beforehand, or correct the problem."
            )
        warn(
            f"X lies outside the bounds: {outside} The indices are those of X as it is."
        )
    acceptance = goodness_of_fit(steady_sampler(domain)).acceptance

    results = {}
    for name, values, rows in zip(runs.outputs, runs.Y.T, kept.T):
        count, share, exclusion = int(rows.sum()), float(rows.mean()), None
        if share < 1 or count < 10:
            check_count(count, "runs")
        if share < 1:
            effects = given_data_main_effects(runs.X, rows - share) * domain.varying
            exclusion = reporter.exclusion(effects, len(rows), share)
        output = standardise(values[rows], name)
        if output.constant:
            main = Estimate.undefined(domain.size)
        else:
            main = given_data_main_effects(runs.X[rows], output.values) * domain.varying
        results[name] = reporter.result(
            {"S1": main},
            count,
            acceptance=acceptance * share,
            share_kept=share,
            exclusion=exclusion,
            **output.facts(float(output.values.var())),
        )
    return deliver(results, print_to_console)
