"""`run`: sample, run and analyze in batches, until the indices are precise enough."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ._adaptive.batch import next_rows
from ._adaptive.stopping_rule import Goal, StoppingRule
from ._adaptive.waves import stopping_rule
from ._answers.outcome import check_outcome
from ._data.observations import check_observed
from ._data.runs import Runs, check_policy, joined, read_runs, rescued
from ._data.selection import check_where
from ._domain.domain import Domain
from ._domain.problem import build_domain
from ._execution.chunk import Model
from ._execution.job import Job, Settings
from ._execution.ledger import ModelError, Plan
from ._execution.models.callables import Inputs
from ._files.text import FilePath
from ._results.builder import deliver, sign
from ._surrogate.layout import FEWEST_RUNS
from ._utils.arguments import whole_number
from ._utils.arrays import Floats, Problem, Seed, read_only
from ._utils.messages import progress_bar, warn, warnings_given, warnings_silenced


@dataclass(frozen=True, eq=False)
class Study:
    """What `run` returns.

    Attributes
    ----------
    result : Result or Results
        That of `analyze.surrogate` on all the runs.
    X, Y : numpy.ndarray
        Every run, in the order in which they were asked for, after those of `start`.
    converged : bool
        Whether it stopped because the tolerance was met.
    """

    result: Any
    X: Floats = field(repr=False)
    Y: Floats = field(repr=False)
    converged: bool

    def _repr_html_(self) -> str:
        verdict = "met" if self.converged else "did not meet"
        line = f"<p>{len(self.X):,} runs {verdict} the tolerance.</p>"
        return line + str(self.result._repr_html_())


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
    min_runs: int | None = None,
    start: tuple[Any, Any] | None = None,
    replicates: int = 1,
    outcome: str | None = None,
    observed: Any = None,
) -> Study:
    """Run a model in batches until every index is known to within `tolerance`.

    It is `suggest` and `evaluate` in a loop. Every run counts in the result.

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
        It fixes the rows, and the seeds of a model that takes one.
    min_runs : int, optional
        It does not stop before so many distinct points. By default they are enough to
        have met any region whose probability is the tolerance: 149 for 0.02.
    start : (X, Y), optional
        Finished runs of any design, to go on from. They count towards `max_runs`.
    replicates : int
        Run each point so many times, for a model with random noise. The tolerance then
        applies to ``result.of_mean``.
    outcome : str, optional
        As for `analyze.surrogate`. The tolerance then applies to its indices, and runs
        are placed where it is in doubt.
    observed : dict, optional
        As for `analyze.surrogate`. Runs are then made in waves that close in on the
        observations. The tolerance applies to the indices of the other outputs, and to
        the inputs' quantiles as a share of their stated range. `min_runs` counts the
        runs in the calibrated region.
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
    >>> study = run(soil.problem(), soil.evaluate, seed=1)
    >>> study.converged, len(study.X), study.result["ST"].round(2)
    (True, 149, array([0.85, 0.48, 0.05]))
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
    domain = build_domain(problem)
    check_policy(nan_policy or "raise")
    max_runs = whole_number(max_runs, "max_runs", FEWEST_RUNS)
    goal = Goal.checked(
        tolerance,
        min_runs,
        replicates,
        max_runs,
        conf_level=conf_level,
        nan_policy=nan_policy or ("omit" if on_error == "nan" else "raise"),
        calc_second_order=bool(calc_second_order),
        shapley=bool(shapley),
        outcome=outcome,
    )
    check_where(where, domain, problem.get("outputs"))
    check_outcome(outcome, domain, problem.get("outputs"))
    observed = check_observed(observed, problem.get("outputs"))

    def read(X: Floats, Y: Floats) -> Runs:
        return read_runs(problem, X, Y, where, domain=domain, observed=observed)

    if start is not None and not (isinstance(start, tuple | list) and len(start) == 2):
        raise ValueError("start must be the pair (X, Y) of the runs so far.")
    earlier = None if start is None else read_runs(problem, *start, domain=domain)
    with warnings_given() as said:
        study = until_precise(
            domain, model, read, goal, seed, settings, earlier, progress, bool(observed)
        )
    sign(
        study.result,
        said,
        "run",
        vars(goal) | {"where": where, "observed": observed, "seed": seed},
    )
    return study


def until_precise(
    domain: Domain,
    model: Model,
    read: Callable[[Floats, Floats], Runs],
    goal: Goal,
    seed: Seed,
    settings: Settings,
    earlier: Runs | None = None,
    progress: bool | None = None,
    calibrated: bool = False,
) -> Study:
    """Run batches after the `earlier` runs, until the goal is met or out of reach.

    `read` checks X and Y. If the study is `calibrated`, it attaches the observations.
    """
    job = Job(model, Inputs(domain.names, domain.marginals), domain.size, settings)
    had = np.empty((0, domain.size)) if earlier is None else earlier.X
    with job, progress_bar("Running", None, "runs", progress) as bar:
        job.ledger.advance = bar.update
        plan = Plan(domain, seed, job.log)
        job.follow(had, plan.entropy)
        while True:
            X, Y = np.vstack([had, plan.X]), None
            try:
                if (
                    calibrated
                    and not earlier
                    and len(plan.X)
                    and not len(job.ledger.done)
                ):
                    _check_first_run(job, plan.X[:1], read)
                outputs = job.outputs(plan.X) if len(plan.X) else None
                Y = joined(earlier, outputs)
                runs = None if Y is None else read(X, Y)
                rule = stopping_rule(domain, runs, goal, calibrated)
                if not len(rows := next_rows(rule, plan.entropy)):
                    result = deliver(rule.analysis(), False)
                    break
            except BaseException as error:
                Y = rescued(earlier, job.ledger.outputs, len(plan.X))
                vars(error).update(X=X, Y=Y)
                raise
            bar.total = len(plan.X) + max(rule.remaining, len(rows))
            bar.set_postfix_str(rule.status())
            plan.extend(rows)
        bar.total = len(plan.X)
        bar.set_postfix_str(rule.status())
    job.warn()
    _warn(rule)
    assert Y is not None
    return Study(result, read_only(X), read_only(Y), rule.met)


def _check_first_run(
    job: Job, first: Floats, read: Callable[[Floats, Floats], Runs]
) -> None:
    """Make one run alone, which shows whether the observations fit the outputs."""
    try:
        outputs = job.outputs(first)
    except ModelError:  # The whole batch reports the failure, or goes on without it.
        return
    with warnings_silenced():
        read(first, outputs)


def _warn(last: StoppingRule) -> None:
    for message in filter(None, [*last.remarks, last.noise_remark]):
        warn(message)
    if not last.met and last.widest < np.inf:
        more = (
            f"About {last.remaining:,} more runs are needed. Raise max_runs "
            "(--max-runs); with a checkpoint or with start=, no run is repeated."
        )
        few = (
            f" It takes {last.goal.min_runs:,} runs{last.counted_where} (min_runs) not "
            "to miss a small region in which the model is different."
        )
        tolerance = f"the tolerance of {last.goal.tolerance:g}"
        state = f"which misses {tolerance}."
        if last.widest <= last.goal.tolerance:
            state = (
                f"which is within {tolerance}."
                + " But so narrowly that it may be luck." * (not last.n_missing)
            )
        warn(
            f"After {last.count:,} runs the widest interval is +/- {last.widest:.3g}, "
            f"{state}{few * bool(last.n_missing)} {last.obstacle or more}"
        )
