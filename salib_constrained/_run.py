"""`run`: sample, run and analyze in batches, until the indices are precise enough."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np

from ._arrays import Floats, Problem, Seed, any_along, read_only
from ._limits import whole_number
from ._messages import progress_bar, warn
from ._tables import with_columns
from .analyze import surrogate
from .data.runs import Runs, check_policy, read_runs
from .data.selection import TooFewRunsError, check_where
from .domain.domain import Domain
from .domain.problem import build_domain
from .files.text import FilePath
from .results.reporter import check_level
from .results.several import by_output
from .runs.chunk import Model
from .runs.job import Job, Settings
from .runs.models.by_name import Inputs
from .runs.plan import Plan
from .studies.stopping import Outlook, widest
from .studies.surrogate import fewest_runs

# An output that has not varied by this many runs is taken to be constant.
_PATIENCE = 500


@dataclass(frozen=True, eq=False)
class Study:
    """What `run` returns.

    Attributes
    ----------
    result : Result or Results
        That of `analyze.surrogate` on all the runs.
    X, Y : numpy.ndarray
        Every run, in the order in which they were asked for.
    converged : bool
        Whether every interval's half-width is within the tolerance.
    """

    result: Any
    X: Floats = field(repr=False)
    Y: Floats = field(repr=False)
    converged: bool


def run(
    problem: Problem,
    model: Model,
    *,
    tolerance: float = 0.02,
    max_runs: int = 10_000,
    seed: Seed = None,
    shapley: bool = False,
    calc_second_order: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    where: str | None = None,
    conf_level: float = 0.95,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    jobs: int = 1,
    vectorized: bool | None = None,
    on_error: Literal["raise", "nan"] = "raise",
    chunk_size: int | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
    retry_failed: bool = False,
) -> Study:
    """Run a model in batches until every index is known to within `tolerance`.

    It starts with feasible points and a surrogate, and turns to resamples where the
    fit stops improving. Every run counts in the result.

    Parameters
    ----------
    problem : dict
    model : callable or Program
        As for `evaluate`.
    tolerance : float
        The largest half-width of any interval.
    max_runs : int
        Here it returns what it has, with a warning that says how many more it needs.
    seed : int or numpy.random.Generator, optional
    shapley, calc_second_order, nan_policy, where, conf_level
        As for `analyze.surrogate`; `where` is text. ``on_error="nan"`` implies
        ``nan_policy="omit"``.
    checkpoint : str or Path, optional
        As for `evaluate`. It also serves a tighter tolerance or more `max_runs`.
    executor, jobs, vectorized, on_error, chunk_size, progress, timeout, retry_failed
        As for `evaluate`.

    Returns
    -------
    Study
        If an error ends it after some runs, the error has them as ``X`` and ``Y``.

    Examples
    --------
    >>> from salib_constrained.test_functions import soil
    >>> study = run(soil.problem(), soil.evaluate, tolerance=0.01, seed=1)
    >>> study.converged, len(study.X), study.result["ST"].round(2)
    (True, 48, array([0.85, 0.48, 0.05]))
    """
    settings = Settings(
        executor,
        checkpoint,
        jobs,
        vectorized,
        on_error,
        chunk_size,
        timeout,
        retry_failed,
    )
    options = {
        "shapley": shapley,
        "calc_second_order": calc_second_order,
        "nan_policy": nan_policy or ("omit" if on_error == "nan" else "raise"),
        "where": where,
        "conf_level": conf_level,
    }
    domain = build_domain(problem)
    named = problem.get("outputs")
    named = [named] if isinstance(named, str) else named
    check_where(where, domain, named)

    def read(X: Floats, Y: Floats) -> Runs:
        return read_runs(problem, X, Y, where, domain=domain)

    return until_precise(
        domain, model, read, tolerance, max_runs, seed, settings, options, progress
    )


def until_precise(
    domain: Domain,
    model: Model,
    read: Callable[[Floats, Floats], Runs],
    tolerance: float,
    max_runs: int,
    seed: Seed,
    settings: Settings,
    options: dict[str, Any],
    progress: bool | None = None,
) -> Study:
    """`read` is the door for X and Y, and `options` go to `analyze.surrogate`."""
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise ValueError(
            f"tolerance must lie between 0 and 1, as in 0.02, not {tolerance!r}."
        )
    max_runs = whole_number(max_runs, "max_runs", fewest_runs(domain))
    check_level(options.get("conf_level", 0.95))
    check_policy(options.get("nan_policy", "raise"))
    job = Job(model, Inputs(domain.names, domain.marginals), domain.size, settings)
    with job, progress_bar("Running", None, "runs", progress) as bar:
        job.ledger.advance = bar.update
        plan = Plan(domain, seed, job.log, max_runs)
        while True:
            try:
                Y = with_columns(job.outputs(plan.X), job.ledger.names)
                runs = read(plan.X, Y)
                last = len(plan.X) >= max_runs
                result, said = _analysis(runs, options, last)
            except BaseException as error:
                vars(error).update(X=plan.X, Y=job.ledger.values)
                raise
            results = by_output(result) if result is not None else {}
            width = widest(results)
            bar.set_postfix_str(f"widest interval +/- {width:.3g}")
            constant = bool(results) and width == np.inf and len(plan.X) >= _PATIENCE
            outlook = Outlook(plan.stages, results, tolerance, plan.movable)
            if width <= tolerance or last or constant:
                break
            plan.extend(outlook, any_along(runs.kept("omit"), 1))
    job.ledger.warn()
    for message in said:
        warn(message)
    if tolerance < width < np.inf:
        warn(
            f"After {len(plan.X):,} runs the widest interval is +/- {width:.3g}, "
            f"above the tolerance of {tolerance:g}. "
            f"About {_rounded(outlook.remaining):,} more runs are needed. Raise "
            "max_runs (--max-runs); with a checkpoint, no run is repeated."
        )
    return Study(result, read_only(plan.X), read_only(Y), bool(width <= tolerance))


def _analysis(runs: Runs, options: dict[str, Any], last: bool) -> tuple[Any, list[str]]:
    """The result, and its warnings, which only the last batch's should give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            result = surrogate.analyze({}, runs, **options)
        except TooFewRunsError:
            if last:
                raise
            result = None
    return result, [
        str(each.message) for each in caught if each.category is UserWarning
    ]


def _rounded(count: int) -> int:
    return int(float(f"{count:.2g}"))
