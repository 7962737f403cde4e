"""A model in a process of its own, so that a crash or a hang costs one run.

A worker is a plain process at the end of a pipe. No pool stands between, since a pool
replaces and ends its processes by rules of its own. On Linux it is a fork, if that is
safe. Otherwise loky starts it, which unlike Python's "spawn" does not run the user's
script again.
"""

import functools
import inspect
import io
import multiprocessing
import os
import pickle
import random
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import psutil
from loky import backend

from .._utils.arrays import Floats, row_hashes
from .chunk import (
    ChunkRuns,
    Form,
    Model,
    Outputs,
    RunError,
    ShapeError,
    call,
    describe,
    run_chunk,
)
from .models.digests import (
    GENERATORS,
    imported_sources,
    imports_of,
    is_users,
    reachable,
    steps_of,
)
from .models.program import Program
from .processes import (
    end_tree,
    exit_phrase,
    fork_is_safe,
    fork_safe_lock,
    interrupts_blocked,
    launching,
    start_trackers,
)

_RANDOM = re.compile(
    r"\b(random|default_rng|RandomState|rvs|urandom|secrets|rand[n_]?)\b"
)


def _things(model: Any) -> Iterator[Any]:
    """Yield all that a model can reach, also in loaded modules that it imports."""
    for _, thing in reachable(model):
        yield thing
        for name in imports_of(thing) if inspect.isfunction(thing) else ():
            yield from (thing for _, thing in reachable(sys.modules.get(name)))


def reseed(model: Any) -> None:
    """Give this process's copy of every generator a seed of its own."""
    np.random.seed()
    random.seed()
    for thing in _things(model):
        if isinstance(thing, np.random.Generator):
            thing = thing.bit_generator
        if isinstance(thing, np.random.BitGenerator):
            thing.state = type(thing)().state
        elif isinstance(thing, np.random.RandomState | random.Random):
            thing.seed()


def may_be_random(model: Any) -> bool:
    """Test whether the model holds a random generator, or its code names one."""
    for thing in _things(model):
        if inspect.isfunction(thing) and is_users(thing):
            words = [repr(step) for _, step in steps_of(thing.__code__)]
            if any(map(_RANDOM.search, [*words, *map(repr, imported_sources(thing))])):
                return True
        elif isinstance(thing, GENERATORS):
            return True
    return False


def repeated_draws(model: Any, X: Floats, Y: Floats) -> str:
    """Describe equal replicates, unless they are counts, which may tie."""
    X, Y = (array[np.isfinite(Y).all(axis=1)] for array in (X, Y))
    X, Y = (array[np.any(Y % 1, axis=1)] for array in (X, Y))
    points, runs = (len(np.unique(row_hashes(e))) for e in (X, np.hstack([X, Y])))
    if runs == len(X) or (points == runs and not may_be_random(model)):
        return ""
    return (
        f"{len(X) - runs:,} replicates are exactly equal to another run of their row, "
        "although the model seems to be random. If the workers repeat each other's "
        "draws, the noise is understated. Give the model a parameter seed, and make "
        "its generator from that."
    )


_CACHED = type(functools.cache(len))
# cloudpickle keeps one list of modules for all threads.
_registering = fork_safe_lock()
_unpacking = fork_safe_lock()


class Parcel(NamedTuple):
    """A pickled model, which a process unpacks once for all chunks of a study.

    Unpacking a class again would wind back a generator that is kept in it.
    """

    model: Model
    study: str

    def __reduce__(self) -> tuple[Any, ...]:
        with _registering:
            return _arrived, (self.study, _dumps(self.model, []))


def _arrived(study: str, packed: bytes) -> Model:
    """Unpickle a study's model once. One model may pickle to different bytes."""
    with _unpacking:
        if not (kept := _shelf(study)):
            kept.append(pickle.loads(packed))
        return kept[0]


@functools.lru_cache(maxsize=2)
def _shelf(study: str) -> list[Model]:
    return []


def pickled(model: Model) -> bytes:
    """Pickle a model with the state of the user's modules, which an import loses.

    If that fails, only the model's own module is sent, or none.
    """
    module_names = (
        inspect.getmodule(thing)
        for _, thing in reachable(model)
        if callable(thing) or inspect.ismodule(thing)
    )
    modules = [name for name in dict.fromkeys(module_names) if name and is_users(name)]
    for sent in (modules, modules[:1]):
        with _registering, suppress(Exception), ExitStack() as stack:
            users_own = cloudpickle.list_registry_pickle_by_value()
            for module in (
                module for module in sent if module.__name__ not in users_own
            ):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return _dumps(model, [module.__name__ for module in sent])
    return _dumps(model, [])


def _dumps(model: Model, by_value: list[str]) -> bytes:
    """Pickle a model, with these modules by value."""

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            """A cached function would go as a name, which no worker could look up."""
            if isinstance(thing, _CACHED) and thing.__module__ in (
                "__main__",
                *by_value,
            ):
                return _cached, (thing.__wrapped__, thing.cache_parameters())
            return super().reducer_override(thing)

    Pickler(file := io.BytesIO()).dump(model)
    return file.getvalue()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    """Rebuild a function with `lru_cache`, when it is unpickled."""
    return functools.lru_cache(**parameters)(function)


