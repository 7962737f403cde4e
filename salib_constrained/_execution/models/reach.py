"""All that a model can reach: the user's code, and the state that pickling finds."""

import dis
import importlib.util
import inspect
import io
import os
import pickle
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType
from typing import Any

import numpy as np

from .by_name import ByName, Seeded
from .reference import ModelReference

GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    random.Random,
)
_VALUES = (Number, np.generic, str, bytes, PurePath, type(None), *GENERATORS)
_LIBRARIES = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))
_NOT_USERS = (
    *_LIBRARIES,
    "<frozen",
    "built-in",
    os.path.join(Path(__file__).parents[2], ""),
)
# A thing has a name of its own if it has few siblings, and is among the first so many.
_FEW, _MOST_NAMED, _MOST_THINGS = 256, 2000, 200_000


def unwrapped(model: Any) -> Any:
    """The user's own callable."""
    while isinstance(model, ByName | Seeded):
        model = model.function
    return model.__wrapped__ if isinstance(model, ModelReference) else model


def is_users(thing: Any) -> bool:
    """Whether a function, class or module comes from no installed library."""
    name = str(getattr(thing, "__name__" if inspect.ismodule(thing) else "__module__"))
    home = thing if inspect.ismodule(thing) else sys.modules.get(name)
    file = getattr(home, "__file__", None)
    if inspect.isfunction(thing):
        file = thing.__code__.co_filename
    if not file:  # A notebook, or a module that was made or loaded by hand.
        return name.partition(".")[0] not in sys.stdlib_module_names
    return is_users_file(file)


def is_users_file(file: str) -> bool:
    return not file.startswith(_NOT_USERS) and "-packages" not in file


def imports_of(function: Any) -> list[str]:
    """The modules that it imports as it runs."""
    steps = steps_of(function.__code__)
    return [name.partition(".")[0] for step, name in steps if step == "IMPORT_NAME"]


def imported_sources(function: Any) -> Iterator[bytes]:
    """The user's files that a function imports as it runs, loaded yet or not."""
    for name in imports_of(function):
        with suppress(ImportError, OSError, ValueError):
            spec = importlib.util.find_spec(name)
            if spec and spec.origin and is_users_file(spec.origin):
                folders = spec.submodule_search_locations or ()
                files = [
                    f for folder in folders for f in sorted(Path(folder).rglob("*.py"))
                ]
                for file in files or [Path(spec.origin)]:
                    yield file.read_bytes().replace(b"\r\n", b"\n")


def steps_of(code: CodeType) -> Iterator[tuple[str, Any]]:
    """What the code does, inner functions included, without its comments or layout."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from steps_of(step.argval)
        elif step.opname != "NOP":
            yield step.opname, step.argval


def reachable(model: Any) -> Iterator[tuple[str, Any]]:
    """Each thing, with the name under which it was found. The model's is empty.

    The digests in checkpoints of release 0.4 depend on these names and their order.
    """
    waiting, seen = deque([("", unwrapped(model))]), dict[int, Any]()
    while waiting and len(seen) < _MOST_THINGS:
        name, thing = waiting.popleft()
        if isinstance(thing, _VALUES):
            yield name, thing
        elif id(thing) not in seen:
            seen[id(thing)] = thing
            yield name, thing
            with suppress(Exception):  # What cannot be pickled may still have members.
                for member_name, member in _members(name, thing):
                    waiting.append(
                        (member_name if len(seen) < _MOST_NAMED else name, member)
                    )


def _members(name: str, thing: Any) -> Iterator[tuple[str, Any]]:
    if inspect.isfunction(thing):
        yield from variables_of(thing)
    elif inspect.ismodule(thing) or inspect.isclass(thing):
        if is_users(thing):
            yield from ((name, base) for base in getattr(thing, "__bases__", ()))
            yield from _attributes(name, vars(thing))
    elif inspect.ismethod(thing) or inspect.isbuiltin(thing):
        yield from ((name, getattr(thing, e, None)) for e in ("__self__", "__func__"))
    elif isinstance(thing, property):
        yield name, thing.fget
    elif isinstance(thing, partial):
        yield name, thing.func
        yield from (
            (f"argument {at}", argument) for at, argument in enumerate(thing.args, 1)
        )
        yield from ((f"argument {k}", keyword) for k, keyword in thing.keywords.items())
    elif type(thing) in (dict, list, tuple, set, frozenset):
        yield from _items(name, thing)
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return
    elif "__wrapped__" in dir(thing) and not is_users(type(thing)):
        yield name, thing.__wrapped__  # What a cache or a compiler keeps is no setting.
    else:
        state = getattr(thing, "__dict__", {})
        yield name or type(thing).__name__, type(thing)
        yield from _attributes(name, state)
        reduced = thing.__reduce_ex__(4)
        for part in () if isinstance(reduced, str) else reduced[1:]:
            if not (isinstance(part, dict) and part.keys() <= state.keys()):
                yield name, list(part) if isinstance(part, Iterator) else part


def variables_of(function: Any) -> Iterator[tuple[str, Any]]:
    """Its defaults, attributes and globals, and the variables that it closes over."""
    code = function.__code__
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # The variable has no value yet.
            yield name, cell.cell_contents
    if is_users(function):
        last_arguments = reversed(code.co_varnames[: code.co_argcount])
        yield from zip(last_arguments, reversed(function.__defaults__ or ()))
        yield from (function.__kwdefaults__ or {}).items()
        yield from _attributes(function.__name__, vars(function))
        for step, name in steps_of(code):
            read = step in ("LOAD_GLOBAL", "LOAD_NAME") and not name.startswith("__")
            if read and name in function.__globals__:
                yield name, function.__globals__[name]


def _attributes(name: str, members: Any) -> Iterator[tuple[str, Any]]:
    for key, member in list(members.items()):
        if not key.startswith(("__", "_abc")) or inspect.isfunction(member):
            yield f"{name}.{key}".lstrip("."), member


def _items(name: str, items: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(items, set | frozenset):
        items = sorted(items, key=repr)
    if len(items) > _FEW:
        with suppress(TypeError, ValueError):
            _PlainData(file := io.BytesIO()).dump(items)
            yield name, np.frombuffer(file.getbuffer(), np.uint8)
            return
    yield from ((name, item) for item in list(items))
    for key, entry in list(items.items()) if isinstance(items, dict) else ():
        named = isinstance(key, str | int) and len(items) <= _FEW
        yield (f"{name}[{key!r}]" if named else name), entry


class _PlainData(pickle.Pickler):
    """Quickly takes a large table of plain numbers and texts, and nothing else."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 4)
        self.fast = True  # Without a memo, equal data give equal bytes.

    def reducer_override(self, thing: Any) -> Any:
        raise TypeError
