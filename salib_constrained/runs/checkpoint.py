"""A log of finished runs that survives a kill at any moment.

Format 1: the line "salib-constrained checkpoint 1", then records. A record is the
length of its body (8 bytes) and the body's CRC-32 (4 bytes), both little-endian,
and the body: a line of JSON and an array in NumPy's .npy format. The first record
holds X. Each later one holds the outputs of the rows from its "start" on;
an array without columns stands for a run that raised.
"""

import io
import json
import os
import struct
import sys
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from .._arrays import Floats
from ..files.text import FileError, FilePath
from ..files.writing import whole_file

VERSION = 1
_SIGNATURE = b"salib-constrained checkpoint "
_FRAME = struct.Struct("<QI")
_SYNC_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class Origin:
    """The X that a checkpoint belongs to, and what its maker noted about it."""

    X: Floats
    notes: dict[str, Any]


def is_started(path: FilePath) -> bool:
    return os.path.exists(path) and os.path.getsize(path) > 0


def read_origin(path: FilePath) -> Origin | None:
    """None if there is no checkpoint yet."""
    if not is_started(path):
        return None
    with open(path, "rb") as file:
        return _origin(file, path)


def create(path: FilePath, origin: Origin) -> None:
    with whole_file(path) as file:
        file.write(_SIGNATURE + b"%d\n" % VERSION + _record(origin.notes, origin.X))


class Checkpoint:
    """Open for one X. `finished` lists the (start, outputs) found in the file."""

    def __init__(self, path: FilePath, X: Floats) -> None:
        if not is_started(path):
            create(path, Origin(X, {}))
        self.file = open(path, "r+b")  # noqa: SIM115
        try:
            _lock(self.file, path)
            if not np.array_equal(_origin(self.file, path).X, X, equal_nan=True):
                raise FileError(
                    path,
                    None,
                    "this checkpoint belongs to another X. Pass the X that it was made "
                    "with (the same seed), or name a new checkpoint file.",
                )
            self.finished = [(notes["start"], Y) for notes, Y in _records(self.file)]
            # What follows the last whole record was cut short by a kill.
            self.file.truncate()
        except BaseException:
            self.file.close()
            raise
        self.synced = time.monotonic()

    def add(self, start: int, outputs: Floats) -> None:
        self.file.write(_record({"start": start}, outputs))
        self.file.flush()
        if time.monotonic() - self.synced > _SYNC_SECONDS:
            os.fsync(self.file.fileno())
            self.synced = time.monotonic()

    def close(self) -> None:
        self.file.flush()
        os.fsync(self.file.fileno())
        self.file.close()


def _lock(file: BinaryIO, path: FilePath) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        # Unlike flock, this is not inherited by workers that outlive a killed run.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        message = "another run is using this checkpoint. Wait for it, or stop it."
        raise FileError(path, None, message) from None
    except OSError:
        return  # Some network file systems have no locks.


def _record(notes: dict[str, Any], array: Floats) -> bytes:
    buffer = io.BytesIO()
    buffer.write(json.dumps(notes).encode() + b"\n")
    np.save(buffer, array, allow_pickle=False)
    body = buffer.getvalue()
    return _FRAME.pack(len(body), zlib.crc32(body)) + body


def _origin(file: BinaryIO, path: FilePath) -> Origin:
    first = file.readline(64)
    if not first.startswith(_SIGNATURE):
        raise FileError(
            path, None, "it exists and is not a checkpoint. Name another file."
        )
    if first.removeprefix(_SIGNATURE).strip() != b"%d" % VERSION:
        message = "this checkpoint is from a later release. Upgrade salib_constrained."
        raise FileError(path, None, message)
    for notes, X in _records(file):
        return Origin(X, notes)
    raise FileError(path, None, "this checkpoint is damaged. Name a new file.")


def _records(file: BinaryIO) -> Iterator[tuple[dict[str, Any], Floats]]:
    """Whole records. The file is left at the end of the last one given."""
    size = os.fstat(file.fileno()).st_size
    while (start := file.tell()) + _FRAME.size <= size:
        length, check = _FRAME.unpack(file.read(_FRAME.size))
        body = file.read(min(length, size - start))
        if not length or len(body) < length or zlib.crc32(body) != check:
            file.seek(start)
            return
        line, _, array = body.partition(b"\n")
        yield json.loads(line), np.load(io.BytesIO(array), allow_pickle=False)
