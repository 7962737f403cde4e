"""A log of finished runs that survives a kill at any moment, and a failed lock.

`flock` does not reach other nodes on some cluster file systems, such as GPFS, whereas
POSIX record locks do. So Linux takes both. Its open file description locks are record
locks that, like `flock`, survive the closing of another descriptor of the same file.

Format 2 is the line "salib-constrained checkpoint 2", then records. A record is the
length of its body (8 bytes) and the body's CRC-32 (4 bytes), both little-endian, and
the body: a line of JSON and an array in NumPy's .npy format.

A record with "start" holds the outputs of the stored rows from that one on; an array
without columns stands for a run that failed. Any other record adds its array's rows to
X, and its JSON to the notes. Format 1 has only one such record, the first.

So that damage costs only its own record, one that adds rows notes the number of its
"first" row, and one with outputs notes a check sum of its "rows" of X.

Records are only ever appended, so one that a kill has cut short may lie anywhere. Where
no lock works, the records of several processes may alternate. Each record therefore
names its "writer", and its row numbers are those that this writer knew: the rows that
it read, followed by those that it added.
"""

import io
import json
import os
import re
import secrets
import struct
import sys
import time
import weakref
import zlib
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from io import FileIO
from typing import Any, Self

import numpy as np
from filelock import lock_descriptor, unlock_descriptor

from .._files.text import FileError, FilePath
from .._files.writing import check_writable, named
from .._utils.arrays import Bools, Floats, Ints, any_along
from .._utils.messages import warn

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
    """Try to take Linux's open file description lock on the whole file."""
    if sys.platform != "linux":
        raise OSError("there are no open file description locks")
    whole_file = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
    try:
        fcntl.fcntl(file, getattr(fcntl, "F_OFD_SETLK", _F_OFD_SETLK), whole_file)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _close_inherited() -> None:
    """Close locked files in a forked child, which could outlive its parent."""
    for file in list(_locked_files):
        file.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)


_FRAME = struct.Struct("<QI")
# An array starts with this mark. NumPy pads the header of a table to this length.
_ARRAY_MARK, _HEADER_BYTES = b"\x93NUMPY", 128
# The end of a length below 2**40, a check sum, and the start of the JSON.
_MAY_START = re.compile(rb"(?=.{5}\0\0\0.{4}\{)", re.DOTALL)
# So many records of outputs are asked for the width of a damaged record of rows.
_WITNESSES = 3


@dataclass(frozen=True, eq=False)
class LogRecord:
    """Of a damaged record, this holds whatever could be read.

    That includes the `numbers` of its array, read without the header that shapes them.
    """

    notes: dict[str, Any] | None
    array: Floats | None
    damaged: bool = False
    numbers: Floats = field(default_factory=lambda: np.zeros(0))


def packed(notes: dict[str, Any], array: Floats) -> tuple[memoryview, memoryview]:
    """Serialise a record in two parts, so that a large array is not copied."""
    array = np.ascontiguousarray(array, float)
    head = io.BytesIO()
    head.write(json.dumps(notes).encode() + b"\n")
    np.lib.format.write_array_header_1_0(
        head, np.lib.format.header_data_from_array_1_0(array)
    )
    start, data = head.getvalue(), array.ravel().view(np.uint8).data
    frame = _FRAME.pack(len(start) + len(data), zlib.crc32(data, zlib.crc32(start)))
    return memoryview(frame + start), data


def records(content: Any, at: int) -> Iterator[LogRecord]:
    """Yield the records from the byte `at` on, except those that were cut short."""
    while at < len(content):
        if end := _whole(content, at):
            yield LogRecord(*_parsed(content[at + _FRAME.size : end]))
        else:
            later = (match.start() for match in _MAY_START.finditer(content, at + 1))
            end = next(
                (start for start in later if _whole(content, start)), len(content)
            )
            body = content[at + _FRAME.size : end]
            notes, array = _parsed(body)
            if array is not None or _claimed(content, at) <= end:
                yield LogRecord(notes, array, True, _bare_numbers(body))
        at = end


def _claimed(content: Any, at: int) -> int:
    """Read where the record that starts here says that it ends."""
    length = int.from_bytes(content[at : at + 8], "little")
    return at + _FRAME.size + length


