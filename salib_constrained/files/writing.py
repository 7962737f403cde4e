"""Files are written whole or not at all."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .text import FileError, FilePath


def check_writable(path: FilePath) -> None:
    """Fail before long work, not after it."""
    target = Path(path).resolve()
    if path == "-" or _is_stream(Path(path)):
        return
    if target.is_dir():
        raise FileError(path, None, "it is a folder. Give a file's name.")
    if not target.parent.is_dir():
        raise FileError(path, None, "its folder does not exist. Create it first.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise FileError(path, None, "it cannot be written. Choose another place.")


def _is_stream(path: Path) -> bool:
    """A pipe or a device can only be written in place."""
    return (
        path.is_fifo()
        or path.is_char_device()
        or path.parent.as_posix() in ("/dev", "/dev/fd")
    )


@contextmanager
def whole_file(path: FilePath) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once complete; "-" is standard output."""
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if _is_stream(Path(path)):
        with open(path, "ab") as stream:
            yield stream
        return
    check_writable(path)
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)
