"""`evaluate`: run a model on every row of X."""

from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any, Literal

from .._arrays import Floats
from .._limits import whole_number
from .._messages import progress_bar
from .._tables import numbers
from ..files.text import FilePath
from .checkpoint import Checkpoint
from .chunk import Model
from .executors import InPlace, local_processes
from .job import Job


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
) -> Floats:
    """Run a model on every row of X, and return the outputs in the same order.

    Parameters
    ----------
    model : callable
        Takes the array and returns a number or a row for each of its rows, or
        takes one row and returns a number or a row.
    X : array of shape (rows, inputs)
    executor : concurrent.futures.Executor, optional
        Where to run, such as ``distributed.Client(...).get_executor()``. It is
        left open.
    checkpoint : str or Path, optional
        A file in which each finished chunk is kept. Call again with the same X
        and file to resume. A checkpoint of another X is refused.
    jobs : int
        Local processes to run in, if there is no `executor`.
    vectorized : bool, optional
        Whether the model takes the array. By default it is tried both ways on
        the first rows.
    on_error : "raise" or "nan"
        What a run that raises does: stop the job, or give NaN.
    chunk_size : int, optional
        Rows in a chunk. By default chunks grow until they take half a second.
    progress : bool, optional
        Show a progress bar. By default it is shown on a terminal.

    Returns
    -------
    numpy.ndarray of shape (rows,) or (rows, outputs)

    Raises
    ------
    RuntimeError
        If a run raises. Its ``row`` is the index into X, and its ``outputs`` holds
        what was finished, with NaN for the rest.

    Examples
    --------
    >>> evaluate(lambda x: x[0] + x[1], [[1, 2], [3, 4], [5, 6]])
    array([ 3.,  7., 11.])
    """
    X = numbers(X, "X")
    if X.ndim != 2 or not X.size:
        raise ValueError(f"X has shape {X.shape}. Give it one row a run.")
    if not callable(model):
        raise ValueError("The model must be a function: call evaluate(model, X).")
    if on_error not in ("raise", "nan"):
        raise ValueError(f'on_error must be "raise" or "nan", not {on_error!r}.')
    if whole_number(jobs, "jobs") > 1 and executor is not None:
        raise ValueError("Give either jobs or an executor, not both.")
    size = None if chunk_size is None else whole_number(chunk_size, "chunk_size")
    with ExitStack() as stack:
        log = None
        if checkpoint is not None:
            log = stack.enter_context(closing(Checkpoint(checkpoint, X)))
        bar = stack.enter_context(progress_bar("Running", len(X), "runs", progress))
        job = Job(X, on_error == "raise", log, bar.update)
        if not job.done.all():
            if jobs > 1:
                executor, model = stack.enter_context(local_processes(int(jobs), model))
            job.run(model, executor or InPlace(), vectorized, size)
    return job.outputs()
