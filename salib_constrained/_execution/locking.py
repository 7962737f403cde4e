"""An exclusive lock on an open file, which ends with the file or with its process."""

import os
import sys
import weakref
from io import FileIO

from filelock import lock_descriptor

_locked_files: weakref.WeakSet[FileIO] = weakref.WeakSet()


def try_lock(file: FileIO) -> bool:
    """Lock `file` until it is closed. False if it is held, by any process.

    The lock belongs to this opening of the file, so opening, mapping or closing the
    same path again does not release it. Raises OSError where the file system has no
    locks.
    """
    _locked_files.add(file)
    if not lock_descriptor(file.fileno(), blocking=False):
        return False
    return os.fstat(file.fileno()).st_nlink > 0  # Else its holder has just removed it.


def _close_inherited() -> None:
    """A forked child shares the lock, and could keep it after its parent is killed."""
    for file in list(_locked_files):
        file.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)
