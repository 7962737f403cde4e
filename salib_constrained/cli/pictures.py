"""`--plot`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import analyze
from ..analyze._data import Runs
from ..domain.problem import build_domain
from ..files.text import FileError
from ..files.writing import whole_file
from ..results.result import Results

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps", "tif", "tiff")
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


def save(path: str, draw: Callable[[Any], Any]) -> None:
    """`draw` makes a figure with the plotting module, which is imported only now."""
    import matplotlib.pyplot as plt

    from .. import plotting

    plt.switch_backend("agg")
    figure = draw(plotting)
    with whole_file(path) as file:
        figure.savefig(file, format=check_format(path), dpi=150)
    plt.close(figure)


def save_analysis(
    args: Namespace,
    problem: dict[str, Any],
    runs: Runs,
    results: Results,
    options: dict[str, Any],
) -> None:
    X, Y = runs.X, runs.Y
    selection = {key: options[key] for key in ("nan_policy", "where") if key in options}

    def on_box() -> Results:
        cut = "where" in options or not build_domain(problem).contains(X).all()
        if args.method != "sobol" or not cut or not np.isfinite(Y).all():
            raise ValueError(COMPARE_NEEDS)
        rest = {key: value for key, value in options.items() if key not in selection}
        free = problem if "where" in options else problem | {"constraints": []}
        return analyze.sobol.analyze(free, X, Y, **rest)

    drawings: dict[str, Callable[[Any], Any]] = {
        "indices": lambda plot: plot.indices(results),
        "domain": lambda plot: plot.domain(problem),
        "effects": lambda plot: plot.main_effects(problem, X, Y, **selection),
        "compare": lambda plot: plot.compare(results, on_box()),
        "convergence": lambda plot: plot.convergence(
            problem, X, Y, method=args.method, **options
        ),
    }
    save(args.plot, drawings[args.plot_kind])
