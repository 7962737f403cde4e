"""`--plot`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import analyze
from .._data.runs import Runs, runs_of
from .._engine.source import Source
from .._engine.surrogate import Surrogate
from .._files.text import FileError
from .._files.writing import whole_file
from .._results.multi_output import Results
from .._results.result import Result
from .._utils.progress import working

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps", "tif", "tiff")
_OF_ONE_OUTPUT = ("effects", "compare", "convergence", "surrogate", "tornado")
COMPARE_NEEDS = (
    "--plot-kind compare needs runs on the whole box: analyze sobol on a sample of "
    "SALib's with --constraint, or any sample with --where. Otherwise make both "
    "studies and pass them to plotting.compare."
)


def check_format(path: str) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise FileError(path, None, "a picture's name must end in .png, .svg or .pdf.")
    return kind


def check_kind(args: Namespace, runs: Runs) -> None:
    """Refuse a picture that cannot be drawn, before the analysis."""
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
    """Matplotlib, which is imported only now."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    return plt


def save(path: str, draw: Callable[[Any], Any]) -> None:
    """`draw` makes a figure with the plotting module, which is imported only now."""
    from .. import plotting

    plt = without_screen()
    with working("Drawing"):
        figure = draw(plotting)
        with whole_file(path) as file:
            figure.savefig(file, format=check_format(path), dpi=150)
    plt.close(figure)


def surrogate_of(results: Result | Results, runs: Runs, nan_policy: str) -> Surrogate:
    """That of the analysis, or else one that is yet to be fitted to its runs."""
    return results.surrogate or Surrogate(Source(runs, nan_policy))


def save_analysis(
    args: Namespace, runs: Runs, results: Result | Results, options: dict[str, Any]
) -> None:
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
        "domain": lambda plot: plot.domain(domain, runs.X if runs.learned else None),
        "effects": lambda plot: plot.main_effects(surrogate_of(results, runs, policy)),
        "compare": lambda plot: plot.compare(results, every_run(), labels=labels),
        "convergence": lambda plot: plot.convergence(
            domain, runs, None, method=args.method, **options
        ),
    }
    save(args.plot, drawings[args.plot_kind])
