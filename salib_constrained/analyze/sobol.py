"""Sobol' indices from the default design, or from a sample of SALib's."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

from .._classical.order_check import check_order
from .._classical.sobol import SobolStudy
from .._data.runs import read_runs
from .._estimator.analysis import each_output
from .._results.builder import Reporter, deliver
from .._utils.arguments import in_salibs_order, whole_number
from .._utils.arrays import Problem, Seed
from ._shared import by_column

__all__ = ["analyze"]


@in_salibs_order(
    3,
    "calc_second_order",
    "num_resamples",
    "conf_level",
    "print_to_console",
    "parallel",
    "n_processors",
    "keep_resamples",
    "seed",
)
@by_column
def analyze(
    problem: Problem,
    X: Any = None,
    Y: Any = None,
    *,
    calc_second_order: bool = False,
    control_variate: bool | Literal["auto"] = "auto",
    nan_policy: Literal["raise", "omit"] = "raise",
    where: Any = None,
    num_resamples: int = 100,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    keep_resamples: bool = False,
    parallel: bool = False,
    n_processors: int | None = None,
    seed: Seed = None,
) -> Any:
    """Estimate first-order and total Sobol' indices from a design of pairs.

    X comes from `sample.sobol.sample`, or from SALib's ``sobol`` or ``saltelli``
    sampler. In a sample of SALib's, the rows that break the constraints are excluded.
    Replicated rows measure the model's noise.

    Parameters
    ----------
    problem : dict
        The problem that X was sampled from.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like, DataFrame or dict of shape (rows,) or (rows, outputs)
        The outputs of the runs.
    calc_second_order : bool, default False
        Whether to add ``S2``. X must have been sampled with the same setting.
    control_variate : {"auto", True, False}, default "auto"
        Whether to reduce the sampling error with a surrogate that is fitted to these
        runs. "auto" does so if the surrogate predicts well. True does so whenever it is
        possible, and warns otherwise.
    nan_policy : {"raise", "omit"}, default "raise"
        With "omit", the result refers to the part of the domain where Y is finite.
    where : str or array_like of bool, optional
        A further restriction of the domain: a mask over the rows, or a condition on the
        inputs and outputs such as ``"Y >= 0.5"``.
    num_resamples : int, default 100
        The number of resamples that `keep_resamples` adds. The intervals do not use
        them.
    conf_level : float, default 0.95
        The confidence level of the intervals.
    print_to_console : bool, default False
        Whether to print the result.
    keep_resamples : bool, default False
        Whether to add resampled indices as ``S1_conf_all`` and ``ST_conf_all``.
    parallel : bool, default False
        Whether to analyze several outputs at once, in threads.
    n_processors : int, optional
        The number of those threads.
    seed : int or numpy.random.Generator, optional
        The seed of the resamples. Neither the indices nor their intervals depend on it.

    Returns
    -------
    Result or Results
        A SALib ``ResultDict`` with ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``. For
        several outputs, there is one under each output's name.

    Notes
    -----
    The indices are those of the distribution restricted to the domain [1]_. ST is half
    the mean squared difference within pairs of runs [2]_, over the variance. S1 comes
    from double loop reordering, which sorts the runs by one input.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.
    .. [2] Jansen (1999). Analysis of variance designs for model output. Computer
       Physics Communications 117.

    Examples
    --------
    >>> from salib_constrained.sample import sobol as sobol_sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> problem["constraints"] = "a + b >= 1"
    >>> X = sobol_sample.sample(problem, 256, seed=1)
    >>> Si = analyze(problem, X, X[:, 0] * X[:, 1])
    >>> Si["S1"].round(2), Si["ST"].round(2)
    (array([0.26, 0.26]), array([0.74, 0.74]))
    """
    runs = read_runs(problem, X, Y, where)
    reporter = Reporter(
        runs.domain, len(runs.X), num_resamples, conf_level, seed, keep_resamples
    )
    study = SobolStudy(runs, bool(calc_second_order), control_variate, nan_policy)
    runs, kept = study.runs, study.kept
    threads = (
        None if n_processors is None else whole_number(n_processors, "n_processors")
    )
    with ThreadPoolExecutor(threads) as pool:
        map_tasks = pool.map if parallel else map
        results = each_output(
            runs, kept, lambda some: study.results(reporter, some, map_tasks)
        )
    check_order(runs, kept, study.single_pairs, len(study.blocks.layout))
    study.control.keep(results)
    return deliver(results, print_to_console)
