"""A log of finished runs that survives a kill at any moment.

Format 2 is the line "salib-constrained checkpoint 2", then records. A record is the
length of its body (8 bytes) and the body's CRC-32 (4 bytes), both little-endian, and
the body: a line of JSON and an array in NumPy's .npy format.

A record with "start" holds the outputs of the stored rows from that one on; an array
without columns stands for a run that failed. Any other record adds its array's rows to
X, and its JSON to the notes. Format 1 has only one such record, the first.

So that damage costs only its own record, one that adds rows notes the number of its
"first" row, and one with outputs notes a check sum of its "rows" of X.
"""

import io
import json
import mmap
import os
import re
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from io import FileIO
from typing import Any, Self

import numpy as np

from .._files.text import FileError, FilePath
from .._files.writing import check_writable, named
from .._utils.arrays import Floats, Ints
from .._utils.messages import warn
from .locking import try_lock

_FRAME = struct.Struct("<QI")
# An array starts with this mark. NumPy pads the header of a table to this length.
_ARRAY_MARK, _HEADER_BYTES = b"\x93NUMPY", 128
# The end of a length below 2**40, a check sum, and the start of the JSON.
_MAY_START = re.compile(rb"(?=.{5}\0\0\0.{4}\{)", re.DOTALL)
# So many records of outputs are asked for the width of a damaged record of rows.
_WITNESSES = 3
VERSION = 2
# Until its first record is whole, a file has this version and counts as empty.
_UNFINISHED = 0
_SIGNATURE = b"salib-constrained checkpoint "
_SYNC_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class LogRecord:
    """It ends at the byte `end`. Of a damaged one, whatever could be read is here.

    That includes the `numbers` of its array, read without the header that shapes them.
    """

    notes: dict[str, Any] | None
    array: Floats | None
    end: int
    damaged: bool = False
    numbers: Floats = field(default_factory=lambda: np.zeros(0))


def packed(notes: dict[str, Any], array: Floats) -> tuple[memoryview, memoryview]:
    """In two parts, so that a large array is not copied."""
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
    """From the byte `at` on. A last record that a kill has cut short is passed over."""
    while at < len(content):
        if end := _whole(content, at):
            yield LogRecord(*_parsed(content[at + _FRAME.size : end]), end)
        else:
            later = (match.start() for match in _MAY_START.finditer(content, at + 1))
            end = next(
                (start for start in later if _whole(content, start)), len(content)
            )
            body = content[at + _FRAME.size : end]
            notes, array = _parsed(body)
            if end == len(content) and array is None and _claimed(content, at) > end:
                return
            yield LogRecord(notes, array, end, True, _bare_numbers(body))
        at = end


def _claimed(content: Any, at: int) -> int:
    """Where the record that starts here says that it ends."""
    length = int.from_bytes(content[at : at + 8], "little")
    return at + _FRAME.size + length


def _whole(content: Any, at: int) -> int:
    """The end of an intact record that starts here, or 0."""
    start, end = at + _FRAME.size, _claimed(content, at)
    if not start < end <= len(content):
        return 0
    with memoryview(content)[start:end] as body:
        return end * (zlib.crc32(body) == _FRAME.unpack_from(content, at)[1])


def _parsed(body: bytes) -> tuple[dict[str, Any] | None, Floats | None]:
    notes = array = None
    stream = io.BytesIO(body)
    stream.seek(max(body.find(_ARRAY_MARK), 0))
    with suppress(ValueError):
        notes = json.loads(body[: body.find(b"\n")])
    with suppress(Exception):  # A damaged header fails in many ways.
        array = np.load(stream, allow_pickle=False)
    return notes if isinstance(notes, dict) else None, array


def _bare_numbers(body: bytes) -> Floats:
    """The array starts at its mark or, if that is damaged, after the line of JSON."""
    start = body.find(_ARRAY_MARK) if _ARRAY_MARK in body else body.find(b"\n") + 1
    data = body[start + _HEADER_BYTES :]
    return np.frombuffer(data, float, len(data) // 8)


@dataclass
class Contents:
    """The rows of `X`, the `notes`, and the `finished` outputs with their first rows.

    So many records are `lost`: they are damaged, or rest on a damaged one.
    """

    X: Floats = field(default_factory=lambda: np.empty((0, 0)))
    notes: list[dict[str, Any]] = field(default_factory=list)
    finished: list[tuple[int, Floats]] = field(default_factory=list)
    lost: int = 0


def check_sum(rows: Floats) -> int:
    return zlib.crc32(rows.tobytes())


def contents_of(records: list[LogRecord]) -> Contents:
    """Rows of X from a damaged record are taken as they are.

    An output is then used only if its check sum shows that it is theirs.
    """
    contents, parts, outputs = Contents(), [], []
    doubtful = np.zeros(0, bool)
    for at, record in enumerate(records):
        notes, rows, known = record.notes or {}, record.array, len(doubtful)
        if record.damaged:
            rows = _salvaged_rows(record, records[at + 1 :], known)
        elif "start" in notes:
            outputs.append(record)
            continue
        elif notes.get("first", known) != known:
            break  # Rows before these are lost, so no later row's place is known.
        if rows is not None:
            contents.notes.append({key: notes[key] for key in notes if key != "first"})
            parts += [rows] if len(rows) else []
            doubtful = np.append(doubtful, np.full(len(rows), record.damaged))
    if parts:
        contents.X = parts[0] if len(parts) == 1 else np.vstack(parts)
    for record in outputs:
        assert record.notes and record.array is not None
        start, expected = record.notes["start"], record.notes.get("rows")
        span = slice(start, start + len(record.array))
        if expected is None:  # As releases 0.1 and 0.2 wrote it.
            sound = span.stop <= len(contents.X) and not doubtful[span].any()
        else:
            sound = expected == check_sum(contents.X[span])
        if sound:
            contents.finished.append((start, record.array))
    unused = len(records) - len(contents.finished) - len(contents.notes)
    contents.lost = max(unused, sum(record.damaged for record in records))
    return contents


def _salvaged_rows(
    damaged: LogRecord, later: list[LogRecord], known: int
) -> Floats | None:
    """The rows that a damaged record adds to the `known` ones, if it adds any.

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
    """Whether the notes after a damaged record speak of more than the `known` rows."""
    for notes in later:
        if notes.get("start", -1) >= known or "first" in notes:
            return bool(notes.get("first", known + 1) > known)
    return not known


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
        return next((note[key] for note in self.notes[::-1] if key in note), default)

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
            stored = list(records(content, self.end))
        self.end = stored[-1].end if stored else self.end
        contents = contents_of(stored)
        self.X = contents.X
        self.notes = contents.notes
        self.finished = contents.finished
        if not self.notes:
            raise self.error("this checkpoint is damaged. Name a new file.")
        if lost := contents.lost:
            verb = "is damaged or rests" if lost == 1 else "are damaged or rest"
            message = (
                f"{lost} of its {len(stored)} records {verb} on a damaged one. Their "
                "runs are made again, and the others are kept."
            )
            warn(str(self.error(message)))
