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
    """Main and total effects on the domain.

    X comes from `sample.sobol`, or from SALib's `sobol` or `saltelli` sampler.
    In a sample of SALib's, rows that break the constraints are left out.
    Rows that repeat are replicates, which measure the model's noise.

    Parameters
    ----------
    problem : dict
        The problem that X was sampled from.
    X : array or DataFrame of shape (rows, inputs)
    Y : array or DataFrame of shape (rows,) or (rows, outputs)
    calc_second_order : bool
        Add ``S2``. X must have been sampled with the same setting.
    control_variate : "auto", True or False
        Lessen the noise with a surrogate fitted to these runs. "auto" does so if
        the surrogate predicts well; True does so whenever possible, or warns.
    nan_policy : "raise" or "omit"
        With "omit", the indices are those of the part of the domain where Y is
        finite.
    where : str or array of bool, optional
        Restrict the domain further, by a mask over the rows or by text over the
        input and output names, such as ``"Y >= 0.5"``.
    num_resamples : int
        How many resamples `keep_resamples` adds. The intervals do not use them.
    conf_level : float
    print_to_console : bool
    keep_resamples : bool
        Add resampled indices as ``S1_conf_all`` and ``ST_conf_all``.
    parallel : bool
        Analyze several outputs at once, in `n_processors` threads.
    n_processors : int, optional
    seed : int or numpy.random.Generator, optional
        For those resamples. Neither indices nor intervals depend on it.

    Returns
    -------
    Result or Results
        A SALib ``ResultDict`` with ``S1``, ``S1_conf``, ``ST`` and ``ST_conf``;
        for several outputs, one for each output's name.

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