def _whole(content: Any, at: int) -> int:
    """Return the end of an intact record that starts here, or 0."""
    start, end = at + _FRAME.size, _claimed(content, at)
    if not start < end <= len(content):
        return 0
    with memoryview(content)[start:end] as body:
        return end * (zlib.crc32(body) == _FRAME.unpack_from(content, at)[1])


def _parsed(body: bytes) -> tuple[dict[str, Any] | None, Floats | None]:
    """Parse a record's notes and array, as far as they can be read."""
    notes = array = None
    stream = io.BytesIO(body)
    stream.seek(max(body.find(_ARRAY_MARK), 0))
    with suppress(ValueError):
        notes = json.loads(body[: body.find(b"\n")])
    with suppress(Exception):  # A damaged header fails in many ways.
        array = np.load(stream, allow_pickle=False)
    return notes if isinstance(notes, dict) else None, array


def _bare_numbers(body: bytes) -> Floats:
    """Read an array's numbers without its header, which may be damaged."""
    start = body.find(_ARRAY_MARK) if _ARRAY_MARK in body else body.find(b"\n") + 1
    data = body[start + _HEADER_BYTES :]
    return np.frombuffer(data, float, len(data) // 8)


@dataclass
class Contents:
    """The rows of `X`, the `notes`, and the `finished` outputs with their first rows.

    So many records are `lost`: they are damaged, or rest on a damaged one. X has
    `branches` if two writers have added different rows under the same numbers.
    """

    X: Floats = field(default_factory=lambda: np.empty((0, 0)))
    notes: list[dict[str, Any]] = field(default_factory=list)
    finished: list[tuple[int, Floats]] = field(default_factory=list)
    lost: int = 0
    branches: bool = False


def check_sum(rows: Floats) -> int:
    return zlib.crc32(rows.tobytes())


class _MergedRows:
    """The rows of all writers as one X. A row that two have added stands once."""

    def __init__(self) -> None:
        self.parts: list[Floats] = []
        self.unverified = np.zeros(0, bool)
        self.branches = False
        # For each writer whose numbers differ from X's, the place of each of its rows.
        self._places: dict[str | None, Ints] = {}

    @property
    def X(self) -> Floats:
        if len(self.parts) > 1:
            self.parts = [np.vstack(self.parts)]
        return self.parts[0] if self.parts else np.empty((0, 0))

    def add(self, rows: Floats, first: int, writer: str | None, damaged: bool) -> None:
        """Add the rows that this writer has numbered from `first` on."""
        known, is_new = len(self.unverified), np.ones(len(rows), bool)
        if first < known or writer in self._places:
            places = first + np.arange(len(rows))
            stored = self.X[first : first + len(rows)]
            is_new[: len(stored)] = ~equal_rows(stored, rows[: len(stored)])
            self.branches |= bool(is_new[: len(stored)].any())
            places[is_new] = known + np.arange(is_new.sum())
            earlier = self._places.get(writer, np.arange(first))
            self._places[writer] = np.append(earlier, places)
        self.parts.append(rows if is_new.all() else rows[is_new])
        self.unverified = np.append(self.unverified, np.full(is_new.sum(), damaged))

    def places(self, start: int, count: int, writer: str | None) -> Ints:
        """Return the places in X of a writer's rows, as far as they are known."""
        if writer in self._places:
            return self._places[writer][start : start + count]
        return np.arange(start, min(start + count, len(self.unverified)))


def equal_rows(first: Floats, second: Floats) -> Bools:
    """Compare two tables row by row, with NaN equal to NaN."""
    return ~any_along((first != second) & ~(np.isnan(first) & np.isnan(second)), 1)


def stretches(places: Ints, outputs: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Split rows and their outputs wherever the rows are not consecutive."""
    cuts = np.flatnonzero(np.diff(places) != 1) + 1
    return zip(np.split(places, cuts), np.split(outputs, cuts))


def contents_of(records: list[LogRecord]) -> Contents:
    """Collect the rows, notes and outputs of the records.

    Rows of X from a damaged record are taken as they are. An output is used only if
    its check sum shows that it is theirs.
    """
    contents, merged, outputs = Contents(), _MergedRows(), []
    for at, record in enumerate(records):
        notes, rows, known = record.notes or {}, record.array, len(merged.unverified)
        if record.damaged:
            rows = _salvaged_rows(record, records[at + 1 :], known)
        elif "start" in notes:
            outputs.append(record)
            continue
        first = known if record.damaged else notes.get("first", known)
        if first > known:
            break  # Rows before these are lost, so no later row's place is known.
        if rows is None or (
            known and len(rows) and rows.shape[1:] != merged.parts[0].shape[1:]
        ):
            continue
        contents.notes.append(
            {k: v for k, v in notes.items() if k not in ("first", "writer")}
        )
        if len(rows):
            merged.add(rows, first, notes.get("writer"), record.damaged)
    contents.X, contents.branches, used = merged.X, merged.branches, len(contents.notes)
    for record in outputs:
        assert record.notes and record.array is not None
        notes, values = record.notes, record.array
        places = merged.places(notes["start"], len(values), notes.get("writer"))
        if "rows" in notes:
            sound = notes["rows"] == check_sum(contents.X[places])
        else:  # As releases 0.1 and 0.2 wrote it.
            sound = not merged.unverified[places].any()
        if sound and len(places) == len(values):
            used += 1
            contents.finished += [(int(p[0]), v) for p, v in stretches(places, values)]
    contents.lost = max(len(records) - used, sum(record.damaged for record in records))
    return contents


def _salvaged_rows(
    damaged: LogRecord, later: list[LogRecord], known: int
) -> Floats | None:
    """Recover the rows that a damaged record adds to the `known` ones, if any.

    Its array's header may be what is damaged. So the rows get the width at which they
    match the check sum of some outputs.
    """
    intact = [
        (record.notes, record.array)
        for record in later
        if record.notes and not record.damaged
    ]
    if not _adds_rows([notes for notes, _ in intact], known):
        return None
    witnesses = [
        (
            slice(notes["start"] - known, notes["start"] - known + len(array)),
            notes["rows"],
        )
        for notes, array in intact
        if "rows" in notes and notes["start"] >= known and array is not None
    ]
    numbers = damaged.numbers
    widths = np.flatnonzero(len(numbers) % np.arange(1, len(numbers) + 1) == 0) + 1
    for rows, expected in witnesses[:_WITNESSES]:
        for table in (numbers.reshape(-1, width) for width in widths):
            if check_sum(table[rows]) == expected:
                return table
    array = damaged.array
    readable = array is not None and array.ndim == 2 and array.dtype == float
    return array if readable else None


def _adds_rows(later: list[dict[str, Any]], known: int) -> bool:
    """Test whether the notes after a damaged record exceed the `known` rows."""
    for notes in later:
        if notes.get("start", -1) >= known or "first" in notes:
            return bool(notes.get("first", known + 1) > known)
    return not known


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
        """Make an error after which the same command would not resume."""
        self.refused = True
        return self.error(message)

    def latest(self, key: str, default: Any = None) -> Any:
        """Return the most recent note under this key, or the default."""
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
        """Find where each row of X is stored, adding any that extend the stored X."""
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
        """Write the version line, reopening the file if it has been removed."""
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
        """Warn once if the file has grown by more than this process wrote."""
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
        """Add the checkpoint's path to any OSError."""
        try:
            yield
        except OSError as error:
            raise named(error, self.path) from None

    def _open(self) -> None:
        """Open or create the file, and lock it."""
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        self.file = FileIO(os.open(self.path, flags, 0o666), "r+")
        try:
            self._lock()
        except BaseException:
            self.file.close()
            raise

    def _lock(self) -> None:
        """Lock the file, or warn that its file system has no locks."""
        try:
            free = try_lock(self.file)
        except OSError:
            message = (
                "its file system has no locks. Make sure that only one run at a time "
                "uses this checkpoint, or runs will be made twice."
            )
            return warn(str(self.error(message)))
        if not free:
            raise self.error(
                "another run is using this checkpoint. Wait for it, or stop it."
            )

    def _read(self) -> None:
        """Check the file's signature and format, and read its records."""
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
