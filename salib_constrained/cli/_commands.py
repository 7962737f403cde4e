"""What each command does."""

import os
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import sample
from .._adaptive.batch import next_rows
from .._adaptive.waves import stopping_rule
from .._answers.outcome import check_outcome
from .._answers.surrogate import Surrogate
from .._data.given_inputs import has_no_law, unbounded
from .._data.observations import check_observed
from .._data.runs import FailedRunsError, Runs, as_table, check_policy
from .._data.selection import NEEDS_NO_BOUNDS, check_where
from .._domain.domain import Domain
from .._domain.problem import build_domain
from .._files.observations import read_observations
from .._files.problems import read_param_file
from .._files.samples import (
    digits_needed,
    is_workbook,
    write_named,
    write_numbers,
    write_predictions,
)
from .._files.table import Table
from .._files.text import FileError
from .._files.writing import check_writable
from .._results.builder import check_level
from .._sampling.sequences import entropy_of
from .._utils.arrays import Floats
from .._utils.messages import quoted, warn
from ._arguments import (
    ANALYZER_FLAGS,
    BEYOND_SOBOL,
    OF_TABLES,
    OMITTING,
    SAMPLER_FLAGS,
    keywords,
)
from ._checking import checked
from ._reading import finished_runs, input_names, read_inputs, text_inputs
from ._results import (
    COMPARE_NEEDS,
    analysis,
    check_format,
    check_kind,
    save,
    write_results,
)
from ._running import Runner, goal_of, model_of


def predict(args: Namespace, runs: Runs, outputs: Table) -> None:
    """Predict at the rows of --at, which are read and checked before any fit."""
    if args.row_weights is not None and args.whole_table.path == args.model_input_file:
        # Rows of weight 0 get a prediction too.
        args.tables[args.model_input_file] = args.whole_table
    table, X = read_inputs(args, args.at, runs.domain)
    surrogate = Surrogate(runs, getattr(args, "nan_policy", "raise"))
    try:
        values = surrogate.predict(X)
    except FailedRunsError as error:
        raise outputs.error(error.row, str(error)) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They have just been given.
        ends = surrogate.interval(X, getattr(args, "conf_level", 0.95))
    predicted = np.stack([values, *ends], axis=-1).reshape(len(X), -1)
    write_predictions(args.output, table, runs, X, predicted, args.delimiter)


def sample_command(args: Namespace) -> None:
    """Write a sample, and a plot of it if one is requested."""
    domain: Any = _problem(args)[1]
    _check_targets(args, [args.output, args.plot], [])
    options = keywords(args, SAMPLER_FLAGS, args.method)
    if getattr(args, "extend", None):
        options["extend"] = read_inputs(args, args.extend, domain)[1]
    X = getattr(sample, args.method).sample(
        domain, args.samples, seed=args.seed, **options
    )
    _write_sample(args, domain, X)
    if args.plot:
        save(args.plot, lambda plotting: plotting.domain(domain, X))


def analyze_command(args: Namespace) -> None:
    """Analyze finished runs, and write the results."""
    problem, runs, outputs = _given_runs(args)
    check_kind(args, runs)
    write_results(args, problem, runs, analysis(args, runs, outputs))


def predict_command(args: Namespace) -> None:
    """Fit a surrogate to finished runs, and write its predictions."""
    if args.at == "-" and "-" in (args.model_input_file, args.model_output_file):
        raise ValueError("Only one file can come from standard input. Name the other.")
    predict(args, *_given_runs(args, args.at)[1:])