# With this variable set, workers start on Linux as they do on macOS and Windows.
_NO_FORK = "SALIB_CONSTRAINED_NO_FORK"
_POLL_SECONDS = 0.1
_starting = fork_safe_lock()


class Stopped(BaseException):
    """The study has ended, so a run that was cut short did not fail."""


class StartError(BaseException):
    """No worker could load the model, which is no row's fault."""


class Worker:
    """One process with the model in it, started anew after it has died."""

    def __init__(
        self, model: Model, timeout: float | None, pickled: Callable[[], bytes]
    ) -> None:
        self.model, self.timeout, self.pickled = model, timeout, pickled
        self.stopped = False
        self.process: Any = None
        self.pipe: Any = None

    def call(self, X: Floats, vectorized: bool) -> Outputs:
        return self._result(self.timeout, _call, X, vectorized)

    def run_chunk(self, X: Floats, start: int, form: Form, stop: bool) -> ChunkRuns:
        """Run a chunk in one exchange, or else call by call to find a failing row."""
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
        """Start the worker if needed, send it a request, and wait for the answer."""
        self._start()
        with suppress(OSError):  # If the worker has died, waiting for it tells how.
            self.pipe.send((function, args))
        return self._answer(timeout)

    def _answer(self, timeout: float | None) -> Any:
        """Wait for the worker's answer, or report that it died or timed out."""
        process, began, late = self.process, time.monotonic(), False
        try:
            # What the model started may hold the pipe open, so it is no sign of life.
            while not self.pipe.poll(_POLL_SECONDS):
                late = timeout is not None and time.monotonic() - began > timeout
                if late or self.stopped or not process.is_alive():
                    raise EOFError
            answer = self.pipe.recv()
        except (EOFError, OSError):
            if not (late or self.stopped):
                process.join(1)
            self._end()
            if self.stopped:
                raise Stopped from None
            cause = (
                f"it gave no answer in {timeout:g} s"
                if late
                else f"its worker process died: it {exit_phrase(process.exitcode or 0)}"
            )
            raise RunError(cause, "") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _start(self) -> None:
        """Start the process, by a fork if possible, which keeps all that a model needs.

        Where a fork could hang, it is only the way out for a model that cannot be
        pickled.
        """
        if self.stopped:
            raise Stopped
        if self.process:
            return
        can_fork = sys.platform == "linux" and not os.environ.get(_NO_FORK)
        preferred = can_fork and (isinstance(self.model, Program) or fork_is_safe())
        for fork in [True] if preferred else [False, True][: 1 + can_fork]:
            try:
                self._launch(fork)
                self._answer(None)
                return
            except Exception as error:
                self._end()
                cause = error.args[0] if isinstance(error, RunError) else repr(error)
        raise StartError(cause)

    def _launch(self, fork: bool) -> None:
        """Start the worker process, by a fork or afresh."""
        context = (
            multiprocessing.get_context("fork") if fork else backend.get_context("loky")
        )
        model = self.model if fork else self.pickled()
        if not fork and sys.platform != "win32":
            start_trackers()
        # One at a time, so that no fork inherits the pipe that signals another's exit.
        with _starting, _children_allowed(), interrupts_blocked():
            if self.stopped:
                raise Stopped
            self.pipe, theirs = multiprocessing.Pipe()
            process = context.Process(target=_serve, args=(theirs, model, os.getpid()))
            with theirs:
                process.start()
            self.process = process

    def _end(self) -> None:
        """Kill the process and its descendants, and wait for it."""
        with _starting:
            process, self.process = self.process, None
        if process:
            end_tree(process.pid, process.is_alive())
            process.join()


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Let a daemon process, such as a worker of Dask's, have children."""
    process = multiprocessing.current_process()
    daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = daemon


def _serve(pipe: Any, model: Any, parent: int) -> None:
    """Run a worker: say that it is ready, and then answer each request."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        # In a session of its own, Ctrl-C cannot pass for a failed run.
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    with suppress(EOFError, OSError):  # The study has gone.
        try:
            model = pickle.loads(model) if isinstance(model, bytes) else model
            reseed(model)
        except Exception as error:
            pipe.send(RunError(describe(0, error).summary, ""))
            return
        pipe.send(None)
        for turn in count():
            function, args = pipe.recv()
            try:
                answer = function(model, *args)
            except (RunError, ShapeError) as error:
                answer = error
            pipe.send(answer)
            if not turn:  # The model may have made its generator in its first run.
                reseed(model)


def _leave_with(parent: int) -> None:
    """End this process when its parent does.

    On Windows a process keeps its dead parent's number, so psutil is asked too.
    """
    with suppress(psutil.Error):
        watched = psutil.Process(parent)
        while watched.is_running() and (
            sys.platform == "win32" or os.getppid() == parent
        ):
            time.sleep(_POLL_SECONDS)
    with launching:
        end_tree(os.getpid())


def _call(model: Model, X: Floats, vectorized: bool) -> Outputs:
    """Call the model, and turn any error of its own into a `RunError`."""
    try:
        return call(model, X, vectorized)
    except ShapeError:
        raise
    except (Exception, SystemExit) as error:
        failure = describe(0, error)
        raise RunError(failure.summary, failure.details) from None
    finally:
        sys.stdout.flush()


def _run_chunk(
    model: Model, X: Floats, start: int, form: Form, stop: bool
) -> ChunkRuns:
    return run_chunk(lambda *rows: _call(model, *rows), X, start, form, stop)
