"""What a model's code can reach: other functions, settings and random generators."""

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
from .reference import ModelReference

_DEEPEST, _MOST_ITEMS = 6, 64
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_RANDOM_WORDS = {"random", "default_rng", "RandomState", "rvs", "urandom", "secrets"}
_LIBRARIES = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))


def undressed(model: Any) -> Any:
    """Without what adapts its signature."""
    while isinstance(model, ByName | Seeded):
        model = model.function
    return model


def unwrapped(model: Any) -> Any:
    """The user's own callable."""
    model = undressed(model)
    return model.__wrapped__ if isinstance(model, ModelReference) else model


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is not an installed library."""
    file = getattr(module, "__file__", None)
    return (
        bool(file)
        and not str(file).startswith(_LIBRARIES)
        and "-packages" not in str(file)
    )


def is_library(function: Any) -> bool:
    return bool(function.__code__.co_filename.startswith(_LIBRARIES))


def reseed(model: Any) -> None:
    """Copies of one generator would make every worker repeat the same noise."""
    np.random.seed()
    for _, thing in reachable(unwrapped(model)):
        if isinstance(thing, np.random.Generator):
            thing.bit_generator.state = type(thing.bit_generator)().state
        elif isinstance(thing, np.random.RandomState | random.Random):
            thing.seed()


def may_be_random(model: Any) -> bool:
    """Whether the model's code holds a random generator, or names a source of one."""
    return any(
        isinstance(thing, _GENERATORS)
        or (inspect.isbuiltin(thing) and isinstance(thing.__self__, _GENERATORS))
        or (
            inspect.isfunction(thing)
            and not _RANDOM_WORDS.isdisjoint(_names(thing.__code__))
        )
        for _, thing in reachable(unwrapped(model))
    )


def reachable(model: Any, containers: bool = True) -> Iterator[tuple[str, Any]]:
    """Each thing with the name under which it was found. The model's is empty.

    Without `containers` it finds just what release 0.2 did, for that release's digests.
    """
    level, seen = [("", model)], dict[Any, Any]()

    def key(label: str, thing: Any) -> Any:
        # Equal small numbers are one object, and yet different settings.
        plain = containers and isinstance(thing, int | float | str | None)
        return (label, id(thing)) if plain else id(thing)

    for _ in range(_DEEPEST):
        level = [each for each in level if key(*each) not in seen]
        seen.update({key(*each): each[1] for each in level})
        yield from level
        level = [
            e for label, thing in level for e in _referred(label, thing, containers)
        ]


def _referred(label: str, thing: Any, containers: bool) -> list[tuple[str, Any]]:
    if inspect.isfunction(thing):
        return _read_by(thing, containers)
    if inspect.ismethod(thing):
        return [(label, thing.__self__), (thing.__name__, thing.__func__)]
    if isinstance(thing, partial):
        numbered = ((f"argument {at + 1}", each) for at, each in enumerate(thing.args))
        return [
            (label or "the function", thing.func),
            *numbered,
            *thing.keywords.items(),
        ]
    if containers and isinstance(thing, dict) and len(thing) <= _MOST_ITEMS:
        return [
            (f"{label}[{k!r}]", v) for k, v in thing.items() if isinstance(k, str | int)
        ]
    if (
        containers
        and not inspect.isclass(thing)
        and "__wrapped__" in getattr(thing, "__dict__", ())
    ):
        return [(label, thing.__wrapped__)]  # As under functools.cache.
    home = thing if inspect.ismodule(thing) else inspect.getmodule(type(thing))
    if not hasattr(thing, "__dict__") or not (
        is_users(home) or type(thing).__module__ == "__main__"
    ):
        return []
    methods = ((k, v) for k, v in vars(type(thing)).items() if inspect.isfunction(v))
    members = [*vars(thing).items(), *methods]
    return [
        (f"{label}.{name}".lstrip("."), each)
        for name, each in members
        if not (containers and name.startswith("__") and not callable(each))
    ]


def _read_by(function: Any, all_of_them: bool) -> list[tuple[str, Any]]:
    """A function's defaults, the variables that it closes over, and its globals."""
    code, defaults = function.__code__, function.__defaults__ or ()
    with_default = code.co_varnames[: code.co_argcount][
        code.co_argcount - len(defaults) :
    ]
    named = [*zip(with_default, defaults), *(function.__kwdefaults__ or {}).items()]
    with suppress(ValueError):  # An empty cell.
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        named += zip(code.co_freevars, cells)
    if is_library(function):
        return named
    scope = function.__globals__
    return named + [
        (n, scope.get(n)) for n in _names(code) if n in scope or not all_of_them
    ]


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
