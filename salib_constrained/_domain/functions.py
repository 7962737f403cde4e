"""Constraints given as functions, whether of the whole array or of one point."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.arrays import Columns, Floats, chunks


@dataclass(frozen=True, eq=False)
class FunctionMargin:
    """The margin of `lower <= function(x) <= upper`, or of a function's verdict."""

    label: str
    function: Callable[[Floats], Any]
    lower: Any
    upper: Any
    one_point: bool
    transposed: bool = False
    yes_or_no: bool = False

    def __call__(self, columns: Columns) -> Floats:
        spread = np.broadcast_arrays(*columns)
        margins = np.empty(spread[0].shape)
        width = len(spread) * int(np.prod(margins.shape[1:]))
        for rows in chunks(len(margins), width):
            points = np.stack([column[rows] for column in spread], axis=-1)
            values = self.values(points.reshape(-1, len(spread)))
            margins[rows] = self._margins(values).reshape(points.shape[:-1])
        return margins

    def values(self, points: Floats) -> Floats:
        """The function's answers, one row a point."""
        with np.errstate(all="ignore"):
            if self.one_point:
                return self._point_by_point(points)
            values = _as_rows(self.function(points), len(points), self.transposed)
        if values is None:
            raise ValueError(
                f"{self.label} did not return one answer for each of {len(points)} "
                "rows."
            )
        return values.reshape(len(points), -1).astype(float, copy=False)

    def _point_by_point(self, points: Floats) -> Floats:
        answers, defined = [], []
        for row, point in enumerate(points):
            # The math module raises where NumPy would return NaN.
            try:
                answers.append(self.function(point))
            except (ArithmeticError, ValueError):
                continue
            defined.append(row)
        if not defined:
            return np.full((len(points), 1), np.nan)
        returned = np.array(answers).reshape(len(defined), -1)
        if returned.dtype.kind not in "biuf":
            raise ValueError(f"{self.label} returned {answers[0]!r}, not a number.")
        values = np.full((len(points), returned.shape[1]), np.nan)
        values[defined] = returned
        return values

    def _margins(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            room = np.fmin(values - self.lower, self.upper - values)
        least = np.fmax(room.min(axis=1), -np.inf)
        return np.where(least >= 0, 0.0, -np.inf) if self.yes_or_no else least


def function_margin(
    label: str,
    function: Callable[[Floats], Any],
    probe: Floats,
    *,
    limits: tuple[Any, Any] | None = None,
) -> FunctionMargin:
    """Find out on `probe` how the function wants to be called.

    SciPy's forms, which come with `limits`, are tried on one point first, and a
    bare function on the array first.
    """
    lower, upper = limits or (0.0, np.inf)
    failures = []
    for one_point in (bool(limits), not limits):
        try:
            with np.errstate(all="ignore"):
                first = (
                    _one_answer(function, probe)
                    if one_point
                    else function(probe.copy())
                )
                transposed = not one_point and _orientation(function, probe)
            margin = FunctionMargin(
                label, function, lower, upper, one_point, transposed
            )
            values = margin.values(probe.copy())
            margin(probe[:2].T)
        except Exception as error:  # The user's code may raise anything.
            form = "one point" if one_point else "the array"
            failures.append(f"on {form}, {type(error).__name__}: {error}")
            continue
        if np.asarray(first).dtype == bool:
            # Limits that pass both answers leave the function's own verdict.
            lower = np.where((lower <= 0) & (upper >= 1), 1, lower)
            return replace(margin, lower=lower, yes_or_no=True)
        if not limits and set(np.unique(values)) == {0, 1}:
            raise ValueError(
                f"{label} returns only 0 and 1, and as numbers both mean feasible. "
                "Return booleans, or a number that is negative outside the domain."
            )
        return margin
    raise ValueError(
        f"{label} cannot be used ({'; '.join(failures)}). It must take an array of "
        "shape (rows, inputs) and return one number or boolean for each row."
    )


def _one_answer(function: Callable[[Floats], Any], probe: Floats) -> Any:
    for point in probe[1:]:
        with suppress(ArithmeticError, ValueError):
            return function(point.copy())
    return function(probe[0].copy())


def _as_rows(result: Any, count: int, transposed: bool) -> Floats | None:
    values = np.asarray(result)
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2):
        return None
    values = values.T if transposed else values
    return values if len(values) == count else None


def _orientation(function: Callable[[Floats], Any], points: Floats) -> bool:
    """Whether an array function puts the rows last. Raises if it is no such function.

    `points` has over twice as many rows as columns. Two calls with different row
    counts keep the number of inputs, or of answers, from passing for the number
    of rows. The second drops and reorders rows, which must change no answer.
    """
    count = len(points) // 2
    whole, part = function(points.copy()), function(points[count:0:-1].copy())
    for transposed in (False, True):
        first = _as_rows(whole, len(points), transposed)
        second = _as_rows(part, count, transposed)
        if first is None or second is None or first.shape[1:] != second.shape[1:]:
            continue
        size = np.abs(first[np.isfinite(first)].astype(float)).max(initial=0)
        if np.allclose(first[count:0:-1], second, 1e-6, 1e-6 * size, equal_nan=True):
            return transposed
    raise ValueError("it does not give each row an answer of its own")