def _given_runs(args: Namespace, *also_read: str) -> tuple[dict[str, Any], Runs, Table]:
    """Read the problem, the finished runs, and the table of their outputs."""
    problem, domain = _problem(args, learn=args.method in OF_TABLES)
    if args.method == "decision" and args.paramfile and not args.outputs:
        args.column = args.column or ["all"]
    files = [args.model_input_file, args.model_output_file or args.model_input_file]
    _check_options(args)
    if args.weights is not None and not has_no_law(problem):
        raise ValueError(NEEDS_NO_BOUNDS)
    targets = [args.output, args.plot, args.report, args.effects, args.methods]
    _check_targets(args, targets, [*files, *also_read])
    if has_no_law(problem):
        domain = build_domain(unbounded(problem, text_inputs(args, files[0], domain)))
    runs, outputs = finished_runs(args, files, domain)
    runs = as_table(runs, problem) if has_no_law(problem) else runs
    return problem, runs, outputs


def suggest_command(args: Namespace) -> None:
    """Write the rows to run next, and note the state of the study."""
    domain, goal, runs = _problem(args)[1], goal_of(args), None
    files = [path for path in (args.model_input_file, args.model_output_file) if path]
    if files and not args.model_input_file:
        raise ValueError("-Y needs -X, the rows that the model was run on.")
    _check_targets(args, [args.output], files)
    args.column = args.column or ([] if args.outputs else ["all"])
    # A script may start with empty files, and add each batch to them.
    if any(file == "-" or Path(file).stat().st_size for file in files):
        runs = finished_runs(args, files, domain)[0]
    else:
        _check_conditions(args, domain)
    rule = stopping_rule(domain, runs, goal, bool(args.observations))
    if rule.obstacle:
        raise ValueError(f"More runs would not help. {rule.obstacle}")
    for remark in rule.notices:
        warn(remark)
    rows = next_rows(rule, entropy_of(args.seed))
    _write_sample(args, domain, rows)
    args.notes.append(f"{rule.count:,} runs so far: {rule.status(len(rows))}.")
    if hardest := rule.hardest:
        args.notes.append(
            f"the output {quoted(hardest)} needs the most runs. To leave it out, "
            "choose the others with -c."
        )


def run_command(args: Namespace) -> None:
    Runner(args, *_checked_run(args)).run()


def check_command(args: Namespace) -> None:
    domain = _checked_run(args)[1]
    for line in checked(args, domain, model_of(args, domain)):
        print(line, flush=True)


def _checked_run(args: Namespace) -> tuple[dict[str, Any], Domain]:
    """Read the problem, and check all that can be checked before a run."""
    problem, domain = _problem(args)
    if args.samples is None and args.method not in ("sobol", "surrogate"):
        raise ValueError(
            f"--method {args.method} needs -n. --tolerance chooses its own design."
        )
    for flag in ("max_runs", "min_runs", "start") if args.samples is not None else ():
        if getattr(args, flag) is not None:
            flag = flag.replace("_", "-")
            raise ValueError(f"--{flag} goes with --tolerance, not with -n.")
    if len(args.start or ()) > 2:
        raise ValueError("--start takes the files of X and Y, or one table with both.")
    args.method = (
        "surrogate"
        if args.samples is None
        else {"feasible": "dlr"}.get(args.method, args.method)
    )
    if args.on_error == "nan" and args.method in OMITTING:
        args.nan_policy = getattr(args, "nan_policy", "omit")
    check_policy(getattr(args, "nan_policy", "raise"))
    args.column = args.column or ["all"]
    _check_options(args)
    _check_conditions(args, domain)
    if args.plot and args.plot_kind == "compare" and not hasattr(args, "where"):
        raise ValueError(COMPARE_NEEDS)
    targets = [
        args.save_x,
        args.save_y,
        args.output,
        args.plot,
        args.report,
        args.effects,
        args.methods,
        args.checkpoint,
    ]
    sources = [(args.model or "").rpartition(":")[0], *(args.template or ())]
    _check_targets(args, targets, sources)
    # X and Y may be saved over the files of --start, since they hold those runs too.
    _check_targets(args, targets[2:], args.start or [])
    return problem, domain


COMMANDS = {
    "sample": sample_command,
    "analyze": analyze_command,
    "predict": predict_command,
    "suggest": suggest_command,
    "run": run_command,
    "check": check_command,
}


