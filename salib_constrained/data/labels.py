"""Labels in tables: of rows, of categories, and inputs repeated beside outputs."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._messages import quoted, warn
from .._tables import headings_of
from ..domain.domain import Domain

# A table that was saved with few digits still agrees with X this closely.
_ROUNDED = 1e-2


def in_order_of(X: Any, values: Any, subject: str) -> Any:
    """`values` in the order of X's rows, if both have the same labels."""
    own, theirs = _row_labels(values, len(X)), _row_labels(X, len(X))
    if own is None or (theirs is not None and own.equals(theirs)):
        return values
    if (
        theirs is not None
        and own.is_unique
        and theirs.is_unique
        and own.isin(theirs).all()
    ):
        order = own.get_indexer(theirs)
        return (
            values.iloc[order]
            if hasattr(values, "iloc")
            else values.isel({own.name: order})
        )
    if own.dtype.kind in "iu" and own.is_unique and not own.is_monotonic_increasing:
        sort = "sort_index()" if hasattr(values, "iloc") else f"sortby({own.name!r})"
        warn(
            f"The index of {subject} is out of order and X does not have the same "
            f"labels, so the rows are matched by position. If {subject} was sorted or "
            f"shuffled, pass {subject}.{sort}; if not, {subject}.to_numpy()."
        )
    return values


def _row_labels(table: Any, runs: int) -> Any:
    """The index of pandas, or xarray's along the runs; else None."""
    if hasattr(table, "iloc"):
        return table.index if len(table) == runs else None
    sizes = getattr(table, "sizes", {})
    along = [dim for dim in sizes if sizes[dim] == runs]
    return table.indexes.get(along[0]) if along else None


def other_columns(X: Any, used: Sequence[str]) -> dict[str, np.ndarray]:
    """A DataFrame's columns and index levels that have none of the `used` names."""
    if not hasattr(X, "iloc") or X.ndim != 2:
        return {}
    header = [str(label) for label in X.columns]
    taken = {at for each in headings_of(header, used) for at in each}
    found = {header[at]: X.iloc[:, at] for at in range(len(header)) if at not in taken}
    found = found if taken else {}
    found |= {
        str(n): X.index.get_level_values(n) for n in X.index.names if n is not None
    }
    return {name: column.factorize()[0] for name, column in found.items()}


def contradiction(X: Floats, names: Sequence[str], copies: dict[str, Floats]) -> str:
    """A sentence if the `copies` of some inputs are not those of X, row by row."""
    for name, copy in copies.items():
        own = X[:, list(names).index(name)]
        differs = np.abs(copy - own) > _ROUNDED * (np.abs(own) + np.ptp(own))
        if differs.any():
            return (
                f"its column {quoted(name)} contradicts X, first in row "
                f"{differs.argmax() + 1}, so its rows are in another order or from "
                "another sample. Take the inputs and the outputs from the same table."
            )
    return ""


def problem_of(X: Any, Y: Any, allowed: bool) -> dict[str, Any]:
    """The problem that X itself stands for: its columns, less those of the outputs."""
    if not allowed:
        raise ValueError(
            'This needs a problem with "names" and "bounds". Only analyze.surrogate '
            "and analyze.dlr can do without one."
        )
    header = list(getattr(X, "columns", ()))
    if not any(isinstance(each, str) for each in header):
        if np.ndim(X) != 2:
            raise ValueError(
                "Without a problem, X must be a table with one column an input. Call "
                "analyze(None, X, Y)."
            )
        return {"names": [f"x{number + 1}" for number in range(np.shape(X)[1])]}
    outputs = list(getattr(Y, "columns", [getattr(Y, "name", None)]))
    names = [str(each) for each in header if each not in outputs]
    return {"names": names or [str(each) for each in header]}


def text_columns(X: Any) -> dict[str, Any]:
    """A table's columns that hold words, by their names."""
    columns = {
        name: list(X[name])
        for name in getattr(X, "columns", ())
        if isinstance(name, str)
        and not isinstance(X, np.ndarray)
        and np.asarray(X[name]).dtype.kind in "OUT"
    }
    return {
        name: cells
        for name, cells in columns.items()
        if all(isinstance(each, str) for each in cells)
        and any(re.search(r"[^\d.eE+\-\s]", e) for e in cells)
    }


def level_positions(domain: Domain, X: Any) -> Any:
    """X with the labels of its categories replaced by their positions."""
    if (
        not any(each.labels for each in domain.marginals)
        or getattr(X, "dtype", None) == np.float64
    ):
        return X
    table = np.array(X.to_numpy() if hasattr(X, "to_numpy") else X, object)
    if table.ndim != 2 or table.shape[1] != domain.size:
        return X
    for column, marginal in enumerate(domain.marginals):
        if marginal.labels:
            table[:, column] = positions_of(domain, column, table[:, column])
    return table


def positions_of(domain: Domain, column: int, cells: Iterable[Any]) -> list[float]:
    position = cache(domain.marginals[column].position)
    try:
        return [position(cell) for cell in cells]
    except (TypeError, ValueError) as error:
        raise ValueError(f"Input {quoted(domain.names[column])}: {error}") from None
