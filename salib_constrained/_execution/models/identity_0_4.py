"""A model's digests as release 0.4 took them, to compare with its checkpoints.

They miss some edits, so nothing new is signed with them. They must not change, or those
checkpoints would seem to be another model's.
"""

import hashlib
import inspect
import os
import sys
import zlib
from collections import defaultdict
from collections.abc import Iterator
from numbers import Number
from pathlib import PurePath
from typing import Any

import numpy as np

from .digests import GENERATORS, SHOWN, imported_sources, is_users, reachable, steps_of

METHOD = sys.implementation.cache_tag


def digests(model: Any) -> dict[str, str]:
    """Digest each part that the model can reach, by its name."""
    values, folders = defaultdict[str, list[str]](list), [os.getcwd()]
    for name, thing in reachable(model):
        if inspect.isfunction(thing) and is_users(thing):
            folders.append(os.path.dirname(thing.__code__.co_filename))
            values[f"the code of {name or 'the model'}"] += _code(thing)
        elif (value := _value(thing, folders)) is not None:
            values[name or "the model"].append(value)
    return {
        name: texts[0] if len(texts) == 1 and texts[0][:1] == SHOWN else digest(texts)
        for name, texts in values.items()
    }


def digest(data: Any) -> str:
    """Hash plain lists, texts and bytes, which their `repr` determines."""
    return hashlib.sha256(repr(data).encode()).hexdigest()[:16]


def _code(function: Any) -> Iterator[str]:
    """Yield a function's instructions, and digests of the files it imports."""
    for step, value in steps_of(function.__code__):
        value = sorted(map(repr, value)) if type(value) is frozenset else value
        yield f"{step} {value!r}"
    yield from map(digest, imported_sources(function))


def _value(thing: Any, folders: list[str]) -> str | None:
    """Describe a value by a text that is the same in every process."""
    if isinstance(thing, Number | np.bool_ | None):
        return f"{SHOWN}{thing}"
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
