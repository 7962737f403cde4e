"""The labels of X and Y in memory: finding them, and putting Y in the order of X."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Floats, Ints
from .._utils.containers import as_pandas, run_dimension
from .._utils.labels import (
    Pairing,
    RunLabels,
    headings_of,
    names_runs,
    pair_runs,
    runs_named,
)
from .._utils.messages import quoted, warn

# A table that was saved with few digits still agrees with X this closely.
_ROUNDED = 1e-2


@dataclass(eq=False)
class Aligner:
    """Puts Y, or a mask, in the order of the runs of X.

    X is as `input_table` gives it. The `reserved` names are those of inputs and
    outputs, whose columns label nothing. `absent` gathers the runs that Y lacks.
    """

    X: Any
    reserved: Collection[str]
    absent: dict[str, None] = field(default_factory=dict)

    @cached_property
    def _labels(self) -> list[RunLabels]:
        return list(self._labels_of(self.X))

    def outputs(self, Y: Any) -> Any:
        """Y with a row for each run of X, NaN where it has none, and no labels."""
        Y = as_pandas(Y, "Y")
        if isinstance(Y, Mapping):  # A Dataset is one too.
            if all(np.ndim(Y[key]) == 1 and _is_plain(Y[key]) for key in Y):
                sizes = {len(Y[key]) for key in Y}
                if len(sizes) == 1 and any(map(names_runs, Y)):
                    return self.outputs(pd.DataFrame(dict(Y)))
            return {key: self.outputs(Y[key]) for key in Y}
        columns = Y.items() if isinstance(Y, pd.DataFrame) else ()
        labels = [n for n, cells in columns if is_label_column(n, cells, self.reserved)]
        Y, absent = self._aligned(Y, "Y")
        self.absent |= dict.fromkeys(absent)
        if isinstance(Y, pd.DataFrame):
            are_outputs = [name not in labels for name in Y.columns]
            return Y.loc[:, are_outputs] if labels and any(are_outputs) else Y
        return Y

    def mask(self, where: Any) -> Any:
        where, absent = self._aligned(where, "where")
        if lacking := [run for run in absent if run not in self.absent]:
            raise ValueError(f"where lacks {runs_named(lacking)}. Give it every run.")
        # Whether a run without an output is wanted, nan_policy has to say.
        return np.asarray(where.fillna(True), bool) if absent else where

    def column(self, values: Any, subject: str) -> Any:
        """One value for each run of X, none of which may be absent."""
        values, absent = self._aligned(values, subject)
        if absent:
            raise ValueError(
                f"{subject} lacks {runs_named(absent)}. Give it every run."
            )
        return values

    def _aligned(self, values: Any, subject: str) -> tuple[Any, tuple[str, ...]]:
        values = self._runs_first(values)
        labels = list(self._labels_of(values))
        if pairing := pair_runs(self._labels, labels, subject) if labels else None:
            return _taken(values, pairing), pairing.absent
        for candidate in (label for label in labels if not label.if_shared):
            if (
                len(candidate.cells) == len(self.X)
                and candidate.first_out_of_order is not None
            ):
                what = (
                    "index"
                    if candidate.is_index
                    else f"column {quoted(candidate.name)}"
                )
                warn(
                    f"The {what} of {subject} is out of order and X does not have the "
                    f"same labels, so the rows are matched by position. If {subject} "
                    "was sorted or shuffled, sort it back; if not, pass its plain "
                    "values."
                )
                break
        return values, ()

    def _runs_first(self, values: Any) -> Any:
        run_names = [label.name for label in self._labels if label.name]
        if isinstance(values, pd.DataFrame):
            down, across = values.index.name, values.columns.name
            by_name = across in run_names and down not in run_names
            by_word = names_runs(across) and down and not names_runs(down)
            fits = values.shape[1] == len(self.X)
            return values.T if by_name or (by_word and fits) else values
        if getattr(values, "dims", ()):
            dim = run_dimension(values.sizes, len(self.X), run_names)
            return values.transpose(dim, ...)
        return values

    def _labels_of(self, table: Any) -> Iterator[RunLabels]:
        if isinstance(table, pd.DataFrame):
            for name, column in table.items():
                is_key = column.dtype.kind in "iu" and name not in self.reserved
                if is_label_column(name, column, self.reserved, repeats=True):
                    yield RunLabels(str(name), column.tolist())
                elif is_key and column.is_unique and isinstance(name, str):
                    yield RunLabels(name, column.tolist(), if_shared=True)
        index = None
        if isinstance(table, pd.DataFrame | pd.Series):
            index = table.index
        elif getattr(table, "dims", ()):
            index = table.indexes.get(table.dims[0])
        if index is not None:
            name = index.name if index.name not in (None, "dim_0") else ""
            yield RunLabels(str(name), index.tolist(), is_index=True)


def _is_plain(column: Any) -> bool:
    return isinstance(column, list | tuple | np.ndarray)


def is_label_column(
    name: Any, column: pd.Series, reserved: Collection[str] = (), repeats: bool = False
) -> bool:
    """Whether a column identifies the runs: distinct texts, or run numbers.

    With `repeats`, a column whose heading says so counts even if labels recur in it.
    """
    if not isinstance(name, str) or any(headings_of([name], list(reserved))):
        return False
    distinct = len(column) > 1 and column.is_unique
    if pd.api.types.is_numeric_dtype(column):
        whole = column.dtype.kind != "b" and bool((column % 1 == 0).all())
        return names_runs(name) and whole and (distinct or repeats)
    if names_runs(name):
        return distinct or repeats
    is_text = pd.api.types.infer_dtype(column) == "string"
    return is_text and distinct and pd.to_numeric(column, errors="coerce").isna().all()


def _taken(values: Any, pairing: Pairing) -> Any:
    """The rows of a pandas or xarray object in this order, with NaN for row -1."""
    rows = pairing.rows
    if np.array_equal(rows, np.arange(len(values))):
        return values
    if isinstance(values, pd.DataFrame | pd.Series):
        return values.reset_index(drop=True).reindex(rows)
    dim = values.dims[0]
    numbered = values.drop_vars(dim).assign_coords({dim: np.arange(len(values))})
    return numbered.reindex({dim: rows}).drop_vars(dim)


def rows_of(values: Any, rows: Ints, n_rows: int) -> Any:
    """These rows of a container that has `n_rows`. Anything else stays as it is.

    Text in the other rows no longer keeps a column of numbers from being one.
    """
    if isinstance(values, Mapping):
        return {key: rows_of(values[key], rows, n_rows) for key in values}
    if (
        isinstance(values, str)
        or not hasattr(values, "__len__")
        or len(values) != n_rows
    ):
        return values
    if isinstance(values, pd.DataFrame | pd.Series):
        taken = values.iloc[rows].reset_index(drop=True)
        return taken.apply(_numeric) if taken.ndim == 2 else _numeric(taken)
    if getattr(values, "dims", ()):
        return values.drop_vars(values.dims[0], errors="ignore")[rows]
    return values[rows] if isinstance(values, np.ndarray) else [values[i] for i in rows]


def _numeric(column: pd.Series) -> pd.Series:
    if not pd.api.types.is_string_dtype(column.dtype):
        return column
    try:
        return pd.to_numeric(column)
    except (TypeError, ValueError):
        return column


def without_column(table: Any, name: Any) -> Any:
    if isinstance(table, pd.DataFrame) and table.shape[1] > 1:
        return table.drop(columns=name, errors="ignore")
    return table


def other_columns(X: Any, used: Sequence[str]) -> dict[str, np.ndarray]:
    """A DataFrame's columns and index levels that have none of the `used` names."""
    if not hasattr(X, "iloc") or X.ndim != 2:
        return {}
    header = [str(label) for label in X.columns]
    taken = {at for places in headings_of(header, used) for at in places}
    others = {header[at]: X.iloc[:, at] for at in range(len(header)) if at not in taken}
    others = others if taken else {}
    others |= {
        str(n): X.index.get_level_values(n) for n in X.index.names if n is not None
    }
    return {name: column.factorize()[0] for name, column in others.items()}


