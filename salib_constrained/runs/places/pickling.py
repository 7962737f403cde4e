"""A model as bytes, for a worker that starts afresh and is no copy of this process."""

import functools
import inspect
import io
from contextlib import suppress
from typing import Any

import cloudpickle

from ..chunk import Model
from ..models.introspection import is_users, unwrapped

_CACHED = type(functools.cache(len))


def pickled(model: Model) -> bytes:
    """With the present state of the user's own module, which an import would lose."""
    inner = unwrapped(model)
    module = inspect.getmodule(getattr(inner, "func", inner))
    if (
        module
        and is_users(module)
        and not module.__name__.startswith("salib_constrained")
    ):
        with suppress(Exception):
            cloudpickle.register_pickle_by_value(module)
            try:
                return _dumps(model)
            finally:
                cloudpickle.unregister_pickle_by_value(module)
    return _dumps(model)


def _dumps(model: Model) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(model)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """Send a function under `functools.cache` by value.

        It would pickle as a name, which a worker could not look up in a script or a
        notebook.
        """
        by_value = {
            "__main__",
            *cloudpickle.cloudpickle.list_registry_pickle_by_value(),
        }
        if isinstance(thing, _CACHED) and thing.__module__ in by_value:
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
