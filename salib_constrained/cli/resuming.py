"""How `run` keeps a model's runs safe: checkpoints, and files saved after an error."""

import json
import os
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .._arrays import Floats
from .._messages import listed, warn
from ..files.samples import write_numbers
from ..files.text import FileError
from ..runs.checkpoint import Origin, create, is_started, read_origin
from ..runs.chunk import Model
from ..runs.evaluation import evaluate
from ..runs.executors import dask_cluster


def stored_sample(args: Namespace, request: dict[str, Any]) -> Floats | None:
    """The checkpoint's own X, if it answers the same request. So no seed is needed."""
    origin = read_origin(args.checkpoint) if args.checkpoint else None
    if origin is None or "request" not in origin.notes:
        return None
    stored, asked = (
        origin.notes["request"],
        json.loads(json.dumps(request, default=str)),
    )
    differing = [
        key for key in asked if asked[key] is not None and asked[key] != stored.get(key)
    ]
    if differing:
        raise FileError(
            args.checkpoint,
            None,
            "this checkpoint belongs to another X: it differs in its "
            f"{listed(differing)}. Repeat the command that made it, or name a new "
            "checkpoint file.",
        )
    if origin.notes.get("model") != args.model:
        warn(
            "The checkpoint's finished runs are from the model "
            f"{origin.notes.get('model')}."
        )
    return origin.X


def run_model(
    args: Namespace, request: dict[str, Any], model: Model, X: Floats
) -> Floats:
    """Without --checkpoint a temporary one is used, and kept only after an error."""
    with ExitStack() as stack:
        executor = (
            stack.enter_context(dask_cluster(args.scheduler))
            if args.scheduler
            else None
        )
        path = args.checkpoint or stack.enter_context(_temporary_checkpoint())
        if not is_started(path):
            notes = json.dumps({"request": request, "model": args.model}, default=str)
            create(path, Origin(X, json.loads(notes)))
        empty = os.path.getsize(path)
        if args.save_x:
            write_numbers(args.save_x, X, args.delimiter, backup=True)
        try:
            return evaluate(
                model,
                X,
                executor=executor,
                checkpoint=path,
                jobs=args.jobs,
                vectorized=args.vectorized,
                on_error=args.on_error,
                chunk_size=args.chunk_size,
            )
        except BaseException as error:
            if args.checkpoint:
                _note(error, "The same command resumes.")
            elif os.path.getsize(path) > empty:
                _note(error, f"To resume, add --checkpoint {path}")
            raise


@contextmanager
def _temporary_checkpoint() -> Iterator[str]:
    handle, path = tempfile.mkstemp(".checkpoint", "salib-constrained-")
    os.close(handle)
    try:
        yield path
    except BaseException as error:
        if not hasattr(error, "rescue"):
            os.remove(path)
        raise
    os.remove(path)


@contextmanager
def rescued(args: Namespace, X: Floats, Y: Floats) -> Iterator[None]:
    """If the analysis fails, see to it that X and Y are on disk, and say where."""
    try:
        yield
    except BaseException as error:
        if (
            args.save_x
            and args.save_y
            and Path(args.save_y).is_file()
            and not isinstance(error, OSError)
        ):
            _note(error, f"The runs are saved in {args.save_x} and {args.save_y}.")
        elif args.checkpoint:
            _note(
                error,
                f"The runs are kept in {args.checkpoint}, and will not be repeated.",
            )
        else:
            here = "." if os.access(".", os.W_OK) else None
            folder = Path(tempfile.mkdtemp(prefix="salib-constrained-runs-", dir=here))
            write_numbers(folder / "X.txt", X)
            write_numbers(folder / "Y.txt", Y)
            _note(error, f"The runs are saved as X.txt and Y.txt in {folder}.")
        raise


def _note(error: BaseException, text: str) -> None:
    """`main` prints this after the error's own message."""
    vars(error)["rescue"] = text
