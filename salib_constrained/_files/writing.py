"""Files are written whole or not at all."""

import filecmp
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from .._utils.messages import printable, warn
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
def whole_file(path: FilePath, backup: bool = False) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once complete; "-" is standard output.

    With `backup`, a file with other content is kept under another name.
    """
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if _is_stream(Path(path)):
        try:
            with open(path, "ab") as stream:
                yield stream
        except OSError as error:
            raise named(error, path) from None
        return
    check_writable(path)
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            _replace(target, partial, backup)
        except PermissionError:  # As on Windows, while a spreadsheet has it open.
            spare = _free_name(target, "new")
            os.replace(partial, spare)
            warn(
                f"{printable(target.name)} cannot be replaced; it may be open in "
                f"another program. The new file is {printable(spare.name)}."
            )
    except OSError as error:
        raise named(error, path) from None
    finally:
        partial.unlink(missing_ok=True)


def named(error: OSError, path: FilePath) -> OSError:
    """The same error about `path`, since a full disk's names no file."""
    return OSError(error.errno, error.strerror, str(path)) if error.errno else error


def _replace(target: Path, partial: Path, backup: bool) -> None:
    if target.exists():
        shutil.copymode(target, partial)
        if backup and target.stat().st_size and not filecmp.cmp(target, partial, False):
            spare = _free_name(target, "backup")
            os.replace(target, spare)
            old, new = printable(target.name), printable(spare.name)
            warn(f"{old} held other data, kept as {new}.")
    os.replace(partial, target)


def _free_name(target: Path, word: str) -> Path:
    names = (target.with_stem(f"{target.stem}.{word}{number}") for number in count(1))
    return next(name for name in names if not name.exists())
