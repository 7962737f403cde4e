"""Constraints as text, arrays or functions, sorted into linear and nonlinear ones."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse

from .._utils.arrays import Bools, Columns, Floats, chunks, read_only
from .._utils.messages import quoted
from . import expressions
from .expressions import Comparison, Condition
from .marginals import Marginal
from .parser import parse_condition
from .polytope import Polytope, Rows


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
        """Evaluate the margin on broadcast columns, in chunks."""
        spread = np.broadcast_arrays(*columns)
        margins = np.empty(spread[0].shape)
        width = len(spread) * int(np.prod(margins.shape[1:]))
        for rows in chunks(len(margins), width):
            points = np.stack([column[rows] for column in spread], axis=-1)
            values = self.values(points.reshape(-1, len(spread)))
            margins[rows] = self._margins(values).reshape(points.shape[:-1])
        return margins

    def values(self, points: Floats) -> Floats:
        """Call the function, and return one row of answers for each point."""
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
        """Call a function of one point on each row. It may be undefined on some."""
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
        """Return each row's least distance from the limits, or its verdict."""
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
    """Call a function of one point on the first probe at which it is defined."""
    for point in probe[1:]:
        with suppress(ArithmeticError, ValueError):
            return function(point.copy())
    return function(probe[0].copy())


def _as_rows(result: Any, count: int, transposed: bool) -> Floats | None:
    """Return a function's result with a row for each point, or None if it has not."""
    values = np.asarray(result)
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2):
        return None
    values = values.T if transposed else values
    return values if len(values) == count else None


