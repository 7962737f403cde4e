"""The loop over the outputs, which every analyzer shares."""

from collections.abc import Callable, Iterable

import numpy as np

from .._data.outputs import Standardised, standardise
from .._data.runs import Runs
from .._learners.cross_fitting import one_thread
from .._results.builder import without_values
from .._results.indices import amend
from .._results.multi_output import Results
from .._results.result import Result
from .._utils.arrays import Bools, Floats, any_along
from .._utils.messages import listed, quoted, stage, warn


def each_output(
    runs: Runs, kept: Bools, results: Callable[[Standardised], Iterable[Result]]
) -> Results:
    """In the order of Y. `results` gets outputs that keep the same rows."""
    by_column: dict[int, Result] = {}
    # If no output has a run, the method itself says so.
    empty = ~any_along(kept, 0) & kept.any()
    with one_thread():
        for outputs in standardise(runs, kept):
            if not empty[outputs.columns[0]]:
                with stage(len(outputs.columns) / len(runs.outputs)):
                    by_column.update(zip(outputs.columns.tolist(), results(outputs)))
    for at, result in by_column.items():
        note_failures(result, runs.Y[:, at], kept[:, at])
    if names := [quoted(runs.labels[at]) for at in np.flatnonzero(empty)]:
        warn(f"No run is kept for {listed(names)}, so those indices are NaN.")
    some = next(iter(by_column.values()))
    pending = {
        name: by_column[at] if at in by_column else without_values(some)
        for at, name in enumerate(runs.outputs)
    }
    return Results(pending, runs.axis)._placed(runs.coordinates)


def note_failures(result: Result, Y: Floats, kept: Bools) -> None:
    """Record what share of the runs that are not `kept` have no output."""
    if result.exclusion is not None and not kept.all():
        amend(result, failed=float(np.mean(~np.isfinite(Y[~kept]))))
