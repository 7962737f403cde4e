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
from ._results.indices import amend_procedure
from ._results.multi_output import by_output
from ._results.procedure import Stopping
from ._surrogate.layout import FEWEST_RUNS
from ._utils.arguments import whole_number
from ._utils.arrays import Floats, Problem, Seed, read_only
from ._utils.messages import progress_bar, warn, warnings_given, warnings_silenced


@dataclass(frozen=True, eq=False)
class Study:
    """The runs and the result that `run` returns.

    Attributes
    ----------
    result : Result or Results
        The result of `analyze.surrogate.analyze` on all the runs.
    X, Y : numpy.ndarray
        The inputs and outputs of all runs, in the order in which they were requested,
        after those of ``start``.
    converged : bool
        Whether the study stopped because it met the tolerance.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> study = run(problem, lambda X: X @ [1, 2], tolerance=0.1, seed=1)
    >>> study.converged, study.X.shape
    (True, (48, 2))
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
    """Run a model in batches until every index is known to within a tolerance.

    This calls `suggest` and `evaluate` in turn, and every run contributes to the
    result.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    model : callable or Program
        A function of the whole array, of one row, or of the inputs by name. It returns
        a number or a row of numbers for each run. The names in a dict or a DataFrame
        that it returns are kept. If it has a parameter ``seed`` without a default, each
        run gets its own integer.
    tolerance : float, default 0.02
        The largest acceptable half-width of any interval.
    max_runs : int, default 10000
        The number of runs at which the study ends in any case. A warning then says how
        many more it needs.
    seed : int or numpy.random.Generator, optional
        It determines the rows, and the seeds of a model that takes one.
    shapley : bool, default False
        Whether to add Shapley effects, under the keys of `analyze.shapley.analyze`.
    calc_second_order : bool, default False
        Whether to add the second-order indices ``S2``.
    nan_policy : {"raise", "omit"}, optional
        With "omit", the result refers to the part of the domain where the model works.
        The default is "omit" with ``on_error="nan"``, and "raise" otherwise.
    where : str, optional
        A condition on the inputs and outputs that restricts the domain, such as ``"Y >=
        0.5"``.
    conf_level : float, default 0.95
        The confidence level of the intervals.
    executor : concurrent.futures.Executor, optional
        Where to run the model, such as a ``distributed.Client``. It is left open.
    checkpoint : str or Path, optional
        A file that keeps the finished runs. The same call resumes from it, also with a
        smaller tolerance or a larger `max_runs`.
    jobs : int, default 1
        The number of local processes, if there is no `executor`.
    vectorized : bool, optional
        Whether the model takes the whole array. By default, both ways are tried on the
        first rows.
    on_error : {"raise", "nan"}, default "raise"
        Whether a run that raises, crashes or times out stops the job or gives NaN.
    chunk_size : int, optional
        The number of rows in a chunk. By default, chunks grow until they take half a
        second.
    progress : bool, optional
        Whether to show a progress bar. By default, it is shown on a terminal.
    timeout : float, optional
        The seconds after which a run is ended, with all processes that it started.
    retry_failed : bool, default False
        Whether to repeat the runs that the checkpoint records as failed.
    min_runs : int, optional
        The least number of distinct points. The default is enough to sample, at the
        confidence level, any region whose probability is the tolerance: 149 for 0.02.
    start : tuple of (X, Y), optional
        Finished runs of any design to continue from. They count towards `max_runs`.
    replicates : int, default 1
        The number of runs at each point, for a model with random noise. The tolerance
        then applies to ``result.of_mean``.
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
    Study
        The runs and their result. If an error ends the study, the exception has the
        finished runs as ``X`` and ``Y``.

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
    stopping = Stopping(goal.tolerance, bool(rule.met), len(had))
    for each in by_output(result).values():
        amend_procedure(each, stopping=stopping)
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
    """Give the stopping rule's remarks, and say why an unmet tolerance was missed."""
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
                + " The margin is so small that it may be due to chance."
                * (not last.n_missing)
            )
        warn(
            f"After {last.count:,} runs the widest interval is +/- {last.widest:.3g}, "
            f"{state}{few * bool(last.n_missing)} {last.obstacle or more}"
        )
