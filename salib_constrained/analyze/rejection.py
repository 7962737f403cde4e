"""The acceptance-rejection estimators of Kucherenko et al. (2017, section 3.3)."""

from typing import Any, Literal

from .._classical.acceptance_rejection import rejection_indices
from .._data.runs import read_runs
from .._results.builder import Reporter, deliver
from .._utils.arguments import whole_number
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


@by_column
def analyze(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    main_effects: Literal["dlr", "modified"] = "dlr",
    num_bins: int | None = None,
    num_auxiliary: int = 64,
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Seed = None,
) -> Any:
    """Estimate first-order and total indices by acceptance-rejection.

    X comes from `sample.rejection.sample`. The equation numbers are those of [1]_.

    Parameters
    ----------
    problem : dict
        The problem that X was sampled from.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows,) or (rows, outputs)
        The outputs of the runs.
    main_effects : {"dlr", "modified"}, default "dlr"
        The estimator of S1: double loop reordering over all rows (eq. 35), or the
        modified formula (eq. 36). A group of several inputs always takes the latter.
    num_bins : int, optional
        The number of bins for double loop reordering. The default is the square root of
        the number of accepted proposals.
    num_auxiliary : int, default 64
        The number of constraint evaluations for each marginal density (eq. 38). For one
        input under linear constraints, the exact value is used instead.
    num_resamples : int, default 100
        Accepted as in SALib. The intervals need no resamples.
    conf_level : float, default 0.95
        The confidence level of the intervals.
    print_to_console : bool, default False
        Whether to print the result.
    seed : int or numpy.random.Generator, optional
        Accepted by every analyzer. Neither the indices nor their intervals depend on
        it.

    Returns
    -------
    Result or Results
        The indices, under the keys ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.

    Examples
    --------
    >>> from salib_constrained.sample import rejection
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> problem["constraints"] = "a + b >= 1"
    >>> X = rejection.sample(problem, 2**15, seed=1)
    >>> analyze(problem, X, X[:, 0] * X[:, 1])["ST"].round(2)
    array([0.74, 0.74])
    """
    if main_effects not in ("dlr", "modified"):
        raise ValueError(
            f'main_effects must be "dlr" or "modified", not {main_effects!r}.'
        )
    auxiliary = whole_number(num_auxiliary, "num_auxiliary")
    runs = read_runs(problem, X, Y)
    reporter = Reporter(runs.domain, len(runs.X), num_resamples, conf_level, seed)
    results = rejection_indices(runs, reporter, main_effects, num_bins, auxiliary)
    return deliver(results, print_to_console)
