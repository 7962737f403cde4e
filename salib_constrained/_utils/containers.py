"""Labelled containers of any library as pandas, so that one rule reads their labels."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .labels import headings_of, names_runs
from .messages import listed, quoted, warn

_SERIES_DIMENSIONS = ("time", "t", "step", "date", "year", "month", "day", "frequency")


def as_pandas(container: Any, subject: str) -> Any:
    """A table of polars or Arrow, or a structured array, as a DataFrame.

    Anything else is returned as it is. A lazy table is refused, since computing it may
    take long and give its rows in another order each time.
    """
    kind = type(container)
    library = kind.__module__.partition(".")[0]
    lazy = "collect" if kind.__name__ == "LazyFrame" else None
    if library == "dask" and hasattr(kind, "iloc"):
        lazy = "compute"
    if lazy:
        raise ValueError(
            f"{subject} is a lazy table, whose rows have not been computed. Pass "
            f"{subject}.{lazy}()."
        )
    if library == "pyarrow" and hasattr(container, "column_names"):
        return container.to_pandas()
    if library == "polars" and hasattr(kind, "columns"):
        return pd.DataFrame({c: container[c].to_numpy() for c in container.columns})
    if isinstance(container, np.ndarray) and container.dtype.names:
        columns = {name: container[name] for name in container.dtype.names}
        flat = all(column.ndim == 1 for column in columns.values())
        return pd.DataFrame(columns) if flat else columns
    return container


def input_table(X: Any, names: Sequence[str] = ()) -> Any:
    """X as a DataFrame with a row for each run, if it has any labels.

    Besides what `as_pandas` takes, X may be a DataArray, a Dataset, a dict of columns
    or a list of dicts. The inputs' `names`, if known, tell a DataArray's two dimensions
    apart.
    """
    X = as_pandas(X, "X")
    if hasattr(X, "data_vars") and len(X.sizes) == 1:
        return X.to_dataframe()
    if hasattr(X, "dims") and getattr(X, "ndim", 0) == 2:
        first, second = (_input_evidence(X, dim, names) for dim in X.dims)
        return (X.T if first > second else X).to_pandas()
    is_records = isinstance(X, list) and X and isinstance(X[0], Mapping)
    if not (is_records or isinstance(X, Mapping)):
        return X
    try:
        if is_records:
            return pd.DataFrame(X)
        return pd.DataFrame({key: _column(X[key]) for key in X})
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"X must hold one value of each input for each run ({error})."
        ) from None


def _column(values: Any) -> Any:
    if hasattr(values, "dims") and values.ndim == 1:
        return values.to_pandas()
    return values if isinstance(values, pd.Series) else np.atleast_1d(values)


def _input_evidence(X: Any, dim: str, names: Sequence[str]) -> tuple[int, bool, bool]:
    """The larger of these belongs to the dimension of the inputs."""
    labels = [label for label in X.indexes.get(dim, ()) if isinstance(label, str)]
    matches = sum(map(bool, headings_of(labels, names)))
    return matches, not names_runs(dim), bool(labels) and not names


def run_dimension(
    sizes: Mapping[Any, int],
    n_runs: int,
    run_names: Collection[Any] = (),
    quiet: bool = False,
) -> Any:
    """Which of Y's named dimensions counts the runs.

    It is one that X has too, among its `run_names`, or else one of the right size. A
    tie goes by the dimensions' names, and last by their order, with a warning unless
    it is `quiet`.
    """
    dims = [dim for dim in sizes if dim in run_names and dim != "dim_0"]
    dims = dims or [dim for dim in sizes if sizes[dim] == n_runs] or list(sizes)
    dims = [dim for dim in dims if str(dim).lower() not in _SERIES_DIMENSIONS] or dims
    dims = [dim for dim in dims if names_runs(dim)] or dims
    if len(dims) > 1 and sizes[dims[0]] == n_runs and dims[0] != "dim_0" and not quiet:
        warn(
            f"Y's dimensions {listed(map(quoted, dims))} are each as long as X. The "
            f'first is taken for the runs. To be sure, name that of the runs "run".'
        )
    return dims[0]
