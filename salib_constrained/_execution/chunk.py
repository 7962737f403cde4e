"""Running one chunk of rows, as a whole array or row by row."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from time import perf_counter
from typing import Any

import numpy as np

from .._utils.arrays import Floats, Ints
from .._utils.labels import as_pandas, run_dimension
from .._utils.shapes import flattened, numbers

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
    """Run the model, and return a row for each of X. Unless `vectorized`, X has one."""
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
    """Extract the numbers and names from a dict, a table, a grid or a named tuple."""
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
    """Make the runs the first dimension of each DataArray."""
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
    """Convert an exception into a failure that can be pickled."""
    if isinstance(error, RunError):
        return Failure(row, *error.args)
    details = "".join(traceback.format_exception(error))
    return Failure(row, f"{type(error).__name__}: {error}", details)


_COPIES = 3


def trial_size(inputs: int) -> int:
    """Count the rows for `find_form`, which must not equal the number of inputs."""
    return 4 if inputs == 2 else 3


def find_form(
    call: Caller, X: Floats, rows: Ints, seeded: bool, random: bool
) -> tuple[Form | None, ChunkRuns]:
    """Try the model on X, which holds the given `rows` of the sample.

    Returns None if it fails both ways, with the failure on the array and on a row.
    """
    failures = []
    attempts = [
        (Form.ARRAY, lambda: _as_array(call, X)),
        (Form.ROW, lambda: call(X[:1], False)),
        # A model of the array may merely have failed on one of the other rows.
        (Form.SINGLY if seeded or random else Form.ARRAY, lambda: call(X[:1], True)),
    ]
    for form, attempt in attempts[seeded or len(X) == 1 :]:
        began = perf_counter()
        try:
            outputs = attempt()
        except (Exception, SystemExit) as error:
            failures.append(describe(int(rows[0]), error))
            continue
        if (
            form == Form.ARRAY
            and random
            and _shares_draws(call, X[0], outputs.values[0])
        ):
            form = Form.SINGLY
            outputs = replace(outputs, values=outputs.values[:1])
        pieces = [
            (int(row), replace(outputs, values=value[None]))
            for row, value in zip(rows, outputs.values)
        ]
        return form, ChunkRuns(pieces, [], perf_counter() - began, len(pieces))
    return None, ChunkRuns(failures=failures[:-3:-1])


def _shares_draws(call: Caller, row: Floats, earlier: Floats) -> bool:
    """Test whether a model draws its noise once per call, and not per run.

    Copies of a row then agree with each other, and not with its `earlier` output.
    """
    try:
        copies = call(np.tile(row, (_COPIES, 1)), True).values
    except Exception:
        return False
    alike = np.allclose(copies, copies[0], rtol=1e-9, atol=0, equal_nan=True)
    repeats = np.allclose(copies[0], earlier, rtol=1e-9, atol=0, equal_nan=True)
    # A count or a yes/no may repeat by chance.
    return alike and (not repeats or not np.any(earlier % 1))


def _as_array(call: Caller, X: Floats) -> Outputs:
    """Call the model on the array in two parts, and check that rows stay separate."""
    # A model of one row may return as many numbers as there are rows by chance, but
    # not for two different counts.
    most, last = (call(part, True) for part in (X[:-1], X[-1:]))
    outputs = np.concatenate([most.values, last.values])
    if outputs.shape == X.shape and _differs_by_row(call, X, outputs):
        raise ValueError("it mixes the rows")
    return replace(most, values=outputs)


def _differs_by_row(call: Caller, X: Floats, outputs: Floats) -> bool:
    """Detect a model such as x / x.sum(), whose answer has the array's shape."""
    try:
        alone = call(X[:1], False).values
    except Exception:  # So it does need the array.
        return False
    return alone.shape == X[:1].shape and not np.allclose(
        alone, outputs[:1], atol=0, equal_nan=True
    )
