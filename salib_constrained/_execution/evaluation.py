"""`evaluate`: run a model on every row of X."""

from concurrent.futures import Executor
from typing import Any, Literal

from .._data.runs import read_inputs
from .._domain.problem import build_domain
from .._files.text import FilePath
from .._utils.arrays import Floats, Problem, Seed
from .._utils.containers import input_table
from .._utils.progress import progress_bar
from .._utils.tables import numbers
from .chunk import Model
from .job import Job, Settings
from .models.by_name import Inputs
from .seeds import lasting_entropy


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
        Takes the array and returns a number or a row for each of its rows, or
        takes one row and returns a number or a row, or takes the inputs by name.
        The names in a dict or a DataFrame that it returns are kept. If it has a
        parameter ``seed`` without a default, each run gets an integer of its own.
    X : array of shape (rows, inputs)
    executor : concurrent.futures.Executor, optional
        Where to run, such as a ``distributed.Client``. It is left open.
    checkpoint : str or Path, optional
        A file in which each finished chunk is kept. Call again with the same X,
        or an extension of it, to resume. A checkpoint of another X is refused.
    jobs : int
        Local processes to run in, if there is no `executor`.
    vectorized : bool, optional
        Whether the model takes the array. By default it is tried both ways on
        the first rows.
    on_error : "raise" or "nan"
        What a run that raises, crashes or times out does: stop the job, or give NaN.
    chunk_size : int, optional
        Rows in a chunk. By default chunks grow until they take half a second.
    progress : bool, optional
        Show a progress bar. By default it is shown on a terminal.
    timeout : float, optional
        Seconds for one run, after which it is ended with all that it started.
    retry_failed : bool
        Run again the rows that the checkpoint holds as failed.
    problem : dict, optional
        Gives names and labels to a model that takes its inputs by name.
    seed : int or numpy.random.Generator, optional
        Fixes the runs' seeds, whatever the `jobs` or the `executor`. A row gets the
        same one from the same `seed`, so give another to run it again in a later call.

    Returns
    -------
    numpy.ndarray of shape (rows,) or (rows, outputs)
        If the model names its outputs, the array has them as ``columns``.

    Raises
    ------
    RuntimeError
        If a run fails. Its ``row`` is the index into X, and its ``outputs`` holds
        what was finished, with NaN for the rest.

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
        raise ValueError(f"X has shape {X.shape}. Give it one row a run.")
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
    with (
        Job(model, inputs, X.shape[1], settings) as job,
        progress_bar("Running", len(X), "runs", progress) as bar,
    ):
        job.ledger.advance = bar.update
        job.follow(X[:0], lasting_entropy(seed, job.log))
        Y = job.outputs(X)
    job.warn()
    return Y
