"""Digests of a model's pickled form, and of all code and state that it can reach.

Pickling keeps an object's whole structure, so unequal objects get unequal digests. The
pickle is cut at each variable, attribute and key of a small dict. A marker stays in its
place, and the value is digested under its own name. That loses nothing, and lets a
warning name a setting, and a count of calls change without hiding its neighbours.
`joblib.hash` cannot be cut so, and takes a function by its name and not by its code.

Only what differs between two processes that run the same model is left out: the order
of a set, an array's layout in memory, a generator's state, and the model's folder.

A model is *opaque* if it holds something that cannot be pickled, or looks up names as
it runs. Its digests may then miss an edit, so `identity` runs a stored row again.
"""

import dis
import hashlib
import importlib.util
import inspect
import io
import os
import pickle
import random
import sys
import sysconfig
import weakref
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from ..._utils.arrays import chunks
from .callables import ByName, ModelReference, Seeded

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
    """Return the user's own callable."""
    while isinstance(model, ByName | Seeded):
        model = model.function
    return model.__wrapped__ if isinstance(model, ModelReference) else model


def is_users(thing: Any) -> bool:
    """Test whether a function, class or module comes from no installed library."""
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
    """List the modules that a function imports as it runs."""
    steps = steps_of(function.__code__)
    return [name.partition(".")[0] for step, name in steps if step == "IMPORT_NAME"]


def imported_sources(function: Any) -> Iterator[bytes]:
    """Yield the user's files that a function imports as it runs, loaded or not."""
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
    """Yield the instructions of code and of its inner functions."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from steps_of(step.argval)
        elif step.opname != "NOP":
            yield step.opname, step.argval


def reachable(model: Any) -> Iterator[tuple[str, Any]]:
    """Yield each object with the name under which it was found; the model's is "".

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
    """Yield the objects that one object refers to, with their names."""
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
    """Yield a function's defaults, attributes, globals and closed-over variables."""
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
    """Yield a container's items, or its bytes if they are many and plain."""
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


# A part that starts with this holds a number as text, and not a digest.
SHOWN = "="
_ATOMS = frozenset({type(None), bool, int, float, complex, bytes, type(...)})
# A value has a name of its own if it has few siblings, and is among the first so many.
_MOST_SIBLINGS, _MOST_NAMES = 256, 2000
_CALLING_FLAGS = (
    inspect.CO_VARARGS
    | inspect.CO_VARKEYWORDS
    | inspect.CO_GENERATOR
    | inspect.CO_COROUTINE
)
# A function that uses one of these may read a variable that only some text names.
_DYNAMIC_LOOKUPS = frozenset(
    {"eval", "exec", "query", "globals", "getattr", "vars", "attrgetter"}
    | {"modules", "import_module", "__import__", "__dict__"}
)


class Digests(dict[str, str]):
    """For the name of each part of a model, a digest of all values of that name.

    `opaque` names the parts that could not be digested in full.
    """

    opaque: tuple[str, ...] = ()


def digests(model: Any) -> Digests:
    """Digest the model, and all that it can reach."""
    return _Traversal(model).digests()


class _Traversal:
    """Digests a model's parts breadth first, so that each gets its shortest name."""

    def __init__(self, model: Any) -> None:
        # Each holds a name, the variable through which it was reached, and a value.
        self.queue: deque[tuple[str, str, Any]] = deque([("", "", model)])
        self.visited: dict[tuple[str, int], tuple[str, int, Any]] = {}
        self.parts: defaultdict[str, list[str]] = defaultdict(list)
        self.names: set[str] = set()
        self.folders = {os.getcwd()}
        self.opaque: dict[str, None] = {}

    def digests(self) -> Digests:
        """Digest every part that the model can reach, by its name."""
        while self.queue:
            name, variable, value = self.queue.popleft()
            label = name or "the model"
            if inspect.isfunction(value) and is_users(value):
                label = f"the code of {label}"
            self.parts[label].append(self._part(name, variable, value, label))
        found = Digests(
            (name, parts[0] if len(parts) == 1 else _sha256(repr(parts).encode()))
            for name, parts in self.parts.items()
        )
        found.opaque = tuple(self.opaque)
        return found

    def _part(self, name: str, variable: str, value: Any, label: str) -> str:
        """Digest one part. A small number is shown as it is."""
        if type(value) in (type(None), bool, float) or (
            type(value) is int and value.bit_length() <= 64
        ):
            return f"{SHOWN}{value}"
        pickler = _Pickler(self, name, variable)
        if _is_inline(value):
            return pickler.digest(("value", value))
        # Data count under each variable that holds them, since a model may rebind one.
        shared = inspect.isroutine(value) or _is_namespace(value)
        key = "" if shared else variable, id(value)
        if key in self.visited:
            return pickler.digest(("the same as", *self.visited[key][:2]))
        self.visited[key] = label, len(self.parts[label]), value
        return pickler.digest(pickler.reduced(value))

    def defer(self, name: str, variable: str, value: Any, parent: str) -> None:
        """Queue a value under its name, or its parent's if there are too many."""
        if len(self.names) < _MOST_NAMES:
            self.names.add(name)
        self.queue.append((name if name in self.names else parent, variable, value))

    def relative(self, text: str) -> str:
        """Make a path relative to the model's folder, which may be moved."""
        for folder in sorted(self.folders, key=len, reverse=True):
            if len(folder) > 1 and (text + os.sep).startswith(folder + os.sep):
                return "\0" + text.removeprefix(folder)
        return text


