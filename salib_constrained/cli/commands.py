"""`sample`, `analyze` and `run`."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import sample
from .._arrays import Floats
from .._tables import output_names
from ..domain.domain import Domain
from ..domain.problem import build_domain
from ..files.problems import read_param_file
from ..files.samples import check_rows, digits_needed, input_columns, write_numbers
from ..files.tables import Table, read_table
from ..files.text import FileError
from ..files.writing import check_writable
from ..results.reporter import check_level
from ..runs.reference import model_reference
from . import pictures
from .flags import ANALYZER_FLAGS, SAMPLER_FLAGS, keywords
from .reporting import check_where, report
from .resuming import rescued, run_model, stored_sample


def sample_command(args: Namespace) -> None:
    _, domain = _problem(args)
    _check_targets(args, [args.output, args.plot], [])
    X = _sample(args, domain, args.method)
    exact = None
    if args.precision is not None:
        exact = digits_needed(domain, X, args.precision)
    write_numbers(args.output, X, args.delimiter, args.precision, exact)
    if args.plot:
        pictures.save(args.plot, lambda plotting: plotting.domain(domain, X))


def analyze_command(args: Namespace) -> None:
    _, domain = _problem(args)
    files = [args.model_input_file, args.model_output_file]
    _check_options(args)
    _check_targets(args, [args.output, args.plot], files)
    reading = {"delimiter": args.delimiter, "encoding": args.encoding}
    inputs = read_table(files[0], names=domain.names, **reading)
    X = input_columns(inputs, domain.names)
    wanted = [c for c in args.column if c != "all" and not c.lstrip("-").isdecimal()]
    names = wanted or args.outputs or ()
    outputs = read_table(files[1], names=names, rows=len(X), **reading)
    check_rows(inputs, outputs, domain.names)
    report(args, domain, X, outputs)


def run_command(args: Namespace) -> None:
    problem, domain = _problem(args)
    sampler = "feasible" if args.method == "dlr" else args.method
    args.method = "dlr" if sampler == "feasible" else sampler
    if args.on_error == "nan" and args.method in ("sobol", "dlr"):
        args.nan_policy = getattr(args, "nan_policy", "omit")
    _check_options(args)
    check_where(args, domain)
    if args.plot and args.plot_kind == "compare" and not hasattr(args, "where"):
        raise ValueError(pictures.COMPARE_NEEDS)
    targets = [args.save_x, args.save_y, args.output, args.plot, args.checkpoint]
    _check_targets(args, targets, [args.model.rpartition(":")[0]])
    model = model_reference(args.model)
    request = {
        "problem": {key: value for key, value in problem.items() if key != "outputs"},
        "method": sampler,
        "N": args.samples,
        "seed": args.seed,
        "options": keywords(args, SAMPLER_FLAGS, sampler),
    }
    X = stored_sample(args, request)
    if X is None:
        X = _sample(args, domain, sampler)
    Y = run_model(args, request, model, X)
    with rescued(args, X, Y):
        if args.save_y:
            write_numbers(args.save_y, Y, args.delimiter, backup=True)
        Y = np.reshape(Y, (len(Y), -1))
        names = output_names(args.outputs, Y.shape[1])
        args.column = args.column or ["all"]
        report(args, domain, X, Table("the model's output", Y, names))


COMMANDS = {"sample": sample_command, "analyze": analyze_command, "run": run_command}


def _problem(args: Namespace) -> tuple[dict[str, Any], Domain]:
    problem = read_param_file(args.paramfile, encoding=args.encoding)
    given = problem.get("constraints", [])
    problem["constraints"] = [
        *(given if isinstance(given, list) else [given]),
        *args.constraint,
    ]
    domain, args.outputs = build_domain(problem), problem.get("outputs")
    return problem | {"names": list(domain.names)}, domain


def _check_options(args: Namespace) -> None:
    """Find what can be found before a model is run or a large file is read."""
    check_level(keywords(args, ANALYZER_FLAGS, args.method).get("conf_level", 0.95))


def _sample(args: Namespace, domain: Domain, method: str) -> Floats:
    options = keywords(args, SAMPLER_FLAGS, method)
    return getattr(sample, method).sample(
        domain, args.samples, seed=args.seed, **options
    )


def _check_targets(
    args: Namespace, targets: list[str | None], sources: list[str]
) -> None:
    """Before any work: the files can be written, and none overwrites another."""
    taken = {Path(source).resolve() for source in (args.paramfile, *sources)}
    for target in filter(None, targets):
        check_writable(target)
        if target != "-" and target != os.devnull and Path(target).resolve() in taken:
            raise FileError(
                target, None, "it is named twice, and would be overwritten."
            )
        taken.add(Path(target).resolve())
    if args.plot:
        pictures.check_format(args.plot)
