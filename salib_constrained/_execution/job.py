"""`evaluate`: handing out chunks of X to a model, and collecting their outputs."""

import os
from collections import deque
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Literal, Self

import numpy as np

from .._data.runs import read_inputs
from .._domain.problem import build_domain
from .._files.text import FilePath
from .._utils.arguments import whole_number
from .._utils.arrays import Floats, Problem, Seed, evenly
from .._utils.labels import input_table
from .._utils.messages import listed, notify, printable, progress_bar, warn
from .._utils.shapes import numbers
from .checkpoint import Checkpoint
from .chunk import ChunkRuns, Failure, Form, Model, trial_size
from .executors import Place, Task, WorkerError, killed_a_worker
from .ledger import Ledger, ModelError, lasting_entropy, seeds_for
from .models.callables import Inputs, Seeded, adapted
from .models.identity import SKIP_VARIABLE, Signature, recheck, telling_row
from .models.program import Program
from .processes import interrupts_deferred
from .worker import may_be_random, repeated_draws

_CHUNK_SECONDS, _WAKE_SECONDS = 0.5, 0.1
_FEWEST_CHUNKS = 64
_FORM_TRIALS = 32


@dataclass(frozen=True)
class Settings:
    """The keywords of `evaluate`. With `isolated`, even one job gets a process.

    Without `trials`, no further rows are run to find how the model is called.
    """

    executor: Executor | None = None
    checkpoint: FilePath | Checkpoint | None = None
    jobs: int = 1
    vectorized: bool | None = None
    on_error: str = "raise"
    chunk_size: int | None = None
    timeout: float | None = None
    retry_failed: bool = False
    isolated: bool = False
    trials: bool = True

    def __post_init__(self) -> None:
        if self.on_error not in ("raise", "nan"):
            raise ValueError(
                f'on_error must be "raise" or "nan", not {self.on_error!r}.'
            )
        if whole_number(self.jobs, "jobs") > 1 and self.executor is not None:
            raise ValueError("Give either jobs or an executor, not both.")
        if self.executor is not None and not _can_run(self.executor):
            is_cluster = hasattr(self.executor, "scheduler_address")
            raise ValueError(
                "executor must be a concurrent.futures.Executor or a Dask Client, not "
                f"a {type(self.executor).__name__}. "
                + (
                    "Pass distributed.Client(cluster)."
                    if is_cluster
                    else "For local processes, pass their number as jobs."
                )
            )
        if self.chunk_size is not None:
            whole_number(self.chunk_size, "chunk_size")
        if self.timeout is not None and not (
            isinstance(self.timeout, Real) and 0 < self.timeout < 1e7
        ):
            raise ValueError(f"timeout must be seconds above 0, not {self.timeout!r}.")


def _can_run(executor: Any) -> bool:
    """Test whether an object is an executor or a Dask client."""
    methods = hasattr(executor, "submit") or hasattr(executor, "get_executor")
    return methods and not isinstance(executor, type)


