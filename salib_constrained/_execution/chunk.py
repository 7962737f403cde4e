"""Running one chunk of rows, which is all that a worker has to do."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from time import perf_counter
from typing import Any

from .._utils.arrays import Floats
from .._utils.containers import as_pandas, run_dimension
from .._utils.shapes import flattened
from .._utils.tables import numbers

Model = Callable[[Floats], Any]


@dataclass(frozen=True, order=True)
class Failure:
    """An exception as text, since the exception itself may not survive a pickle."""

    row: int
    summary: str
    details: str


@dataclass(frozen=True, eq=False)
class Outputs:
    """One row a run, with any names of the outputs and of their dimensions.

    `remarks` are what a Program has noticed while reading them.
    """

    values: Floats
    names: tuple[str, ...] = ()
    dims: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


@dataclass
class ChunkRuns:
    """Finished stretches as (first row, outputs), and the runs that failed."""

    pieces: list[tuple[int, Outputs]] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    rows: int = 0


class Form(IntEnum):
    """How a model is called. Checkpoints store these numbers."""

    ROW = 0
    ARRAY = 1
    # An array of one row at a time, since the runs of one call would share their noise.
    SINGLY = 2


class ShapeError(ValueError):
    """The model returned something other than numbers for each row."""


class RunError(Exception):
    """A run failed outside this process. The arguments are a summary and details."""


# Runs some rows, in this process or in another.
Caller = Callable[[Floats, bool], Outputs]


def call(model: Model, X: Floats, vectorized: bool) -> Outputs:
    """The outputs, one row for each of X; without `vectorized`, X has one row."""
    result = model(X.copy() if vectorized else X[0].copy())
    try:
        values, names, dims = _named(result, len(X) if vectorized else None)
        outputs = numbers(values, "it")
    except (TypeError, ValueError):
        raise ShapeError(f"it returned {result!r:.60}, not real numbers") from None
    if not vectorized:
        outputs = outputs[None]
    elif len(X) == 1 and outputs.shape[:1] != (1,):
        outputs = outputs[None]  # Squeezed, as is common for a single row.
    if outputs.ndim not in (1, 2) or len(outputs) != len(X) or not outputs.size:
        raise ShapeError(
            f"it returned shape {outputs.shape if vectorized else outputs.shape[1:]} "
            f"for {len(X)} rows; it must return one number, or one row of numbers, "
            "for each"
        )
    names = names if len(names) == outputs[0].size else ()
    return Outputs(outputs, names, dims, getattr(model, "_noticed", ()))


def _named(result: Any, runs: int | None) -> tuple[Any, Any, tuple[str, ...]]:
    """The numbers in a dict, a table, a grid or a named tuple, and their names."""
    vectorized = runs is not None
    if result is None:
        raise TypeError
    result = result._asdict() if hasattr(result, "_asdict") else result
    result = _runs_first(as_pandas(result, "it"), runs)
    if flat := flattened(result, runs):
        values = flat.values if vectorized else flat.values[0]
        return values, tuple(flat.names), tuple(flat.coordinates or ())
    if hasattr(result, "columns"):
        axis, result = result.columns, numbers(result, "it")
        result = result[0] if len(result) == 1 and not vectorized else result
    else:
        axis = result.index if hasattr(result, "iloc") and not vectorized else []
    labels, dim = list(axis), getattr(axis, "name", None)
    counted = labels == list(range(len(labels)))
    dims = (dim,) if isinstance(dim, str) else ()
    return result, () if counted else tuple(map(str, labels)), dims


def _runs_first(result: Any, runs: int | None) -> Any:
    """With the runs as the first dimension of each DataArray."""
    if runs is not None and isinstance(result, Mapping):
        return {key: _runs_first(result[key], runs) for key in result}
    if runs is not None and runs in getattr(result, "sizes", {}).values():
        dim = run_dimension(result.sizes, runs, quiet=True)
        return result.transpose(dim, ...)
    return result


def run_chunk(
    caller: Caller, X: Floats, start: int, form: Form, stop: bool
) -> ChunkRuns:
    """Run rows that begin at row `start`; with `stop`, only up to a failure."""
    ran, began = ChunkRuns(rows=len(X)), perf_counter()
    waiting = (
        [(i, i + 1) for i in reversed(range(len(X)))]
        if form != Form.ARRAY
        else [(0, len(X))]
    )
    while waiting and not (stop and ran.failures):
        first, end = waiting.pop()
        try:
            ran.pieces.append((start + first, caller(X[first:end], form != Form.ROW)))
        except (Exception, SystemExit) as error:
            if end - first == 1:
                ran.failures.append(describe(start + first, error))
            elif isinstance(error, ShapeError) and stop:
                raise
            else:
                # Halve the chunk to find the row, and to keep the rows around it.
                waiting += [((first + end) // 2, end), (first, (first + end) // 2)]
    ran.seconds = perf_counter() - began
    return ran


def describe(row: int, error: BaseException) -> Failure:
    if isinstance(error, RunError):
        return Failure(row, *error.args)
    details = "".join(traceback.format_exception(error))
    return Failure(row, f"{type(error).__name__}: {error}", details)
