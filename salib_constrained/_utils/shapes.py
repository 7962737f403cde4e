"""Users' arrays as numbers, and outputs of any shape as flat, named columns.

A column's name holds its place, as in `v[0.5]` or `Y[2,3]`. So the shape survives
wherever only names do: in a checkpoint, or in a file's header.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .arrays import Floats
from .labels import run_container
from .messages import listed, quoted


def numbers(values: Any, subject: str) -> Floats:
    """Convert to a float array, in which whatever was marked as missing is NaN.

    Dates and durations count in their own unit.
    """
    try:
        return _floats(values)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{subject} must be a rectangular array of real numbers ({error})."
        ) from None


def _floats(values: Any) -> Floats:
    """Convert any container to floats, dates and durations included."""
    if isinstance(values, pd.DataFrame) and any(e.kind in "mM" for e in values.dtypes):
        return np.column_stack([_floats(column) for _, column in values.items()])
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(values).tz_convert(None)
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, _floats(values.data))
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError("they are complex")
    if array.dtype.kind in "mM":
        return np.where(np.isnat(array), np.nan, array.astype(float))
    if array.dtype.kind == "O":
        return np.where(pd.isna(array), np.nan, array).astype(float)
    return np.asarray(values, dtype=float)


def output_names(given: Sequence[Any] | None, count: int) -> list[str]:
    """Return the user's names for `count` outputs, or SALib's."""
    if given is None:
        return ["Y"] if count == 1 else [f"Y{number + 1}" for number in range(count)]
    names = [str(name) for name in given]
    if len(names) == count == len(set(names)):
        return names
    if count == 1 and len(names) > 1:
        # SALib's ProblemSpec passes one column of several.
        return ["Y"]
    raise ValueError(
        f"Y has {count} columns and the outputs are named "
        f"{listed(map(quoted, names))}. Give each column a name of its own."
    )


class NamedArray(np.ndarray):
    """An array of outputs that also has their names, as `columns`.

    If those hold places, as in `v[0.5]`, it may know what the `dimensions` are called.
    """

    columns: tuple[str, ...] = ()
    dimensions: tuple[str, ...] = ()

    def __array_wrap__(
        self, array: Any, context: Any = None, scalar: bool = False
    ) -> Any:
        # What is computed from it is a plain array, or a plain number.
        return array[()] if scalar else array.view(np.ndarray)


def with_columns(
    values: Floats, names: Sequence[str], dimensions: Sequence[str] = ()
) -> Floats:
    """Attach the outputs' names to an array, if there is one for each column."""
    if len(names) != values[0].size:
        return values
    named = values.reshape(len(values), -1).view(NamedArray)
    named.columns, named.dimensions = tuple(names), tuple(dimensions)
    return named


# For each dimension, every output's label in it.
Coordinates: TypeAlias = dict[str, list[Any]]
# That of one run's outputs; for a dict of variables, each one's.
Shape: TypeAlias = tuple[int, ...] | dict[str, tuple[int, ...]]
VARIABLE = "variable"
_PLACED = re.compile(r"(.*)\[([^\[\]]+)\]")


@dataclass(frozen=True, eq=False)
class Flat:
    """Outputs as named columns, with the coordinates and the shape that they had."""

    values: Floats
    names: list[str]
    coordinates: Coordinates | None
    shape: Shape


def flattened(Y: Any, runs: int | None, name: str = "Y") -> Flat | None:
    """Flatten Y to named columns, or return None for a plain column or table.

    `runs` is None if Y is that of a single run.
    """
    Y = run_container(Y, "Y")
    if isinstance(Y, Mapping):  # An xarray Dataset is one too.
        if not len(Y):
            raise ValueError("Y is empty. Give it at least one output.")
        return _joined({str(key): _array(Y[key], runs, str(key)) for key in Y})
    columns: Any = getattr(Y, "columns", None)
    if getattr(columns, "nlevels", 1) > 1:
        usual = [VARIABLE, *_dimensions(columns.nlevels - 1)]
        levels = [str(given or default) for given, default in zip(columns.names, usual)]
        names = [_name(str(label[0]), label[1:]) for label in columns]
        coordinates = dict(zip(levels, map(list, zip(*columns))))
        return Flat(numbers(Y, "Y"), names, coordinates, (len(names),))
    if hasattr(Y, "dims") or (
        columns is None and numbers(Y, "Y").ndim > 1 + (runs is not None)
    ):
        return _array(Y, runs, str(getattr(Y, "name", None) or name))
    return None


def _array(Y: Any, runs: int | None, name: str) -> Flat:
    """Flatten one array of outputs, and keep its dimensions."""
    dims = list(getattr(Y, "dims", ()))
    values = numbers(Y, "Y" if name == "Y" else f"The output {quoted(name)}")
    values = values[None] if runs is None else np.atleast_1d(values)
    if runs is not None and len(values) != runs:
        raise ValueError(
            f"The output {quoted(name)} has {len(values)} rows and X has {runs}. The "
            "runs must be its first dimension."
        )
    shape = values.shape[1:]
    if dims:
        output_dims = Y.dims[runs is not None :]
        axes = {
            str(dim): list(Y.indexes.get(dim, range(Y.sizes[dim])))
            for dim in output_dims
        }
    elif hasattr(Y, "columns") and len(shape) == 1:
        axes = {str(getattr(Y.columns, "name", None) or "step"): list(Y.columns)}
    else:
        axes = dict(zip(_dimensions(len(shape)), (list(range(size)) for size in shape)))
    places = list(product(*axes.values()))
    coordinates = dict(zip(axes, map(list, zip(*places))))
    names = [_name(name, place) for place in places]
    return Flat(values.reshape(len(values), -1), names, coordinates, shape)


