"""Running one chunk of rows, which is all that a worker has to do."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from .._arrays import Floats

Model = Callable[[Floats], Any]


@dataclass(frozen=True, order=True)
class Failure:
    """An exception as text, since the exception itself may not survive a pickle."""

    row: int
    summary: str
    details: str


@dataclass
class Outcome:
    """Finished stretches as (first row, outputs), and the runs that raised."""

    pieces: list[tuple[int, Floats]] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    rows: int = 0


class ShapeError(ValueError):
    """The model returned something other than numbers for each row."""


def call(model: Model, X: Floats, vectorized: bool) -> Floats:
    """The outputs, one row for each of X; without `vectorized`, X has one row."""
    result = model(X.copy() if vectorized else X[0].copy())
    try:
        if result is None or np.iscomplexobj(result):
            raise TypeError
        outputs: Floats = np.ma.filled(np.ma.asarray(result, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise ShapeError(f"it returned {result!r:.60}, not real numbers") from None
    if not vectorized:
        outputs = outputs[None]
    elif len(X) == 1 and outputs.shape[:1] != (1,):
        outputs = outputs[None]  # Squeezed, as is common for a single row.
    if outputs.ndim not in (1, 2) or len(outputs) != len(X) or not outputs.size:
        raise ShapeError(
            f"it returned shape {np.shape(result)} for {len(X)} rows; it must return "
            "one number, or one row of numbers, for each"
        )
    return outputs


def run_chunk(
    model: Model, X: Floats, start: int, vectorized: bool, stop: bool
) -> Outcome:
    """Run rows that begin at row `start`; with `stop`, only up to a failure."""
    outcome, began = Outcome(rows=len(X)), perf_counter()
    waiting = (
        [(0, len(X))] if vectorized else [(i, i + 1) for i in reversed(range(len(X)))]
    )
    while waiting and not (stop and outcome.failures):
        first, end = waiting.pop()
        try:
            outcome.pieces.append(
                (start + first, call(model, X[first:end], vectorized))
            )
        except (Exception, SystemExit) as error:
            if end - first == 1:
                outcome.failures.append(describe(start + first, error))
            elif isinstance(error, ShapeError):
                raise
            else:
                # Halve the chunk to find the row, and to keep the rows around it.
                waiting += [((first + end) // 2, end), (first, (first + end) // 2)]
    outcome.seconds = perf_counter() - began
    return outcome


def describe(row: int, error: BaseException) -> Failure:
    details = "".join(traceback.format_exception(error))
    return Failure(row, f"{type(error).__name__}: {error}", details)
