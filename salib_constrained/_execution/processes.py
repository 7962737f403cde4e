"""Starting, interrupting and ending processes safely.

A test fails if one of them changes.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import psutil
from loky.backend import resource_tracker as loky_tracker
from threadpoolctl import threadpool_info

# Threads that no model waits for: those of a notebook's sockets and of an allocator.
_HARMLESS = ("ZMQbg", "jemalloc")
# The rights to a process that Windows asks of one who puts it in a job object.
_SET_QUOTA_AND_TERMINATE = 0x0101


def fork_safe_lock() -> Any:
    """Make a lock that is free in a forked child, where no thread would free it."""
    lock = threading.Lock()
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=lambda: _release(lock))
    return lock


def _release(lock: Any) -> None:
    if lock.locked():
        lock.release()


# Held while a program is started, and by a process that is ending its own tree.
launching = fork_safe_lock()


def own_group() -> dict[str, Any]:
    """Return options that keep Ctrl-C from a program, which would seem to fail."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def end_tree(pid: int, alive: bool = True) -> None:
    """Kill a session's leader, its group, and all its descendants with their groups."""
    pids = [pid]
    if alive:
        with suppress(psutil.Error):
            leader = psutil.Process(pid)
            if pid != os.getpid():
                # Suspend it, so that it starts no child after they are listed.
                leader.suspend()
            pids = [child.pid for child in leader.children(recursive=True)] + pids
    for process_id in pids:
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process_id, signal.SIGKILL)
        if alive:
            with suppress(psutil.Error):
                psutil.Process(process_id).kill()


@contextmanager
def ended_with_its_children(process: subprocess.Popen[bytes]) -> Iterator[None]:
    """Kill a program that has its `own_group`, and its children, on leaving.

    Windows has no way to find the children of a program that has ended. There they are
    held in a job object from the start.
    """
    with _job_object(process.pid) if sys.platform == "win32" else nullcontext():
        try:
            yield
        finally:
            end_tree(process.pid, alive=process.returncode is None)
            process.wait()


@contextmanager
def _job_object(pid: int) -> Iterator[None]:
    """Hold a process in a Windows job object. After a failure, calls do nothing."""
    kernel = vars(ctypes)["WinDLL"]("kernel32")
    kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
    process = ctypes.c_void_p(kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
    kernel.AssignProcessToJobObject(job, process)
    kernel.CloseHandle(process)
    try:
        yield
    finally:
        kernel.TerminateJobObject(job, 1)
        kernel.CloseHandle(job)


def exit_phrase(code: int) -> str:
    """Describe an exit code, with the name of its signal if it has one."""
    with suppress(ValueError):
        return f"crashed with exit code {code} ({signal.Signals(-code).name})"
    return f"ended with exit code {code}"


def fork_is_safe() -> bool:
    """Test that no library has started threads that a forked child would wait for.

    Those of polars or OpenMP hang it. OpenBLAS restarts its own.
    """
    if sys.platform != "linux":
        return False
    # Python's own are counted by their frames, since `threading` does not know all.
    foreign = -len(sys._current_frames())
    for task in Path("/proc/self/task").iterdir():
        with suppress(OSError):
            foreign += not (task / "comm").read_text().startswith(_HARMLESS)
    pools = [pool for pool in threadpool_info() if pool["internal_api"] == "openblas"]
    return foreign <= sum(pool["num_threads"] - 1 for pool in pools)


def dask_client(executor: Executor | None) -> Any:
    """Return the client behind an executor of Dask's, or None."""
    return getattr(executor, "_client", None)


def pool_size(executor: Executor) -> int | None:
    return getattr(executor, "_max_workers", None)


def start_trackers() -> None:
    """Start the helpers that a new worker needs, which lets Ctrl-C through."""
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()


@contextmanager
def interrupts_deferred(wanted: bool) -> Iterator[Callable[[], None]]:
    """Defer Ctrl-C until the function that this yields is called.

    Raised just anywhere, it could leave a lock of the executor's held for good. A
    second Ctrl-C is not deferred, and a handler of the user's own is left alone.
    """
    pressed = False

    def note(*_: object) -> None:
        nonlocal pressed
        if pressed:
            raise KeyboardInterrupt
        pressed = True

    def check() -> None:
        if pressed:
            raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (wanted and in_main_thread and usual):
        yield check
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield check
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    check()


@contextmanager
def interrupts_blocked() -> Iterator[None]:
    """Block Ctrl-C. A child inherits that, so it is safe until it is ready."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
