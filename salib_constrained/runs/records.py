"""The records of a checkpoint as bytes, and finding the whole ones among damage.

A record is the length of its body (8 bytes) and the body's CRC-32 (4 bytes), both
little-endian, and the body: a line of JSON and an array in NumPy's .npy format.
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

from .._arrays import Floats

_FRAME = struct.Struct("<QI")
# An array starts with this mark. NumPy pads the header of a table to this length.
_ARRAY_MARK, _HEADER_BYTES = b"\x93NUMPY", 128
# The end of a length below 2**40, a check sum, and the start of the JSON.
_MAY_START = re.compile(rb"(?=.{5}\0\0\0.{4}\{)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Record:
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


def records(content: Any, at: int) -> Iterator[Record]:
    """From the byte `at` on. A last record that a kill has cut short is passed over."""
    while at < len(content):
        if end := _whole(content, at):
            yield Record(*_parsed(content[at + _FRAME.size : end]), end)
        else:
            later = (found.start() for found in _MAY_START.finditer(content, at + 1))
            end = next((each for each in later if _whole(content, each)), len(content))
            body = content[at + _FRAME.size : end]
            notes, array = _parsed(body)
            if end == len(content) and array is None and _claimed(content, at) > end:
                return
            yield Record(notes, array, end, True, _bare_numbers(body))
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
