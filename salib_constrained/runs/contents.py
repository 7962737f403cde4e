"""What a checkpoint's records hold, less what damage has made doubtful."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Floats
from .records import Record

# So many records of outputs are asked for the width of a damaged record of rows.
_WITNESSES = 3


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


def contents_of(records: list[Record]) -> Contents:
    """Rows of X from a damaged record are taken as they are.

    An output is then used only if its check sum shows that it is theirs.
    """
    found, parts, outputs = Contents(), [], []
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
            found.notes.append({key: notes[key] for key in notes if key != "first"})
            parts += [rows] if len(rows) else []
            doubtful = np.append(doubtful, np.full(len(rows), record.damaged))
    if parts:
        found.X = parts[0] if len(parts) == 1 else np.vstack(parts)
    for record in outputs:
        assert record.notes and record.array is not None
        start, expected = record.notes["start"], record.notes.get("rows")
        own = slice(start, start + len(record.array))
        if expected is None:  # As releases 0.1 and 0.2 wrote it.
            sound = own.stop <= len(found.X) and not doubtful[own].any()
        else:
            sound = expected == check_sum(found.X[own])
        if sound:
            found.finished.append((start, record.array))
    unused = len(records) - len(found.finished) - len(found.notes)
    found.lost = max(unused, sum(each.damaged for each in records))
    return found


def _salvaged_rows(damaged: Record, later: list[Record], known: int) -> Floats | None:
    """The rows that a damaged record adds to the `known` ones, if it adds any.

    Its array's header may be what is damaged. So the rows get the width at which they
    match the check sum of some outputs.
    """
    intact = [
        (each.notes, each.array) for each in later if each.notes and not each.damaged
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
