"""Keeping the work on X while SALib's ProblemSpec passes Y one column at a time."""

import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from SALib import ProblemSpec

from .._arrays import Problem

Work = TypeVar("Work")


def column_of(problem: Problem, X: Any, Y: Any) -> int | None:
    """Which of a ProblemSpec's several outputs Y is, if it is one."""
    spec: Any = problem
    if not isinstance(problem, ProblemSpec) or np.ndim(spec.results) != 2:
        return None
    results = spec.results
    if (
        X is not spec.samples
        or np.shape(Y) != results.shape[:1]
        or results.shape[1] < 2
    ):
        return None
    Y, results = np.asarray(Y), np.asarray(results)
    columns = range(results.shape[1])
    # In a worker process Y is a copy, and only its values tell.
    same = (i for i in columns if results[:, i].ctypes.data == Y.ctypes.data)
    equal = (i for i in columns if np.array_equal(results[:, i], Y, equal_nan=True))
    found = next(same, None)
    return next(equal, None) if found is None else found


class Kept(Generic[Work]):
    """Work that lives only from one column of a spec's outputs to the next."""

    def __init__(self) -> None:
        self._entry: tuple[Any, Any, Work] | None = None

    def get(
        self, spec: Any, column: int, setting: Any, make: Callable[[], Work]
    ) -> Work:
        entry, self._entry = self._entry, None
        state = (id(spec.samples), repr(dict(spec)), setting)
        follows = (
            entry is not None and entry[0]() is spec and entry[1] == (column, state)
        )
        work = entry[2] if entry is not None and follows else make()
        if column + 1 < spec.results.shape[1]:
            self._entry = weakref.ref(spec, self._forget), (column + 1, state), work
        return work

    def _forget(self, _: object) -> None:
        self._entry = None
