"""Where chunks run: here, in threads that each drive a process, or on a cluster."""

import logging
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

from .._utils.arrays import Floats, Ints
from .chunk import ChunkRuns, Form, Model, call, find_form, run_chunk
from .models.callables import Seeded
from .processes import dask_client, fork_safe_lock, pool_size
from .worker import Parcel, StartError, Stopped, Worker, may_be_random, pickled, reseed

_UNKNOWN_ROOM, _ASK_SECONDS = 256, 5.0
# In this process: each study's worker for each thread, or None once it has ended.
_workers: dict[str, dict[int, Worker] | None] = {}
_lock = fork_safe_lock()


class WorkerError(RuntimeError):
    """A worker could not run the model. The message gives the cause and remedy."""


@dataclass(frozen=True, eq=False)
class Task:
    """A model on its way to wherever it is run. If `isolated`, in a `Worker` there."""

    model: Model
    isolated: bool
    timeout: float | None
    # Whether `stop_workers` will reach that place, so that a worker may stay.
    lasting: bool
    study: str = field(default_factory=secrets.token_hex)
    travelled: bool = False
    _pickled: list[bytes] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        model = Parcel(self.model, self.study)
        return vars(self) | {"model": model, "travelled": True, "_pickled": []}

    def pickled(self) -> bytes:
        """Pickle the model once, so that all workers get one and the same."""
        with _lock:
            if not self._pickled:
                self._pickled.append(pickled(self.model))
        return self._pickled[0]

    def probe(self, X: Floats, rows: Ints) -> tuple[Form | None, ChunkRuns]:
        """Find whether the model takes the whole array or one row."""
        with self._worker() as worker:
            caller = worker.call if worker else partial(call, self.model)
            return find_form(
                caller,
                X,
                rows,
                isinstance(self.model, Seeded),
                may_be_random(self.model),
            )

    def run(self, X: Floats, start: int, form: Form, stop: bool) -> ChunkRuns:
        """Run a chunk, in this thread's worker process if the model is isolated."""
        with self._worker() as worker:
            if worker:
                return worker.run_chunk(X, start, form, stop)
            return run_chunk(partial(call, self.model), X, start, form, stop)

    @contextmanager
    def _worker(self) -> Iterator[Worker | None]:
        """Yield this thread's worker process, or None if the model is not isolated."""
        if not self.isolated:
            if self.travelled:
                reseed(self.model)
            yield None
            return
        with _lock:
            known = _workers.setdefault(self.study, {})
            if known is None:
                raise RuntimeError("the study has ended")
            worker = known.setdefault(
                threading.get_ident(), Worker(self.model, self.timeout, self.pickled)
            )
        try:
            yield worker
        except Stopped:
            raise RuntimeError("the study has ended") from None
        except StartError as error:
            raise WorkerError(
                f"No worker process could load the model ({error}). Define the model, "
                "and what it uses, in a file that can be imported; or run it without "
                "jobs and timeout"
            ) from None
        finally:
            if not self.lasting:
                known.pop(threading.get_ident()).stop()


def killed_a_worker(error: Exception) -> bool:
    """Test whether Dask has given up a chunk, since its workers died of it."""
    dask = sys.modules.get("distributed")
    return bool(dask and isinstance(error, dask.KilledWorker))


def stop_workers(study: str) -> None:
    """Stop a study's worker processes, and keep it from starting new ones."""
    with _lock:
        workers, _workers[study] = _workers.get(study) or {}, None
    for worker in list(workers.values()):
        worker.stop()


class InPlace(Executor):
    """Runs each task as it is submitted."""

    def submit(
        self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any
    ) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class Place:
    """An executor, and what can be known of it. A user's own is left open."""

    def __init__(self, executor: Executor | None, jobs: int, isolated: bool) -> None:
        if hasattr(executor, "get_executor"):  # A Dask client.
            executor = cast(Any, executor).get_executor(pure=False)
        self.own, self.jobs = executor is None, jobs
        self.parallel = jobs > 1 or not self.own
        self.threaded = self.own and isolated
        self.executor = executor or (
            ThreadPoolExecutor(jobs) if isolated else InPlace()
        )
        self.cluster = dask_client(executor)
        self._room, self._asked = _UNKNOWN_ROOM, -_ASK_SECONDS

    @property
    def reachable(self) -> bool:
        """Whether `stop_workers` can be called where the chunks run."""
        return (
            self.own
            or bool(self.cluster)
            or isinstance(self.executor, ThreadPoolExecutor)
        )

    def room(self) -> int:
        """Decide how many chunks to hand out at once: enough, but few as they grow."""
        if self.own:  # None waits in line, so none starts after a failure.
            return self.jobs
        if self.cluster and time.monotonic() - self._asked > _ASK_SECONDS:
            self._room = max(2 * sum(self.cluster.nthreads().values()), 4)
            self._asked = time.monotonic()
        workers = pool_size(self.executor)
        return 2 * workers if workers else self._room

    def close(self, task: Task) -> None:
        """Stop the task's workers, and shut the executor down if it is ours."""
        stop_workers(task.study)
        if self.cluster and task.isolated:
            with suppress(Exception):  # The cluster may be gone.
                self.cluster.run(stop_workers, task.study)
        if self.own:
            self.executor.shutdown(cancel_futures=True)


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask. Install the extra, as in: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    # Dask's event loop logs a traceback for a task that is cancelled just as it ends.
    # What goes wrong with a run reaches the command by its future instead.
    logging.getLogger("tornado.application").setLevel(logging.CRITICAL)
    with client:
        yield client.get_executor(pure=False)
