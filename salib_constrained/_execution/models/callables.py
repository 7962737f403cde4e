"""Python functions as models: loaded by reference, and called by input name."""

import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ..._domain.marginals import Marginal
from ..._utils.arrays import Floats
from ..._utils.messages import listed, quoted, suggestion
from ..chunk import Model

SEED = "seed"


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs' names and, if the problem is known, their distributions."""

    names: Sequence[str] = ()
    marginals: Sequence[Marginal] = ()

    def shown(self, points: Floats) -> list[Any]:
        """Return each input's column, or its one value, with labels for levels."""
        columns = points.reshape(-1, points.shape[-1]).T
        shown = [m.shown(c) for m, c in zip(self.marginals, columns)] or list(columns)
        return shown if points.ndim == 2 else [column[0].item() for column in shown]


@dataclass(frozen=True, eq=False)
class ByName:
    """A model that takes its inputs by name, or in order if it has no `keywords`."""

    function: Callable[..., Any]
    inputs: Inputs
    keywords: Sequence[str]

    def __call__(self, points: Floats, **more: Any) -> Any:
        values = self.inputs.shown(points)
        if not self.keywords:
            return self.function(*values, **more)
        every = dict(zip(self.inputs.names, values))
        return self.function(**{name: every[name] for name in self.keywords}, **more)


@dataclass(frozen=True, eq=False)
class Seeded:
    """A model that takes a `seed`. It gets one run at a time, with the seed last."""

    function: Callable[..., Any]

    def __call__(self, points: Floats) -> Any:
        return self.function(points[..., :-1], seed=int(points.flat[-1]))


def adapted(model: Model, inputs: Inputs, size: int) -> Model:
    """Wrap the model as a function of a row or an array, whatever its signature."""
    try:
        parameters = list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):
        return model
    seeds = [p for p in parameters if p.name == SEED and p.default is p.empty]
    if seeds and SEED not in inputs.names:
        return Seeded(
            _by_signature(
                model, [p for p in parameters if p not in seeds], inputs, size
            )
        )
    return _by_signature(model, parameters, inputs, size)


def _by_signature(
    model: Model, parameters: list[inspect.Parameter], inputs: Inputs, size: int
) -> Model:
    """Decide from its parameters whether a model takes its inputs by name."""
    plain = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    needed = [p.name for p in plain if p.default is p.empty]
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters)
    known = [p.name for p in plain if p.name in inputs.names]
    takes_one = any(p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD) for p in parameters)
    if (
        len(needed) < 2
        and takes_one
        and not (len(known) > 1 and plain[0].name in known)
    ):
        return model
    if not inputs.names and len(needed) == size:
        return ByName(model, inputs, ())
    if not inputs.names:
        raise ValueError(
            f"The model takes {listed(map(quoted, needed)) or 'keywords'} and X has "
            f"{size} columns. Pass problem= to evaluate, so that it is called by name."
        )
    for name in (name for name in needed if name not in inputs.names):
        raise ValueError(
            f"The model takes {quoted(name)}, which is not an input. "
            f"{suggestion(name, inputs.names)} A model takes one row, the array, or "
            "the inputs by their names."
        )
    return ByName(model, inputs, inputs.names if open_ended else known)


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
    """Parse `module:function` or `file.py:function`."""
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
    """Import the module or the file, and return the function that is named."""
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
