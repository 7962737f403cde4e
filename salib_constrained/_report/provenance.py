"""The part of a report that lets someone repeat the study."""

import csv
import hashlib
import io
import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np

from .. import __version__
from .._data.runs import Runs
from .._domain.distributions.marginals import Marginal
from .._files.results import inert
from .._results.indices import record_of
from .._results.result import Result
from .._utils.arrays import Floats, Problem
from .._utils.messages import listed
from .markup import download, element, paragraphs, table

# More runs than fit in so many bytes are named by a check sum alone.
_MOST_BYTES, _MOST_CORRELATIONS, _MOST_LEVELS = 700_000, 200, 13


def problem_table(problem: Problem) -> Iterator[str]:
    columns = {"Input": list(problem["names"])}
    for heading, key in (
        ("Distribution", "dists"),
        ("Bounds or parameters", "bounds"),
        ("Group", "groups"),
    ):
        if problem.get(key) is not None:
            columns[heading] = [_described(item) for item in problem[key]]
    yield table(list(columns), zip(*columns.values()))
    if "Distribution" not in columns and "Bounds or parameters" in columns:
        yield paragraphs(
            [
                "Each input is uniform between its bounds, as far as the constraints "
                "allow."
            ],
            "note",
        )
    yield from _constraints(problem, ["There are no constraints."])
    if problem.get("corr") is not None:
        corr, names = problem["corr"], list(problem["names"])
        names = list(getattr(corr, "columns", names))
        pairs = np.argwhere(np.triu(np.asarray(corr, float), 1))[:_MOST_CORRELATIONS]
        yield table(
            ["Input", "with", "Correlation"],
            ([names[i], names[j], f"{np.asarray(corr)[i, j]:g}"] for i, j in pairs),
        )


def column_table(runs: Runs) -> Iterator[str]:
    """For inputs that have no bounds, what X holds."""

    def values(marginal: Marginal, column: Floats) -> str:
        levels = np.unique(column)
        if marginal.discrete or len(levels) == 1:
            shown = (
                marginal.shown(levels)
                if marginal.labels
                else map("{:.6g}".format, levels)
            )
            return listed(shown, _MOST_LEVELS)
        return f"{levels[0]:.4g} to {levels[-1]:.4g}"

    cells = map(values, runs.domain.marginals, runs.X.T)
    yield table(["Input", "Values in the table"], zip(runs.domain.names, cells))
    yield from _constraints(runs.problem, [])


def _constraints(problem: Problem, otherwise: list[str]) -> Iterator[str]:
    given = problem.get("constraints")
    items = given if isinstance(given, list | tuple) else [given] * (given is not None)
    yield paragraphs([f"Constraint: {_described(one)}" for one in items] or otherwise)


def _described(thing: Any) -> str:
    # One of SciPy's distributions.
    if hasattr(thing, "dist") and hasattr(thing, "args"):
        given = [*map(str, thing.args), *(f"{k}={v}" for k, v in thing.kwds.items())]
        return f"{thing.dist.name}({', '.join(given)})"
    if isinstance(thing, list | tuple | np.ndarray):
        return ", ".join(map(_described, thing))
    if hasattr(thing, "A") and hasattr(thing, "lb"):
        matrix = np.asarray(thing.A).tolist()
        return f"{thing.lb.tolist()} <= {matrix} x <= {thing.ub.tolist()}"
    function = getattr(thing, "fun", thing)
    if callable(function):
        return f"the function {getattr(function, '__name__', type(function).__name__)}"
    return "" if thing is None else str(thing)


def how_to_repeat(result: Result, runs: Runs | None) -> Iterator[str]:
    yield element("h2", "To repeat this study")
    rows = [
        ["Runs", f"{result.runs:,}"],
        *([key, value] for key, value in record_of(result).recipe.items()),
    ]
    if runs is not None:
        weights = [] if runs.weights is None else [runs.weights]
        numbers = np.column_stack([runs.X, runs.Y, *weights]).astype("<f8")
        rows.append(
            [
                "SHA-256 of X beside Y, as doubles",
                hashlib.sha256(numbers.tobytes()).hexdigest(),
            ]
        )
    versions = [f"{name} {version(name)}" for name in ("SALib", "numpy", "scipy")]
    made = [
        f"salib_constrained {__version__}",
        *versions,
        f"Python {platform.python_version()}",
    ]
    yield table(["What", "Value"], [*rows, ["Versions", ", ".join(made)]])
    if runs is not None and numbers.size * 21 <= _MOST_BYTES:
        file = io.StringIO()
        writer = csv.writer(file, lineterminator="\n")
        headings = [*runs.domain.names, *runs.outputs, *["weight"] * len(weights)]
        writer.writerow(map(inert, headings))
        writer.writerows(numbers.tolist())
        yield download("runs.csv", file.getvalue().encode(), "Save the runs as CSV")
    else:
        yield paragraphs(
            ["The runs are not in this file. Keep X and Y with it."], "note"
        )