class _Pickler(pickle.Pickler):
    """Pickles one part into a hash, and defers its members to the `traversal`."""

    def __init__(self, traversal: _Traversal, name: str, variable: str) -> None:
        self.hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self.hash.update), protocol=4)
        self.fast = True  # Without a memo, equal data give equal bytes.
        self.traversal, self.name, self.variable = traversal, name, variable
        self.containers: dict[int, tuple[int, Any]] = {}
        self.in_table = False  # The dicts in a long list are not cut.

    def digest(self, value: Any) -> str:
        try:
            self.dump(value)
        except RecursionError:  # The bytes so far still tell most edits.
            self._mark_opaque()
        return self.hash.hexdigest()[:16]

    def _mark_opaque(self) -> None:
        self.traversal.opaque[self.name or "its code"] = None

    def persistent_id(self, value: Any) -> Any:
        """Return what is pickled in place of `value`, or None to pickle it as is."""
        kind = type(value)
        if kind in _ATOMS or kind is tuple:
            return None
        if kind is str:
            relative = self.traversal.relative(value) if os.sep in value else value
            return None if relative is value else relative
        if kind is list or (kind is dict and self.in_table):
            self.in_table |= len(value) > _MOST_SIBLINGS
            if id(value) in self.containers:  # So that a cycle ends.
                return self.containers[id(value)][0]
            self.containers[id(value)] = len(self.containers), value
            return None
        if _is_inline(value):
            return self.reduced(value)
        self.traversal.queue.append((self.name, self.variable, value))
        return ("deferred",)

    def reduced(self, value: Any) -> tuple[Any, ...]:
        """Return a tuple that determines `value`, in the manner of `__reduce__`."""
        kind = type(value)
        if kind in (set, frozenset):
            return kind.__name__, *self._sorted(value)
        if kind is dict:
            return self._dict(value)
        if isinstance(value, np.generic) or kind in (np.ndarray, np.memmap):
            return _array(value)
        if isinstance(value, PurePath):
            return "path", str(value)
        if isinstance(value, CodeType):
            return _code(value)
        if inspect.isfunction(value):
            return self._function(value)
        if _is_namespace(value):
            return self._namespace(value)
        if isinstance(value, partial):
            numbered = {str(at): argument for at, argument in enumerate(value.args, 1)}
            arguments = self._named("argument {key}", numbered | value.keywords)
            return "partial", value.func, arguments
        return _qualified(kind), kind if is_users(kind) else None, *self._state(value)

    def _state(self, value: Any) -> tuple[Any, ...]:
        """Return an instance's pickled form or, if it has none, its attributes."""
        if isinstance(value, (*GENERATORS, io.TextIOWrapper)):
            return ()
        if isinstance(value, weakref.ref):
            return (value(),)
        attributes: Any = {}
        try:
            if "__wrapped__" in dir(value) and not is_users(type(value)):
                return (value.__wrapped__,)  # What a cache keeps is no setting.
            attributes = getattr(value, "__dict__", {})
            reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # A lock, a connection, or anything else that refuses.
            self._mark_opaque()
            return (self._attributes(attributes),)
        if isinstance(reduced, str):
            if not _is_importable(value):
                self._mark_opaque()
            return getattr(value, "__module__", None), reduced
        factory, arguments, *rest = reduced
        state, *items = rest or [None]
        # With `__slots__`, the state is a pair of dicts.
        states = list(state) if type(state) is tuple else [state]
        if is_users(type(value)):  # The user's `__getstate__` may leave settings out.
            kept = {key for state in states if isinstance(state, dict) for key in state}
            states.append({k: v for k, v in attributes.items() if k not in kept})
        contents = [list(item) for item in items if isinstance(item, Iterator)]
        states = [self._attributes(state) for state in states]
        return _qualified(factory), arguments, states, contents

    def _attributes(self, state: Any) -> Any:
        """Queue an instance's attributes as separate parts."""
        if not isinstance(state, dict) or not all(type(key) is str for key in state):
            return state
        return self._named("{name}.{key}" if self.name else "{key}", state)

    def _dict(self, value: dict[Any, Any]) -> tuple[Any, ...]:
        """Reduce a dict, with a separate part for each value if it is small."""
        if len(value) <= _MOST_SIBLINGS and all(type(k) in (str, int) for k in value):
            return "keys", self._named("{name}[{key!r}]", value)
        return "items", list(value), list(value.values())

    def _named(
        self, form: str, members: Mapping[Any, Any], variables: bool = False
    ) -> tuple[Any, ...]:
        """Queue each member under a name of this `form`, and return their keys."""
        for key, value in list(members.items()):
            name = form.format(name=self.name, key=key).lstrip(".")
            variable = name if variables else self.variable
            self.traversal.defer(name, variable, value, self.name)
        return tuple(members)

    def _function(self, function: FunctionType) -> tuple[Any, ...]:
        """Reduce a user's function to its code and state, and a library's to a name."""
        code, traversal = function.__code__, self.traversal
        if not is_users(function):
            # A library's decorator holds the user's function in its closure.
            held = [value for _, value in variables_of(function)]
            return "function", _qualified(function), held
        traversal.folders.add(os.path.dirname(code.co_filename))
        variables = list(variables_of(function))
        for name, value in variables:
            traversal.defer(name, name, value, self.name)
        steps = (step for step in steps_of(code) if "CONST" not in step[0])
        used = {operand for _, operand in steps if isinstance(operand, str)}
        if used & _DYNAMIC_LOOKUPS:
            self._mark_opaque()
        names = [name for name, _ in variables]
        return "function", _code(code), names, list(imported_sources(function))

    def _namespace(self, namespace: Any) -> tuple[Any, ...]:
        """Reduce a library's module or class to its name, and a user's to content."""
        if not is_users(namespace):
            return "library", _qualified(namespace)
        members = {
            key: value
            for key, value in sorted(vars(namespace).items())
            if not key.startswith(("__", "_abc"))
            or isinstance(value, FunctionType | classmethod | staticmethod)
            # Python 3.14 keeps annotations in a function, which holds line numbers.
            if not key.startswith("__annotate")
        }
        bases = getattr(namespace, "__bases__", ())
        if inspect.isclass(namespace):
            self.name = namespace.__name__
        return "namespace", bases, self._named("{name}.{key}", members, variables=True)

    def _sorted(self, members: Any) -> list[Any]:
        """Sort a set's members in an order that is the same in every process."""
        if all(type(member) in _ATOMS or type(member) is str for member in members):
            return sorted(members, key=repr)
        return sorted(members, key=lambda step: sorted(digests(step).items()))


