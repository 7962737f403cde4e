"""What tells one model from another, so that a checkpoint cannot mix their runs.

An identity has a part for each name that the model can reach, so that a warning can say
what differs.
"""

import hashlib
import importlib.util
import inspect
import os
import sys
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from numbers import Number
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ..._messages import printable
from .program import Program
from .reach import (
    GENERATORS,
    imports_of,
    is_users,
    is_users_file,
    reachable,
    steps_of,
    unwrapped,
)

_SHOWN = "="  # A part that starts with this holds a value, and not a digest.
_PROGRAM = "a program"


def identity(model: Any) -> dict[str, Any]:
    """Parts can only be compared if they were compiled `by` the same Python."""
    inner = unwrapped(model)
    if isinstance(inner, Program):
        parts = {name: _digest(each) for name, each in inner._parts().items()}
        return {"name": _PROGRAM, "parts": parts}
    found, folders = defaultdict[str, list[str]](list), [os.getcwd()]
    for name, thing in reachable(inner):
        if inspect.isfunction(thing) and is_users(thing):
            folders.append(os.path.dirname(thing.__code__.co_filename))
            found[f"the code of {name or 'the model'}"] += _code(thing)
        elif (value := _value(thing, folders)) is not None:
            found[name or "the model"].append(value)
    parts = {
        name: own[0] if len(own) == 1 and own[0][:1] == _SHOWN else _digest(own)
        for name, own in found.items()
    }
    name = getattr(inner, "__qualname__", type(inner).__name__)
    return {"name": name, "parts": parts, "by": sys.implementation.cache_tag}


def comparable(stored: dict[str, Any], now: dict[str, Any]) -> bool:
    """Releases up to 0.3 made their digests of a function in another way."""
    return "parts" in stored and stored.get("by") == now.get("by")


def differences(
    stored: dict[str, Any], now: dict[str, Any], changing: Collection[str] = ()
) -> dict[str, str]:
    """A few words on each part that differs, unless it keeps `changing`."""
    if stored["name"] != now["name"]:
        return {"": printable(f"it was {stored['name']} and is now {now['name']}")}
    found, parts = {}, stored.get("parts", {}) | now["parts"]
    for name in parts if comparable(stored, now) else ():
        before, after = stored["parts"].get(name), now["parts"].get(name)
        if before != after and name not in changing:
            how = "added" if not before else "removed" if not after else "changed"
            if how == "changed" and before[0] == after[0] == _SHOWN:
                how = f"{before[1:]} and is now {after[1:]}"
            found[name] = printable(f"{name} was {how}")
    return found


def _digest(thing: Any) -> str:
    return hashlib.sha256(repr(thing).encode()).hexdigest()[:16]


def _code(function: Any) -> Iterator[str]:
    """As it is loaded, which a notebook's has too, and the files that it imports."""
    for step, value in steps_of(function.__code__):
        value = sorted(map(repr, value)) if type(value) is frozenset else value
        yield f"{step} {value!r}"
    yield from map(_digest, imported_sources(function))


def imported_sources(function: Any) -> Iterator[bytes]:
    """The user's files that a function imports as it runs, loaded yet or not."""
    for name in imports_of(function):
        with suppress(ImportError, OSError, ValueError):
            spec = importlib.util.find_spec(name)
            if spec and spec.origin and is_users_file(spec.origin):
                folders = spec.submodule_search_locations or ()
                files = [
                    f for each in folders for f in sorted(Path(each).rglob("*.py"))
                ]
                for file in files or [Path(spec.origin)]:
                    yield file.read_bytes().replace(b"\r\n", b"\n")


def _value(thing: Any, folders: list[str]) -> str | None:
    """Text that is the same in every process. A generator's state is no setting."""
    if isinstance(thing, Number | np.bool_ | None):
        return f"{_SHOWN}{thing}"
    if isinstance(thing, str | PurePath):
        text = str(thing)
        # A path stays the same if the folder of the model is moved.
        for folder in sorted(filter(None, folders), key=len, reverse=True):
            text = text.removeprefix(folder)
        return repr(text)
    if isinstance(thing, bytes | np.generic | np.ndarray):
        array = np.asarray(thing)
        if not array.dtype.hasobject:
            data = array.ravel("K").view(np.uint8).data
            return repr((array.shape, array.dtype.str, zlib.crc32(data)))
    if type(thing) in (dict, list, set) and not thing:
        return "empty"
    if callable(thing) and not isinstance(thing, GENERATORS):
        return str(getattr(thing, "__name__", ""))
    return None