def _orientation(function: Callable[[Floats], Any], points: Floats) -> bool:
    """Test whether an array function puts the rows last, or raise if it is none.

    `points` has over twice as many rows as columns. Two calls with different row counts
    keep the number of inputs, or of answers, from being mistaken for the number of
    rows. The second drops and reorders rows, which must change no answer.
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


_SOLVE_INSTEAD = (
    "Only linear equalities are supported. Solve it for one input, compute that "
    "input in the model, and constrain the rest."
)


@dataclass(frozen=True, eq=False)
class Curved:
    """A constraint not known to be linear. It holds where its margin is >= 0."""

    label: str
    reads: Bools
    margin: Callable[[Columns], Floats]
    condition: Condition | None = None


class Collector:
    """Takes constraints one by one. `probe` holds points of the box to try them on."""

    def __init__(
        self, names: Sequence[str], marginals: Sequence[Marginal], probe: Floats
    ) -> None:
        self.names, self.marginals, self.probe = names, marginals, probe
        self.fixed = {i: m.low for i, m in enumerate(marginals) if m.fixed}
        self.continuous = np.array([not (m.discrete or m.fixed) for m in marginals])
        self.scale = np.array([m.scale for m in marginals])
        self.inequalities: list[tuple[Floats, float, str]] = []
        self.equalities: list[tuple[Floats, float, str]] = []
        self.ties: list[Floats] = []
        self.curved: list[Curved] = []

    def add_all(self, constraints: Any) -> None:
        """Add one constraint or a list of them, numbered from 1."""
        if constraints is None:
            return
        several = isinstance(constraints, list | tuple | np.ndarray)
        for number, item in enumerate(constraints if several else [constraints], 1):
            self._add(f"Constraint {number}", item)

    def polytope(self) -> Polytope:
        low = np.array([m.low for m in self.marginals])
        high = np.array([m.high for m in self.marginals])
        rows = self._rows(self.inequalities), self._rows(self.equalities)
        return Polytope(*rows, read_only(low), read_only(high), read_only(self.scale))

    def _rows(self, inequalities: list[tuple[Floats, float, str]]) -> Rows:
        matrix = np.array([row for row, _, _ in inequalities]).reshape(
            -1, len(self.names)
        )
        limits = np.array([limit for _, limit, _ in inequalities])
        labels = tuple(label for _, _, label in inequalities)
        return Rows(read_only(matrix), read_only(limits), labels)

    def _add(self, label: str, item: Any) -> None:
        """Add one constraint of any form."""
        if isinstance(item, str):
            try:
                self._add_text(item)
            except ValueError as error:
                raise ValueError(f"{label}, {quoted(item)}: {error}") from None
        elif isinstance(item, optimize.LinearConstraint):
            matrix = item.A.toarray() if sparse.issparse(item.A) else item.A
            self._add_matrix(label, np.array(matrix, float), item.lb, item.ub)
        elif isinstance(item, optimize.Bounds):
            self._add_matrix(label, np.eye(len(self.names)), item.lb, item.ub)
        elif isinstance(item, optimize.NonlinearConstraint):
            self._add_scipy(label, item.fun, item.lb, item.ub)
        elif isinstance(item, Mapping):
            kind, function = str(item.get("type")).lower(), item.get("fun")
            if kind not in ("ineq", "eq") or not callable(function):
                raise ValueError(
                    f'{label} is a dict, so it needs "type" ("ineq" or "eq") and a '
                    'function "fun", as in SciPy.'
                )
            extra = item.get("args", ())
            extra = extra if isinstance(extra, tuple | list) else (extra,)
            upper = 0.0 if kind == "eq" else np.inf
            self._add_scipy(label, lambda x: function(x, *extra), 0.0, upper)
        elif callable(item):
            self._add_function(label, item, None)
        else:
            raise ValueError(
                f"{label} is a {type(item).__name__}. Give text such as "
                '"a + b <= 1", a function, or one of SciPy\'s constraints.'
            )

    def _add_text(self, text: str) -> None:
        """Parse a condition, and sort its parts into linear and nonlinear ones."""
        whole = parse_condition(text, self.names, self.marginals)
        for part in expressions.conjuncts(whole):
            if isinstance(part, Comparison) and part.relation != "!=":
                with np.errstate(all="ignore"):
                    form = expressions.affine(part.excess, len(self.names))
                if form is not None:
                    self._add_row(quoted(text), -form[:-1], form[-1], part.relation)
                    continue
            for comparison in expressions.comparisons(part):
                smooth = self.continuous[list(expressions.variables(comparison))].any()
                if comparison.relation == "==" and (smooth or comparison is part):
                    kind = "nonlinear" if comparison is part else 'inside an "or"'
                    raise ValueError(f"this equality is {kind}. {_SOLVE_INSTEAD}")
            part = expressions.balanced(part, self.probe.T)
            reads = np.isin(range(len(self.names)), list(expressions.variables(part)))
            margin = partial(expressions.margin, part)
            self.curved.append(Curved(quoted(text), reads, margin, part))

    def _add_matrix(self, label: str, matrix: Floats, lower: Any, upper: Any) -> None:
        """Add the linear constraints lower <= matrix @ x <= upper."""
        if matrix.shape[1] != len(self.names):
            raise ValueError(
                f"{label} has {matrix.shape[1]} columns and the problem has "
                f"{len(self.names)} inputs. Give one column per input."
            )
        lower, upper, _ = np.broadcast_arrays(lower, upper, matrix[:, 0])
        name = label.lower()
        try:
            for row, least, most in zip(matrix, lower, upper):
                if least == most:
                    self._add_row(name, row, most, "==")
                    continue
                if most != np.inf:
                    self._add_row(name, row, most, ">=")
                if least != -np.inf:
                    self._add_row(name, -row, -least, ">=")
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None

    def _add_row(self, label: str, row: Floats, limit: float, relation: str) -> None:
        """Add that `limit - row @ x` stands in `relation` to zero."""
        if not np.isfinite([*row, limit]).all():
            raise ValueError("a coefficient or limit is too large or undefined.")
        row = row.copy()
        for column, constant in self.fixed.items():
            limit, row[column] = limit - row[column] * constant, 0.0
        if relation == "==":
            self.ties.append(row)
        if not row[self.continuous].any():
            # Here equality has a probability, so the limit is moved off the
            # values that the form takes, to the side that the relation asks for.
            nudge = 1e-12 * (abs(limit) + np.abs(row) @ np.abs(self.probe).max(axis=0))
            moved = limit - max(nudge, 1e-9) if relation == ">" else limit + nudge
            self.inequalities.append((row, moved, label))
            if relation == "==":
                self.inequalities.append((-row, nudge - limit, label))
        elif relation != "==":
            self.inequalities.append((row, limit, label))
        elif row[~self.continuous].any():
            raise ValueError(
                "an equality between discrete and continuous inputs is not supported. "
                "Solve it for a continuous input and compute that in the model."
            )
        else:
            self.equalities.append((row, limit, label))

    def _add_scipy(self, label: str, function: Any, lower: Any, upper: Any) -> None:
        """Add a nonlinear constraint of SciPy's, with its two limits."""
        lower, upper = np.asarray(lower, float), np.asarray(upper, float)
        self._add_function(label, function, (lower, upper))
        margin: Any = self.curved[-1].margin
        if not np.any(lower == upper) or margin.yes_or_no:
            return
        # An equality is usable only if that part of the function is linear.
        values = margin.values(self.probe.copy())
        lower, upper, _ = np.broadcast_arrays(lower, upper, values[0])
        curved = self.curved.pop()
        centre = self.probe.mean(axis=0)
        terms = np.column_stack([(self.probe - centre) / self.scale, self.probe[:, 0]])
        terms[:, -1] = 1.0
        size = np.abs(values).max(axis=0)
        fit = np.linalg.lstsq(terms, np.nan_to_num(values, posinf=0, neginf=0))[0]
        linear = np.isfinite(size) & (np.abs(terms @ fit - values) <= 1e-11 * size).all(
            0
        )
        if (lower == upper)[~linear].any():
            raise ValueError(f"{label} is a nonlinear equality. {_SOLVE_INSTEAD}")
        slopes = np.where(np.abs(fit[:-1]) > 1e-11 * size, fit[:-1], 0).T / self.scale
        offset = fit[-1] - slopes @ centre
        ends = (lower - offset)[linear], (upper - offset)[linear]
        self._add_matrix(label, slopes[linear], *ends)
        if not linear.all():
            rest = {
                "lower": np.where(linear, -np.inf, lower),
                "upper": np.where(linear, np.inf, upper),
            }
            self.curved.append(replace(curved, margin=replace(margin, **rest)))

    def _add_function(self, label: str, function: Any, limits: Any) -> None:
        """Add a function, after probing how it takes its points."""
        # A function may rely on the constraints listed before it.
        inside = self.polytope().contains(self.probe)
        for earlier in self.curved:
            inside[inside] = earlier.margin(self.probe[inside].T) >= 0
        points = self.probe[inside] if inside.sum() > 2 else self.probe
        count = max(2 * len(self.names) + 6, 64)
        points = points[np.arange(count) % len(points)]
        margin = function_margin(label, function, points, limits=limits)
        self.curved.append(
            Curved(label.lower(), np.ones(len(self.names), bool), margin)
        )
