"""The loop over the outputs, which every analyzer shares."""

from collections.abc import Callable, Iterable

from .._arrays import Bools
from ..data.outputs import Standardised, standardise
from ..data.runs import Runs
from ..results.result import Result
from ..results.several import Results
from ..surrogates.threads import one_thread


def each_output(
    runs: Runs, kept: Bools, results: Callable[[Standardised], Iterable[Result]]
) -> Results:
    """In the order of Y. `results` gets outputs that keep the same rows."""
    found: dict[int, Result] = {}
    with one_thread():
        for outputs in standardise(runs, kept):
            found.update(zip(outputs.columns.tolist(), results(outputs)))
    return Results({name: found[at] for at, name in enumerate(runs.outputs)}, runs.axis)
