"""A model as bytes, for a worker that starts afresh and is no copy of this process."""

import functools
import inspect
import io
import pickle
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import cloudpickle

from ..chunk import Model
from ..models.reach import is_users, reachable
from ..processes import fork_safe_lock

_CACHED = type(functools.cache(len))
# cloudpickle keeps one list of modules for all threads.
_registering = fork_safe_lock()
_unpacking = fork_safe_lock()


class Parcel(NamedTuple):
    """It arrives as the model, which a process unpacks once for all chunks of a study.

    Unpacking a class again would wind back a generator that is kept in it.
    """

    model: Model
    study: str

    def __reduce__(self) -> tuple[Any, ...]:
        with _registering:
            return _arrived, (self.study, _dumps(self.model, []))


def _arrived(study: str, packed: bytes) -> Model:
    """Known by its study alone, since one model may pickle to different bytes."""
    with _unpacking:
        if not (kept := _shelf(study)):
            kept.append(pickle.loads(packed))
        return kept[0]


@functools.lru_cache(maxsize=2)
def _shelf(study: str) -> list[Model]:
    return []


def pickled(model: Model) -> bytes:
    """With the present state of the user's modules, which an import would lose.

    If that fails, only the model's own module is sent, or none.
    """
    module_names = (
        inspect.getmodule(thing)
        for _, thing in reachable(model)
        if callable(thing) or inspect.ismodule(thing)
    )
    modules = [name for name in dict.fromkeys(module_names) if name and is_users(name)]
    for sent in (modules, modules[:1]):
        with _registering, suppress(Exception), ExitStack() as stack:
            users_own = cloudpickle.list_registry_pickle_by_value()
            for module in (
                module for module in sent if module.__name__ not in users_own
            ):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return _dumps(model, [module.__name__ for module in sent])
    return _dumps(model, [])


def _dumps(model: Model, by_value: list[str]) -> bytes:
    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            """A cached function would go as a name, which no worker could look up."""
            if isinstance(thing, _CACHED) and thing.__module__ in (
                "__main__",
                *by_value,
            ):
                return _cached, (thing.__wrapped__, thing.cache_parameters())
            return super().reducer_override(thing)

    Pickler(file := io.BytesIO()).dump(model)
    return file.getvalue()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
