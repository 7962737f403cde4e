"""A log of finished runs that survives a kill at any moment, and a failed lock.

The file is never truncated, and no record is ever overwritten. Its format is described
in `checkpoint_format`.
"""

import json
import os
import secrets
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from typing import Any, Self

import numpy as np

from .._files.text import FileError, FilePath
from .._files.writing import check_writable, named
from .._utils.arrays import Floats, Ints
from .._utils.messages import warn
from .checkpoint_format import (
    check_sum,
    contents_of,
    equal_rows,
    packed,
    records,
    stretches,
)
from .locking import try_lock

if sys.platform != "win32":
    import fcntl

VERSION = 2
# Until its first record is whole, a file has this version.
_UNFINISHED = 0
_SIGNATURE = b"salib-constrained checkpoint "
_SYNC_SECONDS = 1.0


class Checkpoint:
    """Open and locked. `X` holds the stored rows, and `notes` each record's JSON."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.X: Floats = np.empty((0, 0))
        self.notes: list[dict[str, Any]] = []
        self.finished: list[tuple[int, Floats]] = []
        self.refused = False
        self._writer = secrets.token_hex(4)
        self._branches = self._shared = self._writing = False
        self._version = _UNFINISHED
        self._size, self._synced = 0, time.monotonic()
        check_writable(path)
        self._open()
        try:
            self._read()
        except BaseException:
            self.file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.file, self._naming():
            os.fsync(self.file.fileno())
            status = os.fstat(self.file.fileno())
            if status.st_nlink and not status.st_size:
                with suppress(OSError):
                    os.remove(self.path)

    def error(self, message: str) -> FileError:
        return FileError(self.path, None, message)

    def refusal(self, message: str) -> FileError:
        """An error after which the same command would not resume."""
        self.refused = True
        return self.error(message)

    def latest(self, key: str, default: Any = None) -> Any:
        return next((note[key] for note in self.notes[::-1] if key in note), default)

    def note(self, notes: dict[str, Any], rows: Floats | None = None) -> None:
        """Add notes, and perhaps rows of X, in one step."""
        rows = self.X[:0] if rows is None else rows
        first = {"first": len(self.X), "writer": self._writer} if len(rows) else {}
        self._append(notes | first, rows)
        self.notes.append(json.loads(json.dumps(notes)))
        if len(rows):
            self.X = np.vstack([self.X, rows]) if len(self.X) else rows

    def places(self, X: Floats) -> Ints:
        """Where each row of X is stored. New rows are added, if X continues the old."""
        shared = min(len(X), len(self.X))
        same = np.zeros(shared, bool)
        if shared and X.shape[1] == self.X.shape[1]:
            same = equal_rows(self.X[:shared], X[:shared])
        places = np.arange(len(X))
        others = np.append(np.flatnonzero(~same), places[shared:])
        spare = defaultdict[bytes, deque[int]](deque)
        for at in (*np.flatnonzero(~same), *range(shared, len(self.X))):
            spare[self.X[at].tobytes()].append(at)
        found = (spare.get(X[row].tobytes()) for row in others)
        places[others] = [at.popleft() if at else -1 for at in found] if spare else -1
        # A larger sample from the same seed may differ in a few redraws.
        recognised = np.sum(places >= 0) if self._branches else same.sum()
        if recognised < 0.9 * shared:
            raise self.refusal(
                "this checkpoint belongs to another X. Pass the X that it was made "
                "with, or an extension of it, or name a new checkpoint file."
            )
        if (added := places < 0).any():
            places[added] = len(self.X) + np.arange(added.sum())
            self.note({}, X if added.all() else X[added])
        return places

    def add(self, places: Ints, outputs: Floats) -> None:
        """Store the outputs of the rows at these places."""
        for rows, values in stretches(places, outputs):
            notes = {"start": int(rows[0]), "rows": check_sum(self.X[rows])}
            self._append(notes | {"writer": self._writer}, values)
            self.finished.append((int(rows[0]), values))

    def _append(self, notes: dict[str, Any], array: Floats) -> None:
        """Write a record at the end in one call, so that no other can split it."""
        head, data = packed(notes, array)
        with self._naming():
            if not self._writing:
                self._start_writing()
            self._notice_other_writers(self.file.seek(0, os.SEEK_END))
            if sys.platform == "win32":
                written = self.file.write(b"".join([head, data]))
            else:
                written = os.writev(self.file.fileno(), [head, data])
            # A full disk, or a record of gigabytes, leaves a remainder.
            for part in (head[written:], data[max(written - len(head), 0) :]):
                while len(part):
                    part = part[self.file.write(part) :]
            self._size += len(head) + len(data)
            if self._version == _UNFINISHED:
                os.fsync(self.file.fileno())
                self._write_version(VERSION)
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self.file.fileno())
                self._synced = time.monotonic()

    def _start_writing(self) -> None:
        if not os.fstat(self.file.fileno()).st_nlink and not self.notes:
            # A process that shared the file has removed it, since it was still empty.
            self.file.close()
            self._open()
        self._write_version(VERSION if self.notes else _UNFINISHED)
        self._writing = True

    def _write_version(self, version: int) -> None:
        """Write the first line. Everything else is written in append mode."""
        self._set_appending(False)
        self.file.seek(0)
        self._size = max(self._size, self.file.write(_SIGNATURE + b"%d\n" % version))
        self._version = version
        self._set_appending(True)

    def _set_appending(self, appending: bool) -> None:
        if sys.platform != "win32":  # There the lock is reliable, and a seek will do.
            flags = fcntl.fcntl(self.file, fcntl.F_GETFL) & ~os.O_APPEND
            fcntl.fcntl(self.file, fcntl.F_SETFL, flags | os.O_APPEND * appending)

    def _notice_other_writers(self, size: int) -> None:
        if size > self._size and not self._shared:
            self._shared = True
            message = (
                "another run is writing to this checkpoint too, since its lock does "
                "not reach that run. The runs of both are kept, but some may be made "
                "twice."
            )
            warn(str(self.error(message)))

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise named(error, self.path) from None

    def _open(self) -> None:
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        self.file = FileIO(os.open(self.path, flags, 0o666), "r+")
        try:
            self._lock()
        except BaseException:
            self.file.close()
            raise

    def _lock(self) -> None:
        try:
            free = try_lock(self.file)
        except OSError:
            message = (
                "its file system has no locks. See to it that only one run at a time "
                "uses this checkpoint, or runs will be made twice."
            )
            return warn(str(self.error(message)))
        if not free:
            raise self.error(
                "another run is using this checkpoint. Wait for it, or stop it."
            )

    def _read(self) -> None:
        first = self.file.readline(64)
        if first and not first.startswith(_SIGNATURE):
            raise self.error("it exists and is not a checkpoint. Name another file.")
        if first and first not in (
            _SIGNATURE + b"%d\n" % n for n in range(VERSION + 1)
        ):
            raise self.error(
                "this checkpoint is from a later release. Upgrade salib_constrained."
            )
        with self._naming():
            content = self.file.readall()
        self._size, stored = len(first) + len(content), list(records(content, 0))
        contents = contents_of(stored)
        self.X, self.notes = contents.X, contents.notes
        self.finished, self._branches = contents.finished, contents.branches
        if not self.notes and int(first[len(_SIGNATURE) :] or 0) != _UNFINISHED:
            raise self.error("this checkpoint is damaged. Name a new file.")
        if lost := contents.lost:
            verb = "is damaged or rests" if lost == 1 else "are damaged or rest"
            message = (
                f"{lost} of its {len(stored)} records {verb} on a damaged one. Their "
                "runs are made again, and the others are kept."
            )
            warn(str(self.error(message)))
