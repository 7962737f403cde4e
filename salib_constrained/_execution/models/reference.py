"""A model named on the command line, as `module:function` or `file.py:function`."""

import importlib
import inspect
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ..._utils.messages import quoted, suggestion
from ..chunk import Model


@dataclass(frozen=True)
class ModelReference:
    """Loads the model in whichever process calls it.

    A file's `source` travels with the reference, so a cluster need not share it.
    """

    place: str
    function: str
    folder: str
    source: bytes | None

    @property
    def __wrapped__(self) -> Model:
        return _load(self)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(_load(self))

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return _load(self)(*args, **keywords)


def model_reference(text: str) -> ModelReference:
    place, _, function = text.rpartition(":")
    if not place or not all(part.isidentifier() for part in function.split(".")):
        raise ValueError(
            f"--model {quoted(text)} must be module:function or file.py:function."
        )
    if place.endswith(".py"):
        path = Path(place).resolve()
        reference = ModelReference(
            str(path), function, str(path.parent), path.read_bytes()
        )
    else:
        reference = ModelReference(place, function, str(Path.cwd()), None)
    _load(reference)
    return reference


@cache
def _load(reference: ModelReference) -> Model:
    if reference.folder not in sys.path:
        sys.path.insert(0, reference.folder)
    try:
        if reference.source is None:
            module = importlib.import_module(reference.place)
        else:
            module = ModuleType("_salib_constrained_model")
            module.__file__, sys.modules[module.__name__] = reference.place, module
            exec(compile(reference.source, reference.place, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"The model's code, {quoted(reference.place, 200)}, cannot be loaded "
            f"({type(error).__name__}: {error}). Check --model."
        ) from None
    model: Any = module
    for name in reference.function.split("."):
        model = getattr(model, name, None)
    if not callable(model):
        known = [k for k, v in vars(module).items() if callable(v) and k[0] != "_"]
        raise ValueError(
            f"{quoted(reference.place, 200)} has no function "
            f"{quoted(reference.function)}. "
            f"{suggestion(reference.function, known) if known else 'Define it.'}"
        )
    return model
