"""The names of other packages that are not public, and have no public stand-in.

A test fails if one of them changes.
"""

from concurrent.futures import Executor
from multiprocessing import resource_tracker
from typing import Any

from loky.backend import resource_tracker as loky_tracker


def dask_client(executor: Executor | None) -> Any:
    """The client behind an executor of Dask's, or None."""
    return getattr(executor, "_client", None)


def pool_size(executor: Executor) -> int | None:
    return getattr(executor, "_max_workers", None)


def start_trackers() -> None:
    """The helpers that a fresh worker needs. Starting them lets Ctrl-C through."""
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
