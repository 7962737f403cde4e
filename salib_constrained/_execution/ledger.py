"""The outputs so far, kept in step with a checkpoint."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._utils.arrays import Floats, Ints
from .._utils.messages import listed, quoted, warn
from .._utils.tables import with_columns
from .checkpoint import Checkpoint
from .chunk import ChunkRuns, Failure, Outputs
from .models.identity import Signature

_AXIS = "For a Program's table against time, give axis= (--axis)"


class ModelError(RuntimeError, ValueError):
    """The model could not be run on every row. `row` counts from 0."""

    row: int | None = None
    outputs: Floats | None = None


class Ledger:
    """With `stop`, a failed run is not done. With `retry`, a stored one is not."""

    def __init__(
        self, log: Checkpoint | None, signature: Signature, stop: bool, retry: bool
    ) -> None:
        self.log, self.signature = log, signature
        self.stop, self.retry = stop, retry or stop
        self.done, self.lost = np.zeros((2, 0), bool)
        self.places: Ints = np.zeros(0, int)
        self.values: Floats | None = None
        self.names: tuple[str, ...] = tuple(log.latest("names", ()) if log else ())
        self.dims: tuple[str, ...] = tuple(log.latest("dims", ()) if log else ())
        self.failures: list[Failure] = []
        self.stored_failures = self.offset = 0
        self.advance: Callable[[int], Any] = lambda _: None
        self.remarks: set[str] = set()

    def grow(self, X: Floats) -> None:
        """Take in X, which starts with the rows so far, and what is stored of it."""
        had, more = len(self.done), len(X) - len(self.done)
        self.done, self.lost = (
            np.pad(mask, (0, more)) for mask in (self.done, self.lost)
        )
        if self.values is not None:
            self.values = np.concatenate(
                [self.values, np.full((more, *self.values.shape[1:]), np.nan)]
            )
        if not self.log:
            return
        self.places = self.log.places(X)
        rows_at = np.full(len(self.log.X), -1)
        rows_at[self.places[had:]] = np.arange(had, len(X))
        for start, outputs in self.log.finished:
            rows = rows_at[start : start + len(outputs)]
            if (rows >= 0).any() and (outputs.size or not self.retry):
                self._store(rows[rows >= 0], outputs[rows >= 0])
        self.stored_failures += int(self.lost[had:].sum())

    def keep(self, ran: ChunkRuns) -> None:
        self.failures += ran.failures
        for remark in (r for _, piece in ran.pieces for r in piece.remarks):
            if remark not in self.remarks:
                self.remarks.add(remark)
                warn(remark)
        pieces = [(start, self._aligned(start, piece)) for start, piece in ran.pieces]
        lost = [(f.row, np.empty((1, 0))) for f in ran.failures if not self.stop]
        for start, outputs in _joined(pieces) + lost:
            rows = start + np.arange(len(outputs))
            self._store(rows, outputs)
            if self.log:
                self.signature.sign()
                self.log.add(self.places[rows], outputs)

    @property
    def outputs(self) -> Any:
        """The values with their names, or None."""
        if self.values is None:
            return None
        return with_columns(self.values, self.names, self.dims)

    def number(self, row: int) -> int:
        """As the user counts: from 1, and after the rows that a study began with."""
        return self.offset + row + 1

    def error(self, message: str) -> ModelError:
        if self.log:
            message += f". {self.done.sum():,} finished runs are in the checkpoint"
        error = ModelError(f"{message}.")
        error.outputs = self.values
        return error

    def warn(self) -> None:
        """Of runs that failed."""
        first = min(self.failures, default=None)
        cause = (
            f" (the first: row {self.number(first.row)}, {first.summary})"
            if first
            else ""
        )
        if self.stored_failures:
            cause += (
                f". {self.stored_failures:,} of them failed earlier and are kept so in "
                "the checkpoint; retry_failed=True (--retry-failed) runs those again"
            )
        if self.lost.any():
            warn(
                f"{self.lost.sum():,} runs raised or failed, and are NaN{cause}. "
                'An analysis with nan_policy="omit" leaves them out.'
            )

    def _aligned(self, start: int, outputs: Outputs) -> Floats:
        """Named outputs in the order in which they first came."""
        names = outputs.names
        if len(names) > len(self.names) and set(names) >= set(self.names):
            self.names, self.dims = names, outputs.dims
            if self.log:
                self.log.note({"names": list(names), "dims": list(self.dims)})
        if len(names) == len(self.names) and set(names) != set(self.names):
            raise self.error(
                f"The model gave {listed(map(quoted, names))} for row "
                f"{self.number(start)} and {listed(map(quoted, self.names))} for "
                "another. It must always give the same"
            )
        return self.in_stored_order(outputs)

    def in_stored_order(self, outputs: Outputs) -> Floats:
        """Return the values, reordered if their names are in another order."""
        names = outputs.names
        if names == self.names or set(names) != set(self.names):
            return outputs.values
        return outputs.values[:, [names.index(name) for name in self.names]]

    def _store(self, rows: Ints, outputs: Floats) -> None:
        """Runs that give fewer outputs than others have failed."""
        width = outputs[0].size
        usual = 0 if self.values is None else self.values[0].size
        # A model of several outputs may well return one NaN when it gives up.
        if width not in (0, usual) and not (usual and np.isnan(outputs).all()):
            had_none = self.values is None or np.isnan(self.values).all()
            if not had_none:
                self._lose_the_shorter(rows, width, usual)
            if had_none or width > usual:
                self.values = np.full((len(self.done), *outputs.shape[1:]), np.nan)
        if self.values is not None and width == self.values[0].size:
            self.values[rows] = outputs.reshape(self.values[rows].shape)
            self.lost[rows] = False
        self.lost[rows] |= not width
        self.advance(int(np.sum(~self.done[rows])))
        self.done[rows] = True

    def _lose_the_shorter(self, rows: Ints, width: int, usual: int) -> None:
        """The `rows` have that `width`, and the runs so far the `usual` one."""
        if self.stop:
            raise self.error(
                f"The model gave {width} outputs for row {self.number(rows[0])} and "
                f"{usual} for another. It must always give as many. {_AXIS}. If a "
                'shorter series is a failed run, pass on_error="nan" (--on-error nan)'
            )
        shorter = rows if width < usual else np.flatnonzero(self.done & ~self.lost)
        cause = f"it gave fewer outputs than other runs. {_AXIS}"
        self.failures.append(Failure(int(shorter[0]), cause, ""))
        self.lost[shorter] = True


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
