"""What the analyzers have in common."""

import weakref
from collections.abc import Callable, Mapping
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

import numpy as np
from SALib import ProblemSpec

from .._data.runs import read_runs
from .._data.selection import NEEDS_NO_BOUNDS
from .._results.builder import deliver, sign
from .._results.multi_output import Results, by_output
from .._utils.arrays import Problem
from .._utils.messages import warnings_given, working

Analyzer = TypeVar("Analyzer", bound=Callable[..., Any])


def by_column(analyzer: Analyzer) -> Analyzer:
    """Adapt an analyzer to SALib's ProblemSpec, which passes one column of Y at a time.

    All columns are analyzed at the first call, since they share their work, and the
    results are kept for the later calls. The decorator also records each result's
    warnings and options.
    """
    waiting: dict[int, list[Any]] = {}

    @wraps(analyzer)
    def signed(
        problem: Any = None, X: Any = None, Y: Any = None, *more: Any, **options: Any
    ) -> Any:
        if more:
            bound = signature(analyzer).bind(problem, X, Y, *more, **options).arguments
            options = dict(list(bound.items())[3:])
        if "outcome" in options and not analyzer.__module__.endswith("surrogate"):
            raise ValueError(
                "outcome needs a surrogate of the output. Pass the same X and Y to "
                "analyze.surrogate, which takes any runs."
            )
        if "weights" in options and "weights" not in signature(analyzer).parameters:
            raise ValueError(NEEDS_NO_BOUNDS + " Then use analyze.surrogate.")
        if "observed" in options and "observed" not in signature(analyzer).parameters:
            raise ValueError(
                "observed needs a surrogate of the outputs. Pass the same X and Y to "
                "analyze.surrogate, which takes any runs."
            )
        with working("Analysing"), warnings_given() as said:
            results = analyze(problem, X, Y, **options)
        sign(results, said, analyzer.__module__.partition(".")[2], options)
        for result in by_output(results).values():
            result.problem = problem if isinstance(problem, Mapping) else None
        return results

    def analyze(problem: Problem, X: Any = None, Y: Any = None, **options: Any) -> Any:
        spec: Any = problem
        column, in_turn = _column_of(spec, X, Y)
        joint = options.get("outcome") is not None or analyzer.__module__.endswith(
            "decision"
        )
        if column is not None and joint:
            # Every column gets the one result, unless Y stands for each in turn.
            analysed = analyzer(problem, X, spec.results, **options)
            return (
                list(analysed.values())[column]
                if isinstance(analysed, Results)
                else analysed
            )
        if column is None:
            return analyzer(problem, X, Y, **options)
        runs = read_runs(
            problem,
            X,
            spec.results,
            options.get("where"),
            learn="weights" in signature(analyzer).parameters,
            weights=options.get("weights"),
            observed=options.get("observed"),
        )
        quiet = options | {"print_to_console": False}
        state = repr((id(spec.samples), id(spec.results), dict(spec), options))
        if column == 0 and in_turn:
            waiting[id(spec)] = [state, *analyzer(problem, runs, **quiet).values()]
            weakref.finalize(spec, waiting.pop, id(spec), None)
        stored, *results = waiting.get(id(spec), [None])
        if stored != state:
            return analyzer(problem, runs.part(columns=[column]), **options)
        if column + 1 == len(results):
            del waiting[id(spec)]
        return deliver(
            Results({"Y": results[column]}), options.get("print_to_console", False)
        )

    return cast(Analyzer, signed)


def _column_of(spec: Any, X: Any, Y: Any) -> tuple[int | None, bool]:
    """Find which of a spec's outputs Y is, and whether it is that very array."""
    if not isinstance(spec, ProblemSpec) or np.ndim(spec.results) != 2:
        return None, False
    Y, columns = np.asarray(Y), np.asarray(spec.results).T
    if X is not spec.samples or Y.shape != columns.shape[1:] or len(columns) < 2:
        return None, False
    for number, column in enumerate(columns):
        if column.ctypes.data == Y.ctypes.data:
            return number, True
    # In a worker process Y is a copy, and only its values tell.
    equal = (np.array_equal(column, Y, equal_nan=True) for column in columns)
    return next((number for number, same in enumerate(equal) if same), None), False
