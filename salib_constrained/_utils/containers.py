"""Labelled containers of any library as pandas, so that one rule reads their labels."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .labels import headings_of, names_runs
from .messages import listed, quoted, warn

_SERIES_DIMENSIONS = ("time", "t", "step", "date", "year", "month", "day", "frequency")
_SAMPLE = "sample"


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
        return pd.DataFrame({c: _from_polars(container[c]) for c in container.columns})
    if isinstance(container, np.ndarray) and container.dtype.names:
        columns = {name: container[name] for name in container.dtype.names}
        flat = all(column.ndim == 1 for column in columns.values())
        return pd.DataFrame(columns) if flat else columns
    return container


def _from_polars(column: Any) -> Any:
    values = column.to_numpy()
    return list(values) if values.ndim > 1 else values


def run_container(container: Any, subject: str) -> Any:
    """Convert a container with one entry for each run to NumPy, pandas or xarray.

    Arrow-backed columns get NumPy types, and a column `v` of arrays becomes the columns
    `v[0]`, `v[1]` and so on. ArviZ's dimensions "chain" and "draw" become one.
    """
    container = as_pandas(container, subject)
    library = type(container).__module__.partition(".")[0]
    if library in ("arviz", "xarray") and hasattr(container, "groups"):
        container = _posterior(container, subject)
    if (
        library == "polars"
        and hasattr(container, "dtype")
        and container.dtype.is_nested()
    ):
        container = pd.Series(_from_polars(container), name=container.name or None)
    if isinstance(container, pd.Series):
        columns = _plain_columns(container.name or subject, container)
        return (
            columns[0].rename(container.name)
            if len(columns) == 1
            else _side_by_side(columns)
        )
    if isinstance(container, pd.DataFrame) and any(
        map(_may_be_nested, container.dtypes)
    ):
        parts = [_plain_columns(*item) for item in container.items()]
        table = _side_by_side([column for part in parts for column in part])
        same_width = table.shape == container.shape
        return table.set_axis(container.columns, axis=1) if same_width else table
    if {"chain", "draw"} <= set(getattr(container, "dims", ())):
        stacked = container.stack({_SAMPLE: ("chain", "draw")})
        return stacked.transpose(_SAMPLE, ...)
    return container


def _posterior(groups: Any, subject: str) -> Any:
    """Return the posterior Dataset of ArviZ's InferenceData, or of a DataTree."""
    if "posterior" in groups:
        groups = groups["posterior"]
    elif not getattr(groups, "data_vars", None):
        raise ValueError(
            f"{subject} has no group named posterior. Pass the group with the runs."
        )
    return groups.to_dataset() if hasattr(groups, "to_dataset") else groups


def _may_be_nested(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) or dtype == np.dtype(object)


def _side_by_side(columns: list[pd.Series]) -> pd.DataFrame:
    table = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
    return table.set_axis(columns[0].index)


def _plain_columns(name: Any, column: pd.Series) -> list[pd.Series]:
    """Return the column with a NumPy type, or a column for each cell of its arrays."""
    if isinstance(column.dtype, pd.ArrowDtype):
        converted = column.array.__arrow_array__().to_pandas()
        column = converted.set_axis(column.index).rename(column.name)
    filled = column.dropna() if column.dtype == object else column.iloc[:0]
    if not len(filled) or not isinstance(filled.iloc[0], list | np.ndarray):
        return [column]
    try:
        cells = np.array([np.array(list(cell), float) for cell in filled])
    except (TypeError, ValueError):
        return [column]  # Using this column gives an error; it may well be unused.
    values = np.full((len(column), cells[0].size), np.nan)
    values[column.notna()] = cells.reshape(len(cells), -1)
    names = _cell_names(name, map(range, cells.shape[1:]))
    return [pd.Series(v, column.index, name=n) for n, v in zip(names, values.T)]


def _cell_names(name: Any, axes: Iterable[Iterable[Any]]) -> list[str]:
    places = (",".join(map(str, place)) for place in product(*axes))
    return [f"{name}[{place}]" if place else str(name) for place in places]


def run_index(values: Any, dim: Any, without: Collection[str] = ()) -> pd.Index | None:
    """Return the coordinates along a dimension of an xarray object, as a pandas index.

    Auxiliary coordinates are further levels, except for those named in `without`.
    """
    index = values.indexes.get(dim)
    levels = (
        [] if index is None else list(map(index.get_level_values, range(index.nlevels)))
    )
    taken = [dim, *without, *(level.name for level in levels)]
    levels += [
        pd.Index(coordinate.values, name=name)
        for name, coordinate in values.coords.items()
        if coordinate.dims == (dim,) and name not in taken
    ]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    return levels[0] if levels else None


def _dataset_table(X: Any, names: Sequence[str]) -> pd.DataFrame:
    """Convert a Dataset to a table, with a column for each cell of each variable.

    A coordinate is an input only if it is among the `names`.
    """
    variables = {str(key): X[key] for key in [*X.data_vars, *X.coords]}
    variables = {k: v for k, v in variables.items() if k in X.data_vars or k in names}
    varying = [v.dims for v in variables.values() if v.dims]
    shared = [dim for dim in X.sizes if all(dim in dims for dims in varying)]
    shared = [dim for dim in shared if names_runs(dim)] or shared
    if len(shared) != 1:
        raise ValueError(
            f"X has the dimensions {listed(map(quoted, X.sizes))}, and it is not clear "
            'which of them counts the runs. Name it "run", or stack those that do.'
        )
    dim, columns = shared[0], dict[str, Any]()
    for name, variable in variables.items():
        if not variable.dims:
            variable = variable.expand_dims({dim: X.sizes[dim]})
        variable = variable.transpose(dim, ...)
        axes = [variable.indexes.get(d, range(X.sizes[d])) for d in variable.dims[1:]]
        cells = np.asarray(variable).reshape(X.sizes[dim], -1).T
        columns |= dict(zip(_cell_names(name, axes), cells))
    return pd.DataFrame(columns, run_index(X, dim, list(variables)))


def input_table(X: Any, names: Sequence[str] = ()) -> Any:
    """Convert X to a DataFrame with a row for each run, if it has any labels.

    Besides what `run_container` takes, X may be a DataArray, a Dataset, a dict of
    columns or a list of dicts. The inputs' `names`, if known, tell a DataArray's two
    dimensions apart.
    """
    X = run_container(X, "X")
    if hasattr(X, "data_vars"):
        return _dataset_table(X, names)
    if hasattr(X, "dims") and getattr(X, "ndim", 0) == 2:
        first, second = (_input_evidence(X, dim, names) for dim in X.dims)
        X = X.T if first > second else X
        index = run_index(X, X.dims[0])
        return X.to_pandas() if index is None else X.to_pandas().set_axis(index)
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
    values = run_container(values, "X")
    if hasattr(values, "dims") and values.ndim == 1:
        return pd.Series(values.values, run_index(values, values.dims[0]))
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
