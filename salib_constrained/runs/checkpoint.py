"""A log of finished runs that survives a kill at any moment.

Format 2: the line "salib-constrained checkpoint 2", then records (see `records`).

A record with "start" holds the outputs of the stored rows from that one on; an array
without columns stands for a run that failed. Any other record adds its array's rows to
X, and its JSON to the notes. Format 1 has only one such record, the first.

So that damage costs only its own record, one that adds rows notes the number of its
"first" row, and one with outputs notes a check sum of its "rows" of X.
"""

import json
import mmap
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from typing import Any, Self

import numpy as np

from .._arrays import Floats, Ints
from .._messages import warn
from ..files.text import FileError, FilePath
from ..files.writing import check_writable, named
from .contents import check_sum, contents_of
from .locking import try_lock
from .records import packed, records

VERSION = 2
# Until its first record is whole, a file has this version and counts as empty.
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
        self.version = _UNFINISHED
        self.end = 0
        self.synced = time.monotonic()
        self.refused = False
        check_writable(path)
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        self.file = FileIO(os.open(path, flags, 0o666), "r+")
        try:
            self._lock()
            self._read()
        except BaseException:
            self.file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.file, self._naming():
            os.fsync(self.file.fileno())
            if not self.notes:
                with suppress(OSError):
                    os.remove(self.path)

    def error(self, message: str) -> FileError:
        return FileError(self.path, None, message)

    def refusal(self, message: str) -> FileError:
        """An error after which the same command would not resume."""
        self.refused = True
        return self.error(message)

    def latest(self, key: str, default: Any = None) -> Any:
        return next((each[key] for each in self.notes[::-1] if key in each), default)

    def note(self, notes: dict[str, Any], rows: Floats | None = None) -> None:
        """Add notes, and perhaps rows of X, in one step."""
        rows = self.X[:0] if rows is None else rows
        if self.version == _UNFINISHED:
            with self._naming():
                self.file.seek(0)
                self.end = self.file.write(_SIGNATURE + b"%d\n" % _UNFINISHED)
        elif self.version < VERSION:
            self._set_version()
        self._append(notes | {"first": len(self.X)} if len(rows) else notes, rows)
        if self.version == _UNFINISHED:
            self._set_version()
        self.notes.append(json.loads(json.dumps(notes)))
        if len(rows):
            self.X = np.vstack([self.X, rows]) if len(self.X) else rows

    def places(self, X: Floats) -> Ints:
        """Where each row of X is stored. New rows are added, if X continues the old."""
        shared = min(len(X), len(self.X))
        same = np.zeros(shared, bool)
        if shared and X.shape[1] == self.X.shape[1]:
            old, new = self.X[:shared], X[:shared]
            same = np.all((old == new) | ((old != old) & (new != new)), axis=1)
        # A larger sample from the same seed may differ in a few redraws.
        if shared and same.mean() < 0.9:
            raise self.refusal(
                "this checkpoint belongs to another X. Pass the X that it was made "
                "with, or an extension of it, or name a new checkpoint file."
            )
        places = np.arange(len(X))
        others = np.append(np.flatnonzero(~same), places[shared:])
        moved = np.flatnonzero(~same)[0] if not same.all() else len(self.X)
        known = {row.tobytes(): moved + at for at, row in enumerate(self.X[moved:])}
        places[others] = (
            [known.get(X[row].tobytes(), -1) for row in others] if known else -1
        )
        if (added := places < 0).any():
            places[added] = len(self.X) + np.arange(added.sum())
            self.note({}, X if added.all() else X[added])
        return places

    def add(self, places: Ints, outputs: Floats) -> None:
        cuts = np.flatnonzero(np.diff(places) != 1) + 1
        for rows, values in zip(np.split(places, cuts), np.split(outputs, cuts)):
            notes = {"start": int(rows[0]), "rows": check_sum(self.X[rows])}
            self._append(notes, values)
            self.finished.append((int(rows[0]), values))

    def _append(self, notes: dict[str, Any], array: Floats) -> None:
        with self._naming():
            # What follows the last whole record was cut short.
            self.file.truncate(self.file.seek(self.end))
            for part in packed(notes, array):
                while len(part):
                    part = part[self.file.write(part) :]
            self.end = self.file.tell()
            if time.monotonic() - self.synced > _SYNC_SECONDS:
                os.fsync(self.file.fileno())
                self.synced = time.monotonic()

    def _set_version(self) -> None:
        with self._naming():
            os.fsync(self.file.fileno())
            self.file.seek(len(_SIGNATURE))
            self.file.write(b"%d" % VERSION)
        self.version = VERSION

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise named(error, self.path) from None

    def _lock(self) -> None:
        try:
            free = try_lock(self.file)
        except OSError:
            message = (
                "its file system has no locks. See to it that only one run at a time "
                "uses this checkpoint, or finished runs may be lost."
            )
            return warn(str(self.error(message)))
        if not free:
            raise self.error(
                "another run is using this checkpoint. Wait for it, or stop it."
            )

    def _read(self) -> None:
        first = self.file.readline(64)
        if not first or first == _SIGNATURE + b"%d\n" % _UNFINISHED:
            return
        if not first.startswith(_SIGNATURE):
            raise self.error("it exists and is not a checkpoint. Name another file.")
        if first[len(_SIGNATURE) :] not in (b"%d\n" % n for n in range(1, VERSION + 1)):
            raise self.error(
                "this checkpoint is from a later release. Upgrade salib_constrained."
            )
        self.version, self.end = int(first[len(_SIGNATURE) :]), len(first)
        with mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            found = list(records(content, self.end))
        self.end = found[-1].end if found else self.end
        contents = contents_of(found)
        self.X = contents.X
        self.notes = contents.notes
        self.finished = contents.finished
        if not self.notes:
            raise self.error("this checkpoint is damaged. Name a new file.")
        if lost := contents.lost:
            verb = "is damaged or rests" if lost == 1 else "are damaged or rest"
            message = (
                f"{lost} of its {len(found)} records {verb} on a damaged one. Their "
                "runs are made again, and the others are kept."
            )
            warn(str(self.error(message)))
