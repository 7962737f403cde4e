"""An exclusive lock on an open file, which ends with the file or with its process.

`flock` does not reach other nodes on some cluster file systems, such as GPFS, whereas
POSIX record locks do. So Linux takes both. Its open file description locks are record
locks that, like `flock`, survive the closing of another descriptor of the same file.
"""

import os
import struct
import sys
import weakref
from io import FileIO

from filelock import lock_descriptor, unlock_descriptor

if sys.platform == "linux":
    import fcntl

# Some builds of Python lack the name, although the kernel has had it since 2014.
_F_OFD_SETLK = 37
_locked_files: weakref.WeakSet[FileIO] = weakref.WeakSet()


def try_lock(file: FileIO) -> bool:
    """Lock `file` until it is closed. Return False if any process holds it.

    Raises OSError where the file system has neither kind of lock.
    """
    _locked_files.add(file)
    try:
        free = lock_descriptor(file.fileno(), blocking=False)
    except OSError:
        free = _try_record_lock(file)
    else:
        free = free and _add_record_lock(file)
    # Without a name, the file has just been removed by the last holder of the lock.
    return free and os.fstat(file.fileno()).st_nlink > 0


def _add_record_lock(file: FileIO) -> bool:
    """Take the record lock beside `flock`, if the file system has such locks."""
    try:
        if _try_record_lock(file):
            return True
    except OSError:
        return True
    # Where `flock` is implemented by a record lock, the obstacle may be our own.
    unlock_descriptor(file.fileno())
    return _try_record_lock(file)


def _try_record_lock(file: FileIO) -> bool:
    if sys.platform != "linux":
        raise OSError("there are no open file description locks")
    whole_file = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
    try:
        fcntl.fcntl(file, getattr(fcntl, "F_OFD_SETLK", _F_OFD_SETLK), whole_file)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _close_inherited() -> None:
    """A forked child shares the lock, and could keep it after its parent is killed."""
    for file in list(_locked_files):
        file.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)
