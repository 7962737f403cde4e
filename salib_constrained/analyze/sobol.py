"""Sobol' indices from the default design, or from a sample of SALib's."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np

from .._arrays import Bools, Floats, Problem, Seed
from .._limits import whole_number
from .._messages import quoted, warn
from ..domain.problem import build_domain
from ..results.result import Result
from ._columns import Kept, column_of
from ._control import Control, Findings
from ._data import read_runs
from ._report import Reporter, deliver, standardise, undefined
from ._selection import kept_rows
from ._study import Study
from ._surrogates import Setting

__all__ = ["analyze"]

_between_columns: Kept[Control] = Kept()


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
        Bootstrap replicates. They are balanced, so from 8 on neither their number
        nor the seed changes the width of an interval.
    conf_level : float
    print_to_console : bool
    keep_resamples : bool
        Add the replicates as ``S1_conf_all`` and ``ST_conf_all``.
    parallel : bool
        Analyze several outputs at once, in `n_processors` threads.
    n_processors : int, optional
    seed : int or numpy.random.Generator, optional
        For the bootstrap. The indices do not depend on it.

    Returns
    -------
    Result or dict of Result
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
    setting = Setting.of(control_variate)
    domain, column = build_domain(problem), column_of(problem, X, Y)
    spec: Any = problem
    runs = read_runs(problem, domain, X, Y if column is None else spec.results)
    reporter = Reporter(domain, len(runs.X), num_resamples, conf_level, seed)

    def prepare() -> Control:
        return Control(Study(domain, runs.X, bool(calc_second_order)))

    if column is None:
        control, columns = prepare(), list(range(len(runs.outputs)))
    else:
        control = _between_columns.get(spec, column, calc_second_order, prepare)
        columns = [column]
    kept = kept_rows(domain, runs, nan_policy, where, control.study.feasible)

    def one(column: int) -> Result:
        return _one_output(
            control,
            reporter,
            runs.Y[:, column],
            runs.outputs[column],
            kept[:, column],
            setting,
            keep_resamples,
        )

    if parallel:
        threads = (
            None if n_processors is None else whole_number(n_processors, "n_processors")
        )
        with ThreadPoolExecutor(threads) as pool:
            results = list(pool.map(one, columns))
    else:
        results = list(map(one, columns))
    return deliver(
        dict(zip((runs.outputs[c] for c in columns), results)), print_to_console
    )


def _one_output(
    control: Control,
    reporter: Reporter,
    outputs: Floats,
    name: str,
    kept: Bools,
    setting: Setting,
    keep_resamples: bool,
) -> Result:
    study, whole = control.study, bool(kept.all())
    count, share = len(study.blocks), float(kept.mean())
    estimator = study.estimator(kept)
    output = standardise(outputs, name, None if whole else kept)
    values = output.values.reshape(count, -1)
    if output.constant:
        found = Findings(undefined(study.questions.ratios), 0.0)
    else:
        _warn_if_one_point_rules(values, name)
        found = control.findings(estimator, values, setting)
    exclusion = None
    if not whole:
        exclusion = reporter.exclusion(study.exclusion(kept), count, share)
    return reporter.result(
        study.questions.indices(found.ratios),
        count,
        keep_resamples=keep_resamples,
        cut=not whole or bool(study.survey.mismatch),
        mean=output.mean + output.scale * found.shift,
        variance=found.variance * output.scale * output.scale,
        acceptance=study.survey.acceptance * share,
        share_kept=share,
        exclusion=exclusion,
        control_variate=found.used,
        surrogate_r2=found.r2,
    )


def _warn_if_one_point_rules(values: Floats, name: str) -> None:
    squares = np.einsum("ij,ij->i", values, values)
    if np.count_nonzero(squares) >= 64 and squares.max() > 0.5 * squares.sum():
        row = squares.argmax() * values.shape[1] + 1
        warn(
            f"One point and its resamples (from row {row}) "
            f"hold over half the variance of {quoted(name)}, so the indices and "
            "intervals cannot be trusted. Check that run, raise N, or analyze the "
            "logarithm."
        )
