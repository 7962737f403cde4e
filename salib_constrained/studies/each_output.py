"""The loop over the outputs, which every analyzer shares."""

from collections.abc import Callable, Iterable

import numpy as np

from .._arrays import Bools, any_along
from .._messages import listed, quoted, warn
from ..data.outputs import Standardised, standardise
from ..data.runs import Runs
from ..results.reporter import without_values
from ..results.result import Result
from ..results.several import Results
from ..surrogates.threads import one_thread


def each_output(
    runs: Runs, kept: Bools, results: Callable[[Standardised], Iterable[Result]]
) -> Results:
    """In the order of Y. `results` gets outputs that keep the same rows."""
    found: dict[int, Result] = {}
    # If no output has a run, the method itself says so.
    empty = ~any_along(kept, 0) & kept.any()
    with one_thread():
        for outputs in standardise(runs, kept):
            if not empty[outputs.columns[0]]:
                found.update(zip(outputs.columns.tolist(), results(outputs)))
    if names := [quoted(runs.outputs[at]) for at in np.flatnonzero(empty)]:
        warn(f"No run is kept for {listed(names)}, so those indices are NaN.")
    some = next(iter(found.values()))
    each = {
        name: found[at] if at in found else without_values(some)
        for at, name in enumerate(runs.outputs)
    }
    return Results(each, runs.axis)._placed(runs.coordinates)
