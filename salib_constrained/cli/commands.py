"""`sample`, `analyze` and `run`."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import sample
from .._arrays import Floats
from ..data.learned_law import has_no_law, unbounded
from ..data.runs import with_learned_law
from ..data.selection import check_where
from ..domain.domain import Domain
from ..domain.problem import build_domain
from ..files.problems import read_param_file
from ..files.samples import check_rows, digits_needed, input_columns, write_numbers
from ..files.tables import Table, read_table
from ..files.text import FileError
from ..files.writing import check_writable
from ..results.reporter import check_level
from . import pictures
from .flags import ANALYZER_FLAGS, OMITTING, SAMPLER_FLAGS, keywords
from .reporting import analysis, chosen_runs, report
from .running import Runner


def sample_command(args: Namespace) -> None:
    domain: Any = _problem(args)[1]
    _check_targets(args, [args.output, args.plot], [])
    options = keywords(args, SAMPLER_FLAGS, args.method)
    if getattr(args, "extend", None):
        options["extend"] = _inputs(args, args.extend, domain)[1]
    X = getattr(sample, args.method).sample(
        domain, args.samples, seed=args.seed, **options
    )
    exact = None if args.precision is None else digits_needed(domain, X, args.precision)
    write_numbers(args.output, X, args.delimiter, args.precision, exact)
    if args.plot:
        pictures.save(args.plot, lambda plotting: plotting.domain(domain, X))


def analyze_command(args: Namespace) -> None:
    problem, domain = _problem(args, learn=args.method in ("surrogate", "dlr"))
    files = [args.model_input_file, args.model_output_file or args.model_input_file]
    _check_options(args)
    _check_targets(args, [args.output, args.plot], files)
    outputs, X = inputs = _inputs(args, files[0], domain)
    if files[1] != files[0]:
        wanted = [
            c for c in args.column if c != "all" and not c.lstrip("-").isdecimal()
        ]
        names = wanted or args.outputs or ()
        outputs = read_table(
            files[1], args.delimiter, names=names, rows=len(X), encoding=args.encoding
        )
        check_rows(inputs[0], outputs, domain.names, domain)
    elif outputs.header is None:
        raise outputs.error(
            None,
            "one table for inputs and outputs needs a header. Add one, or give -Y.",
        )
    runs = chosen_runs(args, domain, X, outputs)
    runs = with_learned_law(runs, problem) if has_no_law(problem) else runs
    pictures.check_kind(args, runs)
    report(args, runs, analysis(args, runs, outputs))


def run_command(args: Namespace) -> None:
    problem, domain = _problem(args)
    if args.samples is None and args.method not in ("sobol", "surrogate"):
        raise ValueError(
            f"--method {args.method} needs -n. --tolerance chooses its own design."
        )
    if args.samples is not None and args.max_runs is not None:
        raise ValueError("--max-runs goes with --tolerance, not with -n.")
    args.method = (
        "surrogate"
        if args.samples is None
        else {"feasible": "dlr"}.get(args.method, args.method)
    )
    if args.on_error == "nan" and args.method in OMITTING:
        args.nan_policy = getattr(args, "nan_policy", "omit")
    args.column = args.column or ["all"]
    _check_options(args)
    check_where(getattr(args, "where", None), domain, args.outputs)
    if args.plot and args.plot_kind == "compare" and not hasattr(args, "where"):
        raise ValueError(pictures.COMPARE_NEEDS)
    targets = [args.save_x, args.save_y, args.output, args.plot, args.checkpoint]
    _check_targets(
        args, targets, [(args.model or "").rpartition(":")[0], *(args.template or ())]
    )
    Runner(args, problem, domain).run()


COMMANDS = {"sample": sample_command, "analyze": analyze_command, "run": run_command}


def _problem(args: Namespace, learn: bool = False) -> tuple[dict[str, Any], Domain]:
    problem = read_param_file(args.paramfile, encoding=args.encoding)
    given = problem.get("constraints", [])
    problem["constraints"] = [
        *(given if isinstance(given, list) else [given]),
        *args.constraint,
    ]
    domain = build_domain(
        unbounded(problem) if learn and has_no_law(problem) else problem
    )
    args.outputs = problem.get("outputs")
    return problem | {"names": list(domain.names)}, domain


def _inputs(args: Namespace, path: str, domain: Domain) -> tuple[Table, Floats]:
    levels = {str(label) for each in domain.marginals for label in each.labels}
    levels |= {
        change(each)
        for each in levels & {"True", "False"}
        for change in (str.upper, str.lower)
    }
    table = read_table(
        path, args.delimiter, names=domain.names, encoding=args.encoding, levels=levels
    )
    return table, input_columns(table, domain.names, domain)


def _check_options(args: Namespace) -> None:
    """Find what can be found before a model is run or a large file is read."""
    check_level(keywords(args, ANALYZER_FLAGS, args.method).get("conf_level", 0.95))
    if args.aggregate and args.method == "morris":
        raise ValueError(
            "--aggregate does not apply to the morris method. Leave it out."
        )
    if (
        args.plot
        and args.plot_kind == "convergence"
        and args.method in ("grid", "morris")
    ):
        raise ValueError(
            f"--plot-kind convergence does not apply to the {args.method} method."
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