def _is_inline(value: Any) -> bool:
    """Test whether a value is pickled within its container, and not as a part."""
    return (
        type(value) in (*_ATOMS, str, tuple, list, set, frozenset, CodeType)
        or type(value) is np.ndarray
        or isinstance(value, np.generic | PurePath)
    )


def _is_importable(value: Any) -> bool:
    """Test whether an object that is pickled by name can be found by that name."""
    try:
        pickle.dumps(value)
    except (pickle.PickleError, AttributeError, TypeError):
        return False
    return True


def _is_namespace(value: Any) -> bool:
    return inspect.ismodule(value) or inspect.isclass(value)


def _qualified(value: Any) -> str:
    """Return a name that does not depend on how the user's file was loaded."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
    module = getattr(value, "__module__", "")
    return name if not module or is_users(value) else f"{module}.{name}"


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _array(value: np.ndarray | np.generic) -> tuple[Any, ...]:
    """Reduce an array to its type, its shape and a hash of its elements."""
    array, content = np.asarray(value), hashlib.sha256()
    header = isinstance(value, np.generic), str(array.dtype), array.shape
    if array.dtype.hasobject:
        return "array", *header, array.ravel().tolist()
    rows = np.atleast_1d(array)
    for part in chunks(len(rows), rows[:1].size):
        content.update(rows[part].tobytes())
    return "array", *header, content.digest()


def _code(code: CodeType) -> tuple[Any, ...]:
    """Reduce code to its signature and instructions, without its docstring."""
    bytecode: Any = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in ("NOP", "EXTENDED_ARG")]
    position = partial(bisect_left, [step.offset for step in steps])

    def operand(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return code.co_consts[step.arg or 0]
        return position(step.argval) if step.opcode in dis.hasjrel else step.arg

    handlers = [
        (
            position(entry.start),
            position(entry.end),
            position(entry.target),
            entry.depth,
        )
        for entry in bytecode.exception_entries
    ]
    return (
        "code",
        (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount),
        code.co_flags & _CALLING_FLAGS,
        (code.co_varnames, code.co_cellvars, code.co_freevars, code.co_names),
        [(step.opname, operand(step)) for step in steps],
        handlers,
    )
