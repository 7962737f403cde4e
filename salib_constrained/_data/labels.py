"""The labels that identify the runs in a pandas or xarray container."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Floats
from .._utils.containers import run_index
from .._utils.labels import RunLabels, chain_headings, headings_of, names_runs
from .._utils.messages import quoted

# A table that was saved with few digits still agrees with X this closely.
_ROUNDED = 1e-2


def run_labels(table: Any, reserved: Collection[str]) -> list[RunLabels]:
    """Return the columns, index levels and coordinates that may identify the runs.

    The `reserved` names are those of inputs and outputs, whose columns label nothing.
    """
    return [*_column_labels(table, reserved), *_index_labels(index_of(table))]


def index_of(table: Any) -> pd.Index | None:
    """Return the index along a container's first dimension, if it has one."""
    if isinstance(table, pd.DataFrame | pd.Series):
        return table.index
    return run_index(table, table.dims[0]) if getattr(table, "dims", ()) else None


def _column_labels(table: Any, reserved: Collection[str]) -> Iterator[RunLabels]:
    columns = named_columns(table, reserved)
    of_chains = chain_headings(columns)
    for name, column in columns.items():
        if _identifies_runs(name, column, repeats=True):
            yield RunLabels(name, column.tolist())
        elif name in of_chains or (column.dtype.kind in "iuM" and column.is_unique):
            yield RunLabels(name, column.tolist(), if_shared=True)


def _index_labels(index: pd.Index | None) -> Iterator[RunLabels]:
    if index is None:
        return
    name = index.name if index.name not in (None, "dim_0") else ""
    if index.nlevels == 1:
        yield RunLabels(str(name), index.tolist(), is_index=True)
        return
    levels = [index.get_level_values(at) for at in range(index.nlevels)]
    keys = zip(*(RunLabels("", level.tolist()).keys for level in levels))
    yield RunLabels("", [f"({', '.join(key)})" for key in keys], is_index=True)
    for at, level in enumerate(levels):
        identifies = level.is_unique and (at == 0 or names_runs(level.name))
        if identifies or level.name is not None:
            name = "" if level.name is None else str(level.name)
            yield RunLabels(name, level.tolist(), identifies, if_shared=not identifies)


def named_columns(table: Any, reserved: Collection[str] = ()) -> dict[str, pd.Series]:
    """Return the columns that have a heading, but none of the `reserved`.

    Those of a dict are its variables with one value for each run.
    """
    if isinstance(table, Mapping):
        flat = {key: table[key] for key in table if np.ndim(table[key]) == 1}
        return {
            key: pd.Series(np.asarray(values))
            for key, values in flat.items()
            if isinstance(key, str) and key not in reserved
        }
    if not isinstance(table, pd.DataFrame):
        return {}
    header = [str(label) for label in table.columns]
    taken = {at for places in headings_of(header, list(reserved)) for at in places}
    return {
        name: table.iloc[:, at]
        for at, name in enumerate(table.columns)
        if isinstance(name, str) and at not in taken
    }


def label_columns(table: Any, other: Any, reserved: Collection[str]) -> list[str]:
    """Return the headings of the columns that only say which run a row is.

    Those are run numbers, distinct texts, chains and their draws, and the times that
    the `other` table is labelled with too.
    """
    columns = named_columns(table, reserved)
    index = index_of(other)
    shared = [*named_columns(other), *(() if index is None else index.names)]
    return chain_headings(columns) + [
        name
        for name, column in columns.items()
        if _identifies_runs(name, column)
        or (column.dtype.kind == "M" and name in shared and column.is_unique)
    ]


def _identifies_runs(name: str, column: pd.Series, repeats: bool = False) -> bool:
    """Test for distinct texts, or for run numbers under a heading that says so.

    With `repeats`, a column with such a heading counts even if labels recur in it.
    """
    distinct = len(column) > 1 and column.is_unique
    if pd.api.types.is_numeric_dtype(column):
        is_real = column.dtype.kind in "iuf"
        whole = names_runs(name) and is_real and bool((column % 1 == 0).all())
        return whole and (distinct or repeats)
    if names_runs(name):
        return distinct or repeats
    is_text = pd.api.types.infer_dtype(column) == "string"
    return is_text and distinct and pd.to_numeric(column, errors="coerce").isna().all()


def contradiction(X: Floats, names: Sequence[str], copies: dict[str, Floats]) -> str:
    """Return a sentence if the `copies` of some inputs differ from X in any row."""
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