def _joined(parts: dict[str, Flat]) -> Flat:
    """Join variables. They keep coordinates only if all have the same dimensions."""
    pieces, coordinates = list(parts.values()), None
    dims = {tuple(part.coordinates or ()) for part in pieces}
    if len(dims) == 1 and (shared := dims.pop()):
        coordinates = {VARIABLE: [key for key, p in parts.items() for _ in p.names]}
        for dim in shared:
            coordinates[dim] = [at for p in pieces for at in (p.coordinates or {})[dim]]
    names = [name for part in pieces for name in part.names]
    shape: Any = {key: part.shape for key, part in parts.items()}
    return Flat(np.hstack([part.values for part in pieces]), names, coordinates, shape)


def reshaped(values: Floats, rows: tuple[int, ...], shape: Shape | None) -> Any:
    """Give flat columns the form that Y had, after the dimensions `rows`.

    Without a `shape`, one output has none and several have one.
    """
    if isinstance(shape, dict):
        ends = np.cumsum([np.prod(sizes, dtype=int) for sizes in shape.values()])
        parts = zip(shape.items(), np.split(values, ends[:-1], axis=1))
        return {key: reshaped(part, rows, value) for (key, value), part in parts}
    if shape is None:
        shape = values.shape[1:] if values.shape[1] > 1 else ()
    shaped = values.reshape((*rows, *shape))
    return shaped if shaped.ndim else float(shaped)


def _dimensions(count: int) -> list[str]:
    """Return the default names of `count` dimensions."""
    usual = {1: ["step"], 2: ["row", "column"]}
    return usual.get(count, [f"dim_{number}" for number in range(count)])


def _name(variable: str, place: Sequence[Any]) -> str:
    """Name one cell of a variable, as in `v[0.5]`."""
    labels = [
        f"{coordinate:.12g}" if isinstance(coordinate, float) else str(coordinate)
        for coordinate in place
    ]
    return f"{variable}[{','.join(labels)}]" if any(labels) else variable


def coordinates_in(
    names: Sequence[str], dimensions: Sequence[str] = ()
) -> Coordinates | None:
    """Parse coordinates from names that all hold as many places."""
    matches = [_PLACED.fullmatch(str(name)) for name in names]
    rows = [[match[1], *match[2].split(",")] for match in matches if match]
    if len(rows) < len(names) or len(set(map(len, rows))) != 1:
        return None
    distinct, count = (
        [dimension for dimension in dimensions if dimension != VARIABLE],
        len(rows[0]) - 1,
    )
    dims = [VARIABLE, *(distinct if len(distinct) == count else _dimensions(count))]
    coordinates = dict(zip(dims, map(list, zip(*rows))))
    if len(set(coordinates[VARIABLE])) == 1:
        del coordinates[VARIABLE]
    return coordinates


def labels_of(names: Sequence[str], axis: Any) -> list[str]:
    """Name the outputs for a reader. SALib's names give way to an `axis`."""
    unnamed = list(names) == output_names(None, len(names))
    if not unnamed or axis is None or len(set(axis)) < max(len(names), 2):
        return [str(name) for name in names]
    places = pd.Index(axis)
    if places.dtype.kind == "f":
        return [f"{place:.12g}" for place in places]
    return [str(place) for place in places.astype(str)]


def places_of(labels: Sequence[Any]) -> Any:
    """Convert the labels to numbers, dates or durations, if they all are such.

    Dates with a time zone come as a pandas index, since NumPy has no zones.
    """
    if all(isinstance(label, pd.Timedelta | np.timedelta64) for label in labels):
        return pd.to_timedelta(list(labels)).to_numpy()
    texts = [str(label) for label in labels]
    try:
        numbers = np.array(texts, float)
        return numbers if np.isfinite(numbers).all() else None
    except ValueError:
        pass
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stamps = all(isinstance(label, pd.Timestamp) for label in labels)
            dates = pd.to_datetime(list(labels) if stamps else texts, format="ISO8601")
    except (ValueError, TypeError):
        return None
    if (
        not isinstance(dates, pd.DatetimeIndex)
        or dates.hasnans
        or not all(t[:1].isdigit() for t in texts)
    ):
        return None
    if dates.tz is not None:
        return dates
    whole = dates.to_numpy().astype("datetime64[s]")
    return whole if (whole == dates.to_numpy()).all() else dates.to_numpy()


def grid_of(dimensions: Coordinates) -> tuple[dict[str, pd.Index], np.ndarray]:
    """Return each dimension's labels, and each cell's output, or -1 for none."""
    axes, codes = {}, []
    for dim, labels in dimensions.items():
        places = (
            None
            if dim == VARIABLE or not isinstance(labels[0], str)
            else places_of(labels)
        )
        numbering, axes[dim] = pd.Index(
            labels if places is None else places
        ).factorize()
        codes.append(numbering)
    cells = np.full([len(axis) for axis in axes.values()], -1)
    cells[tuple(codes)] = np.arange(len(codes[0]))
    return axes, cells
