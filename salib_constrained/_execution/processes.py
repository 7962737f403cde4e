"""Ending processes with all that they started, and telling whether a fork is safe."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

# Threads that no model waits for: those of a notebook's sockets and of an allocator.
_HARMLESS = ("ZMQbg", "jemalloc")
# The rights to a process that Windows asks of one who puts it in a job object.
_SET_QUOTA_AND_TERMINATE = 0x0101


def fork_safe_lock() -> Any:
    """A lock that is free in a forked child, where no thread would ever release it."""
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
    """Options that keep Ctrl-C from a program, lest it pass for a failed run."""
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
                leader.suspend()  # Lest it start a child after they are listed.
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
    """On leaving, kill a program that was started in its `own_group`, and all it began.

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
    """If a call fails, the handle is null and the later ones do nothing."""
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
    with suppress(ValueError):
        return f"crashed with exit code {code} ({signal.Signals(-code).name})"
    return f"ended with exit code {code}"


def fork_is_safe() -> bool:
    """Whether no library has started threads that a forked child would wait for.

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
