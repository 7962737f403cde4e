"""What a model's code can reach: its random generators, and what identifies it."""

import hashlib
import inspect
import random
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from .by_name import ByName, Seeded
from .program import Program
from .reference import ModelReference

_DEEPEST = 6
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_RANDOM_WORDS = {"random", "default_rng", "RandomState", "rvs", "urandom", "secrets"}
_LIBRARIES = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))


def unwrapped(model: Any) -> Any:
    """The user's own callable."""
    model = _undressed(model)
    return model.__wrapped__ if isinstance(model, ModelReference) else model


def _undressed(model: Any) -> Any:
    while isinstance(model, ByName | Seeded):
        model = model.function
    return model


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is not an installed library."""
    file = getattr(module, "__file__", None)
    return (
        bool(file)
        and not str(file).startswith(_LIBRARIES)
        and "-packages" not in str(file)
    )


def reseed(model: Any) -> None:
    """Copies of one generator would make every worker repeat the same noise."""
    np.random.seed()
    for thing in _reachable(unwrapped(model)):
        if isinstance(thing, np.random.Generator):
            thing.bit_generator.state = type(thing.bit_generator)().state
        elif isinstance(thing, np.random.RandomState | random.Random):
            thing.seed()


def may_be_random(model: Any) -> bool:
    """Whether the model's code holds a random generator, or names a source of one."""
    return any(
        isinstance(thing, _GENERATORS)
        or isinstance(getattr(thing, "__self__", None), _GENERATORS)
        or (
            inspect.isfunction(thing)
            and not _RANDOM_WORDS.isdisjoint(_names(thing.__code__))
        )
        for thing in _reachable(unwrapped(model))
    )


def identity(model: Any) -> dict[str, str]:
    """A model's name, and a digest of its code and of the constants that it reads."""
    inner = _undressed(model)
    if isinstance(inner, Program):
        name, parts = inner._identity()
    elif isinstance(inner, ModelReference):
        name, parts = inner.function, [inner.code()]
    else:
        name, parts = getattr(inner, "__qualname__", type(inner).__name__), []
        for thing in _reachable(inner):
            if inspect.isfunction(thing) and not thing.__code__.co_filename.startswith(
                _LIBRARIES
            ):
                with suppress(OSError):
                    parts.append(inspect.getsource(thing))
            elif isinstance(thing, float):
                parts.append(thing)
    return {"name": name, "code": hashlib.sha256(repr(parts).encode()).hexdigest()[:16]}


def _reachable(model: Any) -> Iterator[Any]:
    level, seen = [model], {}
    for _ in range(_DEEPEST):
        level = [thing for thing in level if id(thing) not in seen]
        seen.update({id(thing): thing for thing in level})
        yield from level
        level = [each for thing in level for each in _referred(thing)]


def _referred(thing: Any) -> list[Any]:
    if inspect.isfunction(thing):
        named = list(
            (thing.__defaults__ or ()) + tuple((thing.__kwdefaults__ or {}).values())
        )
        with suppress(ValueError):  # An empty cell.
            named += [cell.cell_contents for cell in thing.__closure__ or ()]
        if thing.__code__.co_filename.startswith(_LIBRARIES):
            return named
        return named + [thing.__globals__.get(name) for name in _names(thing.__code__)]
    if inspect.ismethod(thing):
        return [thing.__self__, thing.__func__]
    if isinstance(thing, partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    home = thing if inspect.ismodule(thing) else inspect.getmodule(type(thing))
    if not hasattr(thing, "__dict__") or not (
        is_users(home) or type(thing).__module__ == "__main__"
    ):
        return []
    return [
        *vars(thing).values(),
        *filter(inspect.isfunction, vars(type(thing)).values()),
    ]


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
