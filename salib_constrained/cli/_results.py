"""The analysis that `analyze` and `run` share, with its output files and plots."""

from argparse import Namespace
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .. import analyze
from .._answers.surrogate import Surrogate
from .._data.runs import FailedRunsError, Runs, runs_of
from .._files.table import Table
from .._files.text import FileError
from .._files.writing import as_csv, as_json, table_as_csv, whole_file
from .._results.indices import amend, record_of
from .._results.multi_output import Results, as_text, by_output
from .._results.result import Result
from .._utils.arrays import Problem
from .._utils.messages import working
from ._arguments import ANALYZER_FLAGS, keywords

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps", "tif", "tiff")
_OF_ONE_OUTPUT = ("effects", "compare", "convergence", "surrogate", "tornado")
COMPARE_NEEDS = (
    "--plot-kind compare needs runs on the whole box: analyze sobol on a sample of "
    "SALib's with --constraint, or any sample with --where. Otherwise make both "
    "studies and pass them to plotting.compare."
)


def check_format(path: str) -> str:
    """Return the image format that a file's suffix names, and refuse any other."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise FileError(path, None, "a plot's name must end in .png, .svg or .pdf.")
    return kind


def check_kind(args: Namespace, runs: Runs) -> None:
    """Refuse a plot that cannot be drawn, before the analysis."""
    kind = args.plot and args.plot_kind
    if kind in _OF_ONE_OUTPUT and len(runs.outputs) > 1:
        raise ValueError(
            f"--plot-kind {kind} shows one output, and there are {len(runs.outputs)}. "
            "Choose one with -c."
        )
    if kind == "compare":
        cut = hasattr(args, "where") or not runs.domain.contains(runs.X).all()
        if (
            args.method not in ("sobol", "surrogate")
            or not cut
            or not np.isfinite(runs.Y).all()
        ):
            raise ValueError(COMPARE_NEEDS)


def without_screen() -> Any:
    """Import Matplotlib only now, with a backend that needs no screen."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    return plt


def save(path: str, draw: Callable[[Any], Any]) -> None:
    """Save the figure that `draw` makes with the plotting module."""
    from .. import plotting

    plt = without_screen()
    with working("Drawing"):
        figure = draw(plotting)
        with whole_file(path) as file:
            figure.savefig(file, format=check_format(path), dpi=150)
    plt.close(figure)


def surrogate_of(results: Result | Results, runs: Runs, nan_policy: str) -> Surrogate:
    """Return the analysis's surrogate, or else one that is yet to be fitted."""
    return results.surrogate or Surrogate(runs, nan_policy)


def save_analysis(
    args: Namespace, runs: Runs, results: Result | Results, options: dict[str, Any]
) -> None:
    """Draw and save the plot that `--plot` asks for."""
    domain: Any = runs.domain
    policy = options.get("nan_policy", "raise")
    labels = "Constrained", "Unconstrained"
    if "where" in options:
        labels = (
            f"Where {options['where']}",
            "All feasible runs" if domain.constrained else "All runs",
        )

    def every_run() -> Result:
        free = domain if "where" in options else domain.without_constraints()
        every = runs_of(free, runs.X, runs.Y, runs.outputs)
        return getattr(analyze, args.method).analyze(domain, every, **options)

    drawings: dict[str, Callable[[Any], Any]] = {
        "indices": lambda plot: plot.indices(results),
        "series": lambda plot: plot.indices(results, along=True),
        "surrogate": lambda plot: plot.surrogate(surrogate_of(results, runs, policy)),
        "tornado": lambda plot: plot.tornado(surrogate_of(results, runs, policy)),
        "outcome": lambda plot: plot.outcome(results),
        "calibration": lambda plot: plot.calibration(results),
        "domain": lambda plot: plot.domain(domain, runs.X if runs.learned else None),
        "effects": lambda plot: plot.main_effects(surrogate_of(results, runs, policy)),
        "compare": lambda plot: plot.compare(results, every_run(), labels=labels),
        "convergence": lambda plot: plot.convergence(
            domain, runs, None, method=args.method, **options
        ),
    }
    save(args.plot, drawings[args.plot_kind])


def analysis(args: Namespace, runs: Runs, table: Table) -> Result | Results:
    """Call the chosen analyzer, and locate any failed run in its file."""
    options = keywords(args, ANALYZER_FLAGS, args.method)
    try:
        return getattr(analyze, args.method).analyze(runs.domain, runs, **options)
    except FailedRunsError as error:
        raise table.error(error.row, str(error)) from None


def write_results(
    args: Namespace, problem: Problem, runs: Runs, results: Result | Results
) -> None:
    """Print the results, and write the files that the flags ask for."""
    shown, name = results, getattr(args, "outcome", runs.outputs[0])
    name = "decision" if args.method == "decision" else name
    if args.aggregate and isinstance(results, Results):
        shown, name = results.aggregate(), "aggregate"
    suffix = Path(args.output or "").suffix.lower()
    kind = args.format or {".csv": "csv", ".json": "json"}.get(suffix, "text")
    if args.output not in (None, "-"):
        with whole_file(args.output) as file:
            file.write(_rendered(shown, name, kind, args.explain).encode())
        kind = "text"
    print(_rendered(shown, name, kind, args.explain), end="")
    if args.methods:
        with whole_file(args.methods) as file:
            gap = "\n" * (args.methods == "-")
            file.write(f"{gap}{shown.methods_text()}\n".encode())
    if args.effects:
        fitted = surrogate_of(results, runs, getattr(args, "nan_policy", "raise"))
        table = fitted.effects(getattr(args, "conf_level", 0.95))
        with whole_file(args.effects) as file:
            file.write(table_as_csv(table).encode())
    if args.plot:
        save_analysis(args, runs, results, keywords(args, ANALYZER_FLAGS, args.method))
    if args.report:
        without_screen()
        # Those of reading and running count too.
        for result in by_output(results).values():
            recipe = {**record_of(result).recipe, "Command": args.line}
            amend(result, warnings=tuple(dict.fromkeys(args.warnings)), recipe=recipe)
        import_module("salib_constrained").report(args.report, results, problem, runs)


def _rendered(results: Result | Results, name: str, kind: str, explained: bool) -> str:
    """Format results as text, CSV or JSON."""
    if kind == "text":
        return as_text(results, explained) + "\n"
    return (as_csv if kind == "csv" else as_json)(by_output(results, name), explained)