def _problem(args: Namespace, learn: bool = False) -> tuple[dict[str, Any], Domain]:
    """Read the problem and any observations, and add the flags' constraints."""
    problem: dict[str, Any] = {}
    if args.paramfile:
        problem = read_param_file(args.paramfile, encoding=args.encoding)
    args.row_weights = None
    args.outputs, args.tables, args.notes = problem.get("outputs"), {}, []
    args.observations = None
    if getattr(args, "observed", None):
        given = read_observations(args.observed, args.encoding)
        args.observations = check_observed(given, args.outputs)
    if not args.paramfile:
        problem["names"] = input_names(args, None)
        args.column = args.column or ["all"]
    elif getattr(args, "inputs", None) and args.model_input_file:
        input_names(args, [str(name) for name in problem["names"]])
    given = problem.get("constraints", [])
    problem["constraints"] = [
        *(given if isinstance(given, list) else [given]),
        *args.constraint,
    ]
    domain = build_domain(
        unbounded(problem) if learn and has_no_law(problem) else problem
    )
    return problem | {"names": list(domain.names)}, domain


def _write_sample(args: Namespace, domain: Domain, X: Floats) -> None:
    """Write X, with more digits than requested if feasibility needs them."""
    rounded = args.precision is not None and len(X)
    exact = digits_needed(domain, X, args.precision) if rounded else None
    if args.header or is_workbook(args.output):
        write_named(args.output, domain, X, args.delimiter, args.precision, exact)
    else:
        write_numbers(args.output, X, args.delimiter, args.precision, exact)


def _check_conditions(args: Namespace, domain: Domain) -> None:
    check_where(getattr(args, "where", None), domain, args.outputs)
    check_outcome(getattr(args, "outcome", None), domain, args.outputs)


def _check_options(args: Namespace) -> None:
    """Refuse invalid flags before a model is run or a large file is read."""
    check_level(keywords(args, ANALYZER_FLAGS, args.method).get("conf_level", 0.95))
    if args.plot and args.plot_kind == "outcome" and not hasattr(args, "outcome"):
        raise ValueError("--plot-kind outcome needs --outcome.")
    if args.observations and args.method not in ("surrogate", *BEYOND_SOBOL):
        raise ValueError(
            f"--observed does not apply to the {args.method} method. Use analyze "
            "surrogate, which takes any runs, or run with --tolerance."
        )
    calibrated = args.observations or hasattr(args, "where")
    if args.plot and args.plot_kind == "calibration" and not calibrated:
        raise ValueError("--plot-kind calibration needs --observed.")
    if args.effects and Path(args.effects).suffix.lower() in (".xlsx", ".npy", ".json"):
        raise FileError(
            args.effects, None, "--effects writes CSV. End its name in .csv."
        )
    prints_data = args.output in (None, "-") and getattr(args, "format", "") in (
        "csv",
        "json",
    )
    if args.methods == "-" and prints_data:
        raise ValueError(
            f"--methods would be printed into the {args.format} output. Give it a file "
            "name, as in --methods methods.txt."
        )
    if args.aggregate and args.method in ("morris", *BEYOND_SOBOL):
        raise ValueError(
            f"--aggregate does not apply to the {args.method} method. Leave it out."
        )
    if (
        args.plot
        and args.plot_kind == "convergence"
        and args.method in ("grid", "morris", *BEYOND_SOBOL)
    ):
        raise ValueError(
            f"--plot-kind convergence does not apply to the {args.method} method."
        )


def _check_targets(
    args: Namespace, targets: list[str | None], sources: list[str]
) -> None:
    """Check that the files can be written, and that none overwrites another."""
    sources = [args.paramfile, getattr(args, "observed", ""), *sources]
    taken = {Path(source).resolve() for source in sources if source}
    for target in filter(None, targets):
        check_writable(target)
        if target != "-" and target != os.devnull and Path(target).resolve() in taken:
            raise FileError(
                target, None, "it is named twice, and would be overwritten."
            )
        taken.add(Path(target).resolve())
    if args.plot:
        check_format(args.plot)
