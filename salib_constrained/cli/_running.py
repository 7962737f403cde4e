"""The command `run`, which keeps finished runs safe in checkpoints and files."""

import ctypes
import json
import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import sample
from .._adaptive.stopping_rule import Goal
from .._data.runs import Runs
from .._domain.domain import Domain
from .._execution.checkpoint import Checkpoint
from .._execution.chunk import Model
from .._execution.executors import dask_cluster
from .._execution.job import Settings, outputs_of
from .._execution.models.callables import Inputs, model_reference
from .._execution.models.program import Program
from .._files.samples import save_inputs, save_outputs, write_numbers
from .._files.table import Table
from .._results.indices import amend
from .._results.multi_output import by_output
from .._run import until_precise
from .._surrogate.layout import FEWEST_RUNS
from .._utils.arguments import whole_number
from .._utils.arrays import Floats
from .._utils.messages import listed
from .._utils.shapes import coordinates_in, output_names
from ._arguments import ANALYZER_FLAGS, EXTENSIBLE, ORDER, SAMPLER_FLAGS, keywords
from ._reading import chosen_runs, finished_runs
from ._results import analysis, check_kind, write_results


def goal_of(args: Namespace, max_runs: float = np.inf) -> Goal:
    """Build the stopping goal from the flags."""
    return Goal.checked(
        0.02 if args.tolerance is None else args.tolerance,
        args.min_runs,
        getattr(args, "replicates", 1),
        max_runs,
        **keywords(args, ANALYZER_FLAGS, "surrogate"),
    )


def model_of(args: Namespace, domain: Domain) -> Model:
    """Build the model that --command or --model describes."""
    options = {
        key: getattr(args, key)
        for key in ("template", "read", "pattern", "success", "axis")
    }
    options |= {"match": args.match} if args.match is not None else {}
    if args.command is not None:
        return Program(args.command, names=domain.names, **options)
    if given := [f"--{key}" for key, value in options.items() if value is not None]:
        raise ValueError(
            f"{listed(given)} can only go with --command, not with --model."
        )
    return model_reference(args.model)


