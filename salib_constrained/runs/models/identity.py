"""What tells one model from another, so that a checkpoint cannot mix their runs.

An identity has named parts: each function that the model can reach, each setting that
those read, and each file of a program. A warning can then say what differs.
"""

import ast
import dis
import hashlib
import inspect
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from numbers import Number
from pathlib import PurePath
from types import CodeType
from typing import Any

import numpy as np

from ..._messages import printable
from .introspection import is_library, reachable, undressed, unwrapped
from .program import Program
from .reference import ModelReference

_MUTATORS = {
    "append",
    "extend",
    "add",
    "update",
    "pop",
    "clear",
    "setdefault",
    "insert",
}
_SHOWN = "="  # A part that starts with this holds a value, and not a digest.


def identity(model: Any) -> dict[str, Any]:
    """`name` and `code` are all that release 0.2 stored, and may not change."""
    inner = undressed(model)
    if isinstance(inner, Program):
        name, code = "a program", inner._summary()
        parts = {label: digest(each) for label, each in inner._parts().items()}
    elif isinstance(inner, ModelReference):
        name = inner.function
        code = [inner.code()]
        parts = _distinct(_parts(unwrapped(model)))
        if not inner.place.startswith("salib_constrained"):
            parts["the model's file"] = digest(code)
    else:
        name = getattr(inner, "__qualname__", type(inner).__name__)
        code, parts = _sources(inner), _distinct(_parts(inner))
    return {"name": name, "code": digest(code), "parts": parts}


def differences(stored: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """A few words on each way in which the stored model is another."""
    if stored["name"] != now["name"]:
        return [
            f"it was {printable(stored['name'])} and is now {printable(now['name'])}"
        ]
    if "parts" not in stored:
        return ["its code was changed"] * (stored["code"] != now["code"])
    found = []
    for label, before in stored["parts"].items():
        after = now["parts"].get(label, before)
        if before != after and before[0] == after[0] == _SHOWN:
            found.append(f"{label} was {before[1:]} and is now {after[1:]}")
        elif before != after:
            found.append(f"{label} was changed")
    return [printable(each) for each in found]


def digest(thing: Any) -> str:
    return hashlib.sha256(repr(thing).encode()).hexdigest()[:16]


def _distinct(parts: Iterator[tuple[str, str]]) -> dict[str, str]:
    """Two functions may each have a setting of the same name."""
    found: dict[str, str] = {}
    for label, value in parts:
        while found.get(label, value) != value:
            label = f"another {label}"
        found[label] = value
    return found


def _sources(model: Any) -> list[Any]:
    found: list[Any] = []
    for _, thing in reachable(model, containers=False):
        if inspect.isfunction(thing) and not is_library(thing):
            with suppress(OSError):
                found.append(inspect.getsource(thing))
        elif isinstance(thing, float):
            found.append(thing)
    return found


def _parts(model: Any) -> Iterator[tuple[str, str]]:
    """What the model itself writes to, such as a count of its calls, is no setting."""
    things = list(reachable(model))
    functions = {label: thing for label, thing in things if _is_own(thing)}
    written = {
        name
        for each in functions.values()
        if each.__name__ not in ("__init__", "__post_init__")
        for name in _written(each.__code__)
    }
    for label, thing in things:
        if _is_own(thing):
            yield f"the code of {label or 'the model'}", digest(_meaning(thing))
        elif inspect.isclass(thing) and issubclass(thing, BaseException):
            continue  # What a model raises is no part of its outputs.
        elif callable(thing) and hasattr(thing, "__name__"):
            yield label or "the model", _SHOWN + str(thing.__name__)
        elif written.isdisjoint(label.replace("[", ".").split(".")):
            if isinstance(thing, Number | np.bool_ | None):
                yield label, _SHOWN + str(thing)[:40]
            elif content := _content(thing):
                yield label, digest(content)


def _is_own(thing: Any) -> bool:
    """Whether it is the user's function. Ours change with a release, to no effect."""
    ours = inspect.isfunction(thing) and str(thing.__module__).startswith(
        "salib_constrained"
    )
    return inspect.isfunction(thing) and not is_library(thing) and not ours


def _meaning(function: Any) -> Any:
    """Its source without comments or layout, or else its compiled code."""
    code = function.__code__
    if function.__name__ != "<lambda>":
        with suppress(OSError, SyntaxError):
            source = ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(code))))
            # The file may have been edited since it was loaded, so both count.
            return source, _compiled(code)[1:]
    return _compiled(code)


def _compiled(code: CodeType) -> list[Any]:
    numbers = [each for each in code.co_consts if isinstance(each, float | int)]
    texts = [each for each in code.co_consts if isinstance(each, str | tuple)]
    inner = [_compiled(each) for each in code.co_consts if isinstance(each, CodeType)]
    return [(code.co_code, texts, inner), numbers, code.co_names]


def _written(code: CodeType) -> Iterator[str]:
    """The names of variables and attributes that the code changes."""
    steps = list(dis.get_instructions(code))
    for at, step in enumerate(steps):
        if step.opname in ("STORE_GLOBAL", "STORE_ATTR") or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            yield step.argval
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS:
            yield str(steps[at - 1].argval)
        elif step.opname == "STORE_SUBSCR" and step.positions:
            # The container is loaded by the step that begins where the target does.
            place = step.positions.lineno, step.positions.col_offset
            yield from (
                str(each.argval)
                for each in steps[:at]
                if each.positions
                and (each.positions.lineno, each.positions.col_offset) == place
            )
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _written(each)


def _content(thing: Any, depth: int = 4) -> Any:
    """The data in a setting, in a form whose `repr` is the same in every process."""
    if isinstance(thing, Number | str | bytes | PurePath | Enum):
        return repr(thing)
    if hasattr(thing, "to_numpy") and not isinstance(thing, type):
        thing = thing.to_numpy()
    if isinstance(thing, np.ndarray) and thing.dtype != object and thing.size:
        return thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
    if isinstance(thing, Mapping) and depth:
        return sorted((str(k), repr(_content(v, depth - 1))) for k, v in thing.items())
    if isinstance(thing, list | tuple) and depth:
        return [_content(each, depth - 1) for each in thing]
    return None