class Job:
    """Runs a model on an X that may grow, and stores each row's output once."""

    def __init__(
        self, model: Model, inputs: Inputs, size: int, settings: Settings
    ) -> None:
        if not callable(model):
            raise ValueError(
                "The model must be a function or a Program, "
                "and come first after any problem."
            )
        self.settings, self.stop = settings, settings.on_error == "raise"
        self.size, timeout, self.form = 1, settings.timeout, None
        isolated = settings.isolated or settings.jobs > 1 or timeout is not None
        if isinstance(model, Program):
            # It ends its own slow runs, and can then say more about them.
            model, timeout = model._prepared(inputs, size, timeout), None
            self.form, self.seeded, isolated = Form.ROW, model._seeded, True
        else:
            model = adapted(model, inputs, size)
            self.seeded = isinstance(model, Seeded)
            if settings.vectorized is not None:
                array = Form.SINGLY if self.seeded else Form.ARRAY
                self.form = array if settings.vectorized else Form.ROW
        self.earlier: Floats = np.empty((0, size))
        self.entropy, self._checked = 0, False
        self.place = Place(settings.executor, int(settings.jobs), isolated)
        isolated = isolated or (bool(self.place.cluster) and not self.stop)
        self.task = Task(model, isolated, timeout, self.place.reachable)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            given = self.settings.checkpoint
            self.log = (
                given
                if given is None or isinstance(given, Checkpoint)
                else stack.enter_context(Checkpoint(given))
            )
            stack.callback(lambda: self.place.close(self.task))
            self.signature = Signature(self.log, self.task.model)
            stack.callback(self.signature.note_changes)
            self.ledger = Ledger(
                self.log, self.signature, self.stop, self.settings.retry_failed
            )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def follow(self, earlier: Floats, entropy: int) -> None:
        """Continue after the `earlier` rows, with seeds that follow from `entropy`."""
        self.earlier = earlier
        self.entropy = entropy
        self.ledger.offset = len(earlier)

    def outputs(self, X: Floats) -> Floats:
        """Return the outputs for X, which starts with the rows of any earlier call."""
        self.X, ledger = X, self.ledger
        ledger.grow(X)
        if self.seeded:  # A run's seed travels with it, as one more column.
            if self.log and self.log.latest("entropy") is None:
                self.log.note({"entropy": self.entropy})
            seeds = seeds_for(np.vstack([self.earlier, X]), self.entropy)
            self.X = np.column_stack([X, seeds[len(self.earlier) :]])
        if self.signature.unverified and not os.environ.get(SKIP_VARIABLE):
            self._recheck()
        if not ledger.done.all():
            if isinstance(self.task.model, Program) and not self._checked:
                self.task.model._check(X)
            self._checked = True
            with interrupts_deferred(self.place.threaded) as self._allow_interrupt:
                self.form = self._find_form() if self.form is None else self.form
                self._run_chunks(self.form)
        if self._halted:
            raise self._failed(min(ledger.failures))
        if not ledger.done.all():
            raise ledger.error("The executor cancelled some of the runs")
        if ledger.values is None:
            first = min(ledger.failures, default=None)
            cause = (
                f"The first: row {ledger.number(first.row)}, {first.summary}"
                if first
                else "Pass retry_failed=True (--retry-failed) to try them again"
            )
            raise ModelError(f"Every run of the model failed. {cause}.")
        return ledger.outputs

    def warn(self) -> None:
        """Warn once, at the end, of all problems with the outputs."""
        self.ledger.warn()
        if self.ledger.values is None:
            return
        model, Y = self.task.model, self.ledger.values.reshape(len(self.X), -1)
        X = self.X[:, : self.earlier.shape[1]]
        if isinstance(model, Program):
            for remark in model._remarks(X, Y):
                warn(remark)
        elif (
            self.place.parallel
            and not self.seeded
            and (remark := repeated_draws(model, X, Y))
        ):
            warn(remark)

    @property
    def _halted(self) -> bool:
        return self.stop and bool(self.ledger.failures)

    def _recheck(self) -> None:
        """Run a stored row again, since the digests cannot vouch for the model."""
        if self.ledger.values is None:
            return
        Y = self.ledger.values.reshape(len(self.X), -1)
        parts, self.signature.unverified = self.signature.unverified, []
        if (row := telling_row(Y)) is None:
            return
        random = may_be_random(self.task.model) and not self.seeded
        with interrupts_deferred(self.place.threaded) as self._allow_interrupt:
            made, change = recheck(partial(self._run_again, row), Y, row, random)
        number = self.ledger.number(row)
        notify(
            f"Row {number} of the checkpoint was run again"
            f"{f' {made} times' * (made > 1)} to check for an edit, since the model "
            f"has state that cannot be compared ({printable(listed(parts, 3))}). To "
            f"skip this, set {SKIP_VARIABLE}=1."
        )
        if change:
            self.signature.report_edit(f"row {number} {change}")

    def _run_again(self, row: int, count: int) -> Floats:
        """Return new outputs of a stored row, of shape (runs, outputs).

        Only a model of the array is run more than once.
        """
        assert self.log and self.ledger.values is not None
        stored = self.log.latest("form", [None, None])[1]
        form = stored if self.form is None else self.form
        task, X = self.task, self.X[[row] * (count if form == Form.ARRAY else 1)]
        future: Future[Any]
        if form is None:
            future = self.place.executor.submit(task.probe, X, np.array([row]))
        else:
            future = self.place.executor.submit(task.run, X, row, Form(form), False)
        self._finished([future])
        ran = self._result(future, task)
        ran = ran[1] if isinstance(ran, tuple) else ran
        if ran is None or ran.failures:
            return np.full((len(X), self.ledger.values[0].size), np.nan)
        pieces = [self.ledger.in_stored_order(piece) for _, piece in ran.pieces]
        return np.concatenate(pieces).reshape(len(X), -1)

    def _find_form(self) -> Form:
        """Find how the model is called, from the checkpoint or by trial runs."""
        if self.log and (known := self.log.latest("form")) and self.signature.as_last:
            return Form(known[1])
        waiting, failures = np.flatnonzero(~self.ledger.done), []
        # Where runs may fail, the first rows may well be among them.
        for place in evenly(len(waiting), 1 if self.stop else _FORM_TRIALS):
            count = trial_size(self.X.shape[1]) if self.settings.trials else 1
            rows = waiting.take(place + np.arange(count), mode="wrap")
            answer = None
            while answer is None:
                task = self.task
                future = self.place.executor.submit(task.probe, self.X[rows], rows)
                self._finished([future])
                answer = self._result(future, task)
            call_form, ran = answer
            if call_form is not None:
                self._keep(ran)
                if self.log:
                    self.log.note({"form": [None, call_form]})
                return Form(call_form)
            failures += ran.failures
        array, row = failures[:2]
        summary = array.summary
        if row.summary != summary:
            summary = f"given an array, {summary}; given one row, {row.summary}"
        raise self._failed(Failure(array.row, summary, array.details + row.details))

    def _run_chunks(self, form: Form) -> None:
        """Run all waiting rows in chunks, and store each as it finishes."""
        edges = np.flatnonzero(np.diff(~self.ledger.done, prepend=False, append=False))
        waiting = deque(edges.reshape(-1, 2).tolist())
        running: dict[Future[ChunkRuns], tuple[Task, list[int]]] = {}
        count = int(np.sum(~self.ledger.done))
        try:
            while True:
                room = self.place.room()
                size = int(
                    self.settings.chunk_size
                    or min(self.size, -(-count // min(room, _FEWEST_CHUNKS)))
                )
                while waiting and len(running) < room and not self._halted:
                    start, end = waiting.popleft()
                    stop = min(start + size, end)
                    if stop < end:
                        waiting.appendleft([stop, end])
                    chunk = self.X[start:stop], start, form, self.stop
                    future = self.place.executor.submit(self.task.run, *chunk)
                    running[future] = self.task, [start, stop]
                if not running:
                    return
                for future in self._finished(running):
                    task, rows = running.pop(future)
                    if future.cancelled():
                        continue
                    if (ran := self._result(future, task)) is None:
                        waiting.appendleft(rows)
                    else:
                        self._keep(ran)
                # Dask would also cancel the chunks that are under way.
                if self._halted and not self.place.cluster:
                    running = {f: task for f, task in running.items() if not f.cancel()}
        finally:
            for future in running:
                if not future.cancel() and future.done() and not future.exception():
                    self._keep(future.result())

    def _finished(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        """Wait until at least one of the futures has finished.

        A sleeping thread may not hear of Ctrl-C, and on Windows never does. So it wakes
        now and then.
        """
        while True:
            self._allow_interrupt()
            done = wait(futures, _WAKE_SECONDS, FIRST_COMPLETED).done
            # `wait` misses those that an executor has dropped on shutting down.
            if done := done or {future for future in futures if future.cancelled()}:
                return done

    def _result(self, future: Future[Any], task: Task) -> Any:
        """Return a chunk's runs, or None if it killed a cluster's worker.

        All later chunks are then isolated.
        """
        try:
            return future.result()
        except WorkerError as error:
            raise self.ledger.error(str(error)) from None
        except Exception as error:
            if killed_a_worker(error) and not task.isolated:
                self.task = replace(self.task, isolated=True)
                return None
            message = (
                f"A chunk could not be run ({type(error).__name__}: {error}). A worker "
                "may have died, or the model could not be sent to it"
            )
            if not self.place.own:
                message += (
                    ". With jobs in place of an executor, a crash costs only its own "
                    "row"
                )
            raise self.ledger.error(message) from error

    def _keep(self, ran: ChunkRuns) -> None:
        """Store a chunk's runs, and size the next chunk by their duration."""
        self.ledger.keep(ran)
        ideal = _CHUNK_SECONDS * ran.rows / max(ran.seconds, 1e-9)
        self.size = int(np.clip(ideal, 1, 8 * ran.rows))

    def _failed(self, failure: Failure) -> ModelError:
        """Make the error for a failed run, with its row and inputs."""
        values = self.X[failure.row, : min(self.earlier.shape[1], 12)]
        point = ", ".join(f"{v:.6g}" for v in values)
        number = self.ledger.number(failure.row)
        seed = f", seed {self.X[failure.row, -1]:.0f}" if self.seeded else ""
        other_way = (
            ', or pass on_error="nan" (--on-error nan) to go on' if self.stop else ""
        )
        error = self.ledger.error(
            f"The model failed on row {number} (X[{number - 1}] = [{point}]{seed}): "
            f"{failure.summary}. Correct the model{other_way}"
        )
        error.row = number - 1
        error.add_note(failure.details)
        return error


def evaluate(
    model: Model,
    X: Any,
    *,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    jobs: int = 1,
    vectorized: bool | None = None,
    on_error: Literal["raise", "nan"] = "raise",
    chunk_size: int | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
    retry_failed: bool = False,
    problem: Problem | None = None,
    seed: Seed = None,
) -> Floats:
    """Run a model on every row of X, and return the outputs in the same order.

    Parameters
    ----------
    model : callable or Program
        A function of the whole array, of one row, or of the inputs by name. It returns
        a number or a row of numbers for each run. The names in a dict or a DataFrame
        that it returns are kept. If it has a parameter ``seed`` without a default, each
        run gets its own integer.
    X : array_like or DataFrame of shape (rows, inputs)
        The rows to run.
    executor : concurrent.futures.Executor, optional
        Where to run the model, such as a ``distributed.Client``. It is left open.
    checkpoint : str or Path, optional
        A file that keeps each finished chunk. To resume, call again with the same X or
        an extension of it. A checkpoint of another X is refused.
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
    problem : dict, optional
        The problem, which gives names and category levels to a model that takes its
        inputs by name.
    seed : int or numpy.random.Generator, optional
        It determines the runs' seeds, for any `jobs` or `executor`. The same `seed`
        gives a row the same seed, so use another to replicate the row in a later call.

    Returns
    -------
    numpy.ndarray of shape (rows,) or (rows, outputs)
        The outputs. If the model names them, the array has the names as ``columns``.

    Raises
    ------
    RuntimeError
        If a run fails. Its ``row`` is the index into X, and its ``outputs`` holds the
        finished runs, with NaN for the rest.

    Examples
    --------
    >>> evaluate(lambda x: x[0] + x[1], [[1, 2], [3, 4], [5, 6]])
    array([ 3.,  7., 11.])
    """
    if problem is None:
        X = input_table(X)
        inputs = Inputs([e for e in getattr(X, "columns", ()) if isinstance(e, str)])
    else:
        domain = build_domain(problem)
        X = read_inputs(domain, X)
        inputs = Inputs(domain.names, domain.marginals)
    X = numbers(X, "X")
    if X.ndim != 2 or not X.size:
        raise ValueError(f"X has shape {X.shape}. Give it one row for each run.")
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
    return outputs_of(model, X, inputs, settings, seed, progress)


def outputs_of(
    model: Model,
    X: Floats,
    inputs: Inputs,
    settings: Settings,
    seed: Seed = None,
    progress: bool | None = None,
) -> Floats:
    """Run a model on every row of X, with a progress bar."""
    with (
        Job(model, inputs, X.shape[1], settings) as job,
        progress_bar("Running", len(X), "runs", progress) as bar,
    ):
        job.ledger.advance = bar.update
        job.follow(X[:0], lasting_entropy(seed, job.log))
        Y = job.outputs(X)
    job.warn()
    return Y
