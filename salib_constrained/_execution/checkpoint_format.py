"""The records of a checkpoint file, and the rows and outputs that they add up to.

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
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._utils.arrays import Bools, Floats, Ints, any_along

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
        self.doubtful = np.zeros(0, bool)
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
        known, is_new = len(self.doubtful), np.ones(len(rows), bool)
        if first < known or writer in self._places:
            places = first + np.arange(len(rows))
            stored = self.X[first : first + len(rows)]
            is_new[: len(stored)] = ~equal_rows(stored, rows[: len(stored)])
            self.branches |= bool(is_new[: len(stored)].any())
            places[is_new] = known + np.arange(is_new.sum())
            earlier = self._places.get(writer, np.arange(first))
            self._places[writer] = np.append(earlier, places)
        self.parts.append(rows if is_new.all() else rows[is_new])
        self.doubtful = np.append(self.doubtful, np.full(is_new.sum(), damaged))

    def places(self, start: int, count: int, writer: str | None) -> Ints:
        """Return the places in X of a writer's rows, as far as they are known."""
        if writer in self._places:
            return self._places[writer][start : start + count]
        return np.arange(start, min(start + count, len(self.doubtful)))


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
        notes, rows, known = record.notes or {}, record.array, len(merged.doubtful)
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
            sound = not merged.doubtful[places].any()
        if sound and len(places) == len(values):
            used += 1
            contents.finished += [(int(p[0]), v) for p, v in stretches(places, values)]
    contents.lost = max(len(records) - used, sum(record.damaged for record in records))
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
