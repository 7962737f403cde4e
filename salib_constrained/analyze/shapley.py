"""Shapley effects on the domain."""

from typing import Any

import numpy as np

from .._arrays import Problem, Seed
from .._messages import warn
from ..designs.chains import recognise_chains
from ..domain.agreement import survey
from ..domain.problem import build_domain
from ..estimators.estimate import Estimate
from ..estimators.shapley import shapley_variances
from ._data import check_feasible, check_finite, read_runs
from ._report import Reporter, deliver, standardise, steady_sampler, undefined

__all__ = ["analyze"]


def analyze(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Each input's, or group's, fair share of the variance, from `sample.shapley`.

    Parameters
    ----------
    problem : dict
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    num_resamples, conf_level, print_to_console, seed
        As for `analyze.sobol`.

    Returns
    -------
    Result or dict of Result
        With ``shapley_normalized``, which sums to 1, ``shapley``, which sums to
        the variance, and their ``_conf`` keys.

    Examples
    --------
    >>> from salib_constrained.sample import shapley
    >>> problem = {"names": ["a", "b", "c"], "bounds": [[0, 1]] * 3}
    >>> problem["constraints"] = "a + b + c == 1"
    >>> X = shapley.sample(problem, 4096, seed=1)
    >>> analyze(problem, X, X[:, 0])["shapley_normalized"].round(1)
    array([0.6, 0.2, 0.2])
    """
    domain = build_domain(problem)
    runs = read_runs(problem, domain, X, Y)
    reporter = Reporter(domain, len(runs.X), num_resamples, conf_level, seed)
    chains = recognise_chains(runs.X, domain)
    if chains is None or len(chains.orders) < 2:
        raise ValueError(
            "X is not a shapley sample of this problem with N of 2 or more. It is "
            "shuffled, cut, or from another sampler (SALib's among them), or had other "
            "groups or equalities. Pass X as salib_constrained's sample.shapley "
            "returned it."
        )
    check_finite(runs)
    check_feasible(domain, runs.X)
    rows = chains.rows
    found = survey(steady_sampler(domain), runs.X[rows[:, 0]], len(rows))
    if found.mismatch:
        warn(f"{found.mismatch} The effects are those of the domain that X came from.")
    # A group that cannot vary picks the zero at the end.
    picks = np.full(len(domain.groups), -1)
    picks[chains.players] = range(len(chains.players))

    results = {}
    for name, outputs in zip(runs.outputs, runs.Y.T):
        output, effects = standardise(outputs, name), undefined(len(picks))
        if not output.constant:
            shares = shapley_variances(output.values[rows], chains.orders)
            effects = Estimate.join([shares, Estimate.of(0.0)])[picks]
        variances = effects * (output.scale * output.scale)
        results[name] = reporter.result(
            {"shapley_normalized": effects / effects.total(), "shapley": variances},
            len(rows),
            mean=output.mean,
            variance=float(np.nansum(variances.value)),
            acceptance=found.acceptance,
        )
    return deliver(results, print_to_console)