class Runner:
    """One call of `run`. A temporary checkpoint is kept only after an error."""

    def __init__(
        self, args: Namespace, problem: dict[str, Any], domain: Domain
    ) -> None:
        self.args, self.problem, self.domain = args, problem, domain
        self.finished: tuple[Floats, Floats] | None = None

    def run(self) -> None:
        """Run the model, save the runs, analyze them and write the results."""
        args = self.args
        with ExitStack() as stack:
            path = args.checkpoint or stack.enter_context(_temporary_path())
            self.log = stack.enter_context(Checkpoint(path))
            try:
                X, Y, results = self._make_runs()
                self.finished = X, Y
                if args.save_x and args.samples is None:
                    save_inputs(args.save_x, self.domain, X, args.delimiter)
                if args.save_y:
                    save_outputs(
                        args.save_y, self._table(Y).header or [], Y, args.delimiter
                    )
                runs = self._read(X, Y)
                results = results or analysis(args, runs, self._table(Y))
                write_results(args, self.problem, runs, results)
            except BaseException as error:
                self._rescue(error)
                raise

    def _make_runs(self) -> tuple[Floats, Floats, Any]:
        """Return X, Y and, for a study with a tolerance, its result."""
        args = self.args
        with _prints_to_stderr():
            model = model_of(args, self.domain)
        cluster = dask_cluster(args.scheduler) if args.scheduler else nullcontext()
        with cluster as executor:
            settings = Settings(
                executor,
                self.log,
                args.jobs,
                args.vectorized,
                args.on_error,
                args.chunk_size,
                args.timeout,
                args.retry_failed,
                isolated=args.on_error == "nan",
            )
            if args.samples is None:
                return self._precise(model, settings)
            return *self._fixed(model, settings), None

    def _table(self, Y: Floats) -> Table:
        """Wrap the model's outputs as a table with named columns."""
        values, named = np.asarray(Y).reshape(len(Y), -1), self.args.outputs
        headings = list(getattr(Y, "columns", ()))
        names = (
            headings
            if headings and (not named or set(named) <= set(headings))
            else output_names(named, values.shape[1])
        )
        return Table("the model's output", values, names, outputs_only=True)

    def _read(self, X: Floats, Y: Floats) -> Runs:
        """Convert X and Y to the runs of the chosen outputs."""
        runs = chosen_runs(self.args, self.domain, X, self._table(Y))
        if dimensions := getattr(Y, "dimensions", ()):
            runs = replace(runs, coordinates=coordinates_in(runs.outputs, dimensions))
        check_kind(self.args, runs)
        return runs

    def _precise(self, model: Model, settings: Settings) -> tuple[Floats, Floats, Any]:
        """Run batches until the tolerance is met, and return X, Y and the result."""
        args = self.args
        keywords(args, SAMPLER_FLAGS, "surrogate")
        if request := self.log.latest("request"):
            self._check_request(request, {"problem": self._request("")["problem"]})
        most = whole_number(args.max_runs or 10_000, "max_runs", FEWEST_RUNS)
        goal, earlier = goal_of(args, most), None
        if args.start:
            every = Namespace(
                **vars(args) | {"column": ["all"], "where": None, "observations": None}
            )
            earlier = finished_runs(every, args.start, self.domain)[0]
        with _prints_to_stderr():
            study = until_precise(
                self.domain,
                model,
                self._read,
                goal,
                args.seed,
                settings,
                earlier,
                calibrated=bool(args.observations),
            )
        recipe = {"Method": "run"} | {
            k: v for k, v in vars(args).items() if k == "where"
        }
        for result in by_output(study.result).values():
            amend(result, recipe=recipe)
        return study.X, study.Y, study.result

    def _fixed(self, model: Model, settings: Settings) -> tuple[Floats, Floats]:
        """Run a sample of fixed size, and return X and Y."""
        X = self._sample()
        if self.args.save_x:
            save_inputs(self.args.save_x, self.domain, X, self.args.delimiter)
        inputs = Inputs(self.domain.names, self.domain.marginals)
        with _prints_to_stderr():
            return X, outputs_of(model, X, inputs, settings, self.args.seed)

    def _request(self, method: str) -> dict[str, Any]:
        """Describe the requested sample, for comparison with a checkpoint."""
        # A surrogate's second order needs no rows of its own.
        free = ORDER if self.args.method == "surrogate" else None
        flags = [flag for flag in SAMPLER_FLAGS if flag is not free]
        request = {
            "problem": {
                key: value
                for key, value in self.problem.items()
                if key not in ("outputs", "labels")
            },
            "method": method,
            "N": self.args.samples,
            "seed": self.args.seed,
            "options": keywords(self.args, flags, method) if method else {},
        }
        return json.loads(json.dumps(request, default=str))

    def _sample(self) -> Floats:
        """Return the checkpoint's X, extended if N has grown, or else a new sample."""
        args, log = self.args, self.log
        method = "feasible" if args.method in ("dlr", "surrogate") else args.method
        request, stored = self._request(method), log.latest("request")
        options = dict(request["options"])
        if log.latest("stage"):
            raise log.refusal(
                "this checkpoint belongs to a study with --tolerance. Leave out -n, "
                "or name a new file."
            )
        if stored:
            grown = method in EXTENSIBLE and request["N"] > stored["N"]
            self._check_request(stored, request | {"N": None} if grown else request)
            if not grown:
                return log.X
            request["seed"], options["extend"] = stored["seed"], log.X
        X = getattr(sample, method).sample(
            self.domain, args.samples, seed=request["seed"], **options
        )
        if stored or not log.notes:
            log.note({"request": request}, X[len(log.X) :])
        return X

    def _check_request(self, stored: dict[str, Any], asked: dict[str, Any]) -> None:
        """Refuse a checkpoint that was made for another sample."""
        differing = [key for key in asked if asked[key] not in (None, stored.get(key))]
        if differing:
            raise self.log.refusal(
                "this checkpoint belongs to another X: it differs in its "
                f"{listed(differing)}. Repeat the command that made it, with -n "
                f"{stored['N']} or more, or name a new checkpoint file."
            )

    def _rescue(self, error: BaseException) -> None:
        """Save the finished runs, and attach their location to the error."""
        args, where = self.args, ""
        if self.finished is None:
            if self.log.refused:
                where = ""
            elif args.checkpoint and self.log.finished:
                where = "The same command resumes."
            elif self.log.finished:
                where = f"To resume, add --checkpoint {self.log.path}"
                vars(error)["resumable"] = True
        elif args.save_x and args.save_y and not isinstance(error, OSError):
            where = f"The runs are saved in {args.save_x} and {args.save_y}."
        elif args.checkpoint:
            where = f"The runs are kept in {args.checkpoint}, and will not be repeated."
        else:
            try:
                here = "." if os.access(".", os.W_OK) else None
                folder = Path(
                    tempfile.mkdtemp(prefix="salib-constrained-runs-", dir=here)
                )
                for name, values in zip(("X.txt", "Y.txt"), self.finished):
                    write_numbers(folder / name, values)
                where = f"The runs are saved as X.txt and Y.txt in {folder}."
            except OSError:
                where = f"To resume, add --checkpoint {self.log.path}"
                vars(error)["resumable"] = True
        vars(error)["rescue"] = where


@contextmanager
def _temporary_path() -> Iterator[str]:
    """Yield a temporary file, which is kept only if an error left runs to resume."""
    handle, path = tempfile.mkstemp(".checkpoint", "salib-constrained-")
    os.close(handle)
    try:
        yield path
    except BaseException as error:
        if not hasattr(error, "resumable"):
            Path(path).unlink(missing_ok=True)
        raise
    Path(path).unlink(missing_ok=True)


@contextmanager
def _prints_to_stderr() -> Iterator[None]:
    """Redirect what a model prints, from Python or from C, to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        with suppress(OSError, TypeError, AttributeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
