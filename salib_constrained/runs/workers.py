"""A model in processes of its own, so that a crash or a hang costs one run."""

import inspect
import multiprocessing
import os
import pickle
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import loky

from .._arrays import Floats
from .chunk import (
    Form,
    Model,
    Outcome,
    Outputs,
    RunError,
    ShapeError,
    call,
    describe,
    run_chunk,
)
from .models.introspection import is_users, reseed, unwrapped
from .models.program import Program
from .processes import end_tree, fork_is_safe

_starting = threading.Lock()
_installed: list[Any] = []


class Stopped(BaseException):
    """The study has ended, so a run that was cut short did not fail."""


class Worker:
    """One process with the model in it, started anew after it has died."""

    def __init__(self, model: Model, timeout: float | None) -> None:
        self.model, self.timeout = model, timeout
        self.pool: Any = None
        self.pid, self.stopped = 0, False

    def call(self, X: Floats, vectorized: bool) -> Outputs:
        return self._result(self.timeout, _call, X, vectorized)

    def run_chunk(self, X: Floats, start: int, form: Form, stop: bool) -> Outcome:
        """In one exchange if it can be, and else call by call to find the row."""
        if self.timeout is None and len(X) > 1:
            with suppress(RunError):
                return self._result(None, _run_chunk, X, start, form, stop)
        self._start()
        if form == Form.ARRAY and self.timeout is not None:
            form = Form.SINGLY  # The timeout is for one run.
        return run_chunk(self.call, X, start, form, stop)

    def stop(self) -> None:
        self.stopped = True
        self._end()

    def _result(
        self, timeout: float | None, function: Callable[..., Any], *args: Any
    ) -> Any:
        pool = self._start()
        try:
            return pool.submit(function, *args).result(timeout)
        except (TimeoutError, BrokenExecutor, RuntimeError) as error:
            self._end()
            if self.stopped:
                raise Stopped from None
            if isinstance(error, TimeoutError):
                raise RunError(f"it gave no answer in {timeout:g} s", "") from None
            code = re.search(r"\{(.*?)\}", str(error))
            raise RunError(
                f"its worker process died{f' with {code[1]}' if code else ''}", ""
            ) from None

    def _start(self) -> Any:
        # One at a time, lest a fork inherit the pipe that tells of another's death.
        with _starting:
            if self.stopped:
                raise Stopped
            if pool := self.pool:
                return pool
            context, model = _transport(self.model)
            with _children_allowed():
                pool = loky.ProcessPoolExecutor(
                    1,
                    context=context,
                    initializer=_install,
                    initargs=(model, os.getpid()),
                )
                first = pool.submit(_ready)
            self.pool, self.pid = pool, 0
        try:
            self.pid = first.result()
        except Exception as error:
            self._end()
            raise Stopped if self.stopped else StartError(error) from None
        return pool

    def _end(self) -> None:
        with _starting:
            pool, self.pool = self.pool, None
        if pool:
            if self.pid:
                end_tree(self.pid)
            pool.shutdown(kill_workers=True)


class StartError(BaseException):
    """No worker could load the model, which is no row's fault."""


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Dask's workers are daemons, which Python forbids to have children."""
    process = multiprocessing.current_process()
    daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = daemon


def _transport(model: Model) -> tuple[Any, Model | bytes]:
    """A fork keeps all that the model relies on. Where it could hang, pickle."""
    can_fork = sys.platform == "linux"
    if not (can_fork and (isinstance(model, Program) or fork_is_safe())):
        try:
            return None, _pickled(model)
        except Exception as error:
            if not can_fork:
                raise StartError(error) from None
    return multiprocessing.get_context("fork"), model


def _pickled(model: Model) -> bytes:
    """With the present state of the user's own module, which an import would lose."""
    inner = unwrapped(model)
    module = inspect.getmodule(getattr(inner, "func", inner))
    if (
        module
        and is_users(module)
        and not module.__name__.startswith("salib_constrained")
    ):
        with suppress(Exception):
            cloudpickle.register_pickle_by_value(module)
            try:
                return cloudpickle.dumps(model)
            finally:
                cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(model)


def _install(model: Model | bytes, parent: int) -> None:
    # In a session of its own, Ctrl-C cannot pass for a failed run.
    if sys.platform != "win32":
        os.setsid()
    _installed[:] = [model]
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    end_tree(os.getpid())


def _ready() -> int:
    if isinstance(_installed[0], bytes):
        _installed[0] = pickle.loads(_installed[0])
    reseed(_installed[0])
    return os.getpid()


def _call(X: Floats, vectorized: bool) -> Outputs:
    try:
        return call(_installed[0], X, vectorized)
    except ShapeError:
        raise
    except (Exception, SystemExit) as error:
        failure = describe(0, error)
        raise RunError(failure.summary, failure.details) from None
    finally:
        sys.stdout.flush()


def _run_chunk(*task: Any) -> Outcome:
    return run_chunk(_call, *task)