def contradiction(X: Floats, names: Sequence[str], copies: dict[str, Floats]) -> str:
    """A sentence if the `copies` of some inputs are not those of X, row by row."""
    for name, copy in copies.items():
        values = X[:, list(names).index(name)]
        differs = np.abs(copy - values) > _ROUNDED * (np.abs(values) + np.ptp(values))
        if differs.any():
            return (
                f"its column {quoted(name)} contradicts X, first in row "
                f"{differs.argmax() + 1}, so its rows are in another order or from "
                "another sample. Take the inputs and the outputs from the same table."
            )
    return ""


def problem_of(X: Any, Y: Any, allowed: bool) -> dict[str, Any]:
    """The problem that X itself stands for: its columns, less outputs and labels."""
    if not allowed:
        raise ValueError(
            'This needs a problem with "names" and "bounds". Only analyze.surrogate, '
            "dlr, delta, pawn and decision can do without one."
        )
    header = list(getattr(X, "columns", ()))
    if not any(isinstance(heading, str) for heading in header):
        if np.ndim(X) != 2:
            raise ValueError(
                "Without a problem, X must be a table with one column an input. Call "
                "analyze(None, X, Y)."
            )
        return {"names": [f"x{number + 1}" for number in range(np.shape(X)[1])]}
    others = list(Y) if isinstance(Y, Mapping) else [getattr(Y, "name", None)]
    others += list(getattr(Y, "columns", ()))
    if isinstance(X, pd.DataFrame):
        others += [name for name, cells in X.items() if is_label_column(name, cells)]
    names = [str(heading) for heading in header if heading not in others]
    return {"names": names or [str(heading) for heading in header]}
