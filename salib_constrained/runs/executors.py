"""Where chunks run: here, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._arrays import Floats
from .chunk import Model

_MOST_IN_FLIGHT = 4096
_installed: list[Model] = []


class InPlace(Executor):
    """Runs each task as it is submitted."""

    def submit(
        self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any
    ) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def room_in(executor: Executor) -> int:
    """How many chunks to hand out at once. Only the standard pools tell their size."""
    if isinstance(executor, InPlace):
        return 1
    workers = getattr(executor, "_max_workers", None)
    return 2 * workers if isinstance(workers, int) else _MOST_IN_FLIGHT


@contextmanager
def local_processes(jobs: int, model: Model) -> Iterator[tuple[Executor, Model]]:
    """A pool, and the model as its workers know it.

    On Linux the workers are forked, so that a lambda or a notebook's function works.
    """
    context = multiprocessing.get_context(
        "fork" if sys.platform == "linux" else "spawn"
    )
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (model,))
    try:
        yield pool, _installed_model
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(model: Model) -> None:
    _installed[:] = [model]
    # Forked workers would otherwise give a noisy model the same noise.
    np.random.seed()
    # Leave at once on Ctrl-C, before an interrupted run can be taken for a failed one.
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _installed_model(points: Floats) -> Any:
    return _installed[0](points)


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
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
    with client:
        yield client.get_executor(pure=False)
