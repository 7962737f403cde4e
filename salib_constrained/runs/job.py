"""Handing out chunks and collecting their outputs."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import numpy as np

from .._arrays import Floats, evenly
from .._messages import warn
from .calling import takes_array, trial_size
from .checkpoint import Checkpoint
from .chunk import Failure, Model, Outcome, run_chunk
from .executors import room_in

_CHUNK_SECONDS = 0.5
_FEWEST_CHUNKS = 64
_FORM_TRIALS = 32


class ModelError(RuntimeError, ValueError):
    """The model could not be run on every row. `row` counts from 0."""

    row: int | None = None
    outputs: Floats | None = None


class Job:
    """With `stop`, the first run that raises ends the job; otherwise it gives NaN."""

    def __init__(
        self,
        X: Floats,
        stop: bool,
        log: Checkpoint | None,
        advance: Callable[[int], Any],
    ) -> None:
        self.X, self.stop, self.log, self.advance = X, stop, log, advance
        self.done = np.zeros(len(X), bool)
        self.values: Floats | None = None
        self.failures: list[Failure] = []
        self.size = 1
        for start, outputs in log.finished if log else ():
            if outputs.size or not stop:
                self._store(start, outputs)

    def run(
        self,
        model: Model,
        executor: Executor,
        vectorized: bool | None,
        size: int | None,
    ) -> None:
        if vectorized is None:
            vectorized = self._find_form(model, executor)
        self._run_chunks(model, executor, vectorized, size)
        if self._halted:
            raise self._failed(min(self.failures))
        if not self.done.all():
            raise self._error("The executor cancelled some of the runs")

    def outputs(self) -> Floats:
        first = (
            f"row {min(self.failures).row + 1}, {min(self.failures).summary}"
            if self.failures
            else ""
        )
        if self.values is None:
            raise ModelError(
                f"Every run of the model failed. The first: {first or 'row 1'}"
            )
        if self.failures:
            warn(
                f"{len(self.failures):,} runs raised and are NaN (the first: {first}). "
                'Analyze with nan_policy="omit" (--nan-policy omit).'
            )
        return self.values

    @property
    def _halted(self) -> bool:
        return self.stop and bool(self.failures)

    def _find_form(self, model: Model, executor: Executor) -> bool:
        waiting, failures = np.flatnonzero(~self.done), []
        # Where runs may fail, the first rows may well be among them.
        for place in evenly(len(waiting), 1 if self.stop else _FORM_TRIALS):
            rows = waiting.take(
                place + np.arange(trial_size(self.X.shape[1])), mode="wrap"
            )
            found, outcome = self._result(
                executor.submit(takes_array, model, self.X[rows], rows)
            )
            if found is not None:
                self._keep(outcome)
                return found
            failures += outcome.failures
        array, row = failures[:2]
        summary = array.summary
        if row.summary != summary:
            summary = f"given an array, {summary}; given one row, {row.summary}"
        raise self._failed(Failure(array.row, summary, array.details + row.details))

    def _run_chunks(
        self, model: Model, executor: Executor, vectorized: bool, fixed: int | None
    ) -> None:
        edges = np.flatnonzero(np.diff(~self.done, prepend=False, append=False))
        waiting = deque(edges.reshape(-1, 2).tolist())
        running: set[Future[Outcome]] = set()
        room = room_in(executor)
        largest = -(-len(self.X) // min(room, _FEWEST_CHUNKS))
        try:
            while True:
                while waiting and len(running) < room and not self._halted:
                    start, end = waiting.popleft()
                    stop = min(start + (fixed or min(self.size, largest)), end)
                    if stop < end:
                        waiting.appendleft([stop, end])
                    task = model, self.X[start:stop], start, vectorized, self.stop
                    running.add(executor.submit(run_chunk, *task))
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    running.remove(future)
                    if not future.cancelled():
                        self._keep(self._result(future))
                if self._halted:
                    running = {future for future in running if not future.cancel()}
        finally:
            for future in running:
                if not future.cancel() and future.done() and not future.exception():
                    self._keep(future.result())

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except Exception as error:
            raise self._error(
                f"A chunk could not be run ({type(error).__name__}: {error}). A worker "
                "may have died, or the model could not be sent to it"
            ) from error

    def _keep(self, outcome: Outcome) -> None:
        self.failures += outcome.failures
        lost = [(f.row, np.empty((1, 0))) for f in outcome.failures if not self.stop]
        for start, outputs in _joined(outcome.pieces) + lost:
            self._store(start, outputs)
            if self.log:
                self.log.add(start, outputs)
        ideal = _CHUNK_SECONDS * outcome.rows / max(outcome.seconds, 1e-9)
        self.size = int(np.clip(ideal, 1, 8 * outcome.rows))

    def _store(self, start: int, outputs: Floats) -> None:
        rows = slice(start, start + len(outputs))
        if outputs.size:
            # A model of several outputs may well return one NaN when it gives up.
            if self.values is None or (
                self.values[0].size != outputs[0].size and np.isnan(self.values).all()
            ):
                self.values = np.full((len(self.X), *outputs.shape[1:]), np.nan)
            if outputs[0].size == self.values[0].size:
                self.values[rows] = outputs.reshape(self.values[rows].shape)
            elif not np.isnan(outputs).all():
                raise self._error(
                    f"The model gave {outputs[0].size} outputs for row {start + 1} and "
                    f"{self.values[0].size} for another. It must always give as many"
                )
        self.advance(int(np.sum(~self.done[rows])))
        self.done[rows] = True

    def _failed(self, failure: Failure) -> ModelError:
        point = ", ".join(f"{value:.6g}" for value in self.X[failure.row, :12])
        other_way = (
            ', or pass on_error="nan" (--on-error nan) to go on' if self.stop else ""
        )
        error = self._error(
            f"The model failed on row {failure.row + 1} (X[{failure.row}] = "
            f"[{point}]): {failure.summary}. Mend it{other_way}"
        )
        error.row = failure.row
        error.add_note(failure.details)
        return error

    def _error(self, message: str) -> ModelError:
        if self.log:
            message += f". {self.done.sum():,} finished runs are in the checkpoint"
        error = ModelError(f"{message}.")
        error.outputs = self.values
        return error


def _joined(pieces: list[tuple[int, Floats]]) -> list[tuple[int, Floats]]:
    """Adjoining pieces of one shape as one."""
    runs: list[tuple[int, list[Floats]]] = []
    end = None
    for start, outputs in pieces:
        if start != end or runs[-1][1][0].shape[1:] != outputs.shape[1:]:
            runs.append((start, []))
        runs[-1][1].append(outputs)
        end = start + len(outputs)
    return [(start, np.concatenate(parts)) for start, parts in runs]
