"""Y in any form that users pass, as one named numeric column for each output.

Class codes have no order or distance, so their variance means nothing. The indicator
of a class is 1 in the runs of that class and 0 in the others.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._domain.domain import Domain
from .._utils.arrays import Floats
from .._utils.labels import columns_by_name
from .._utils.shapes import (
    Coordinates,
    Shape,
    coordinates_in,
    flattened,
    numbers,
    output_names,
    places_of,
    with_columns,
)
from .run_table import contradiction

# A column with more different values than this is a remark or a quantity.
_MOST_CLASSES = 32


def class_indicators(name: str, column: Any) -> dict[str, Floats]:
    """Return the outputs "name=class", or nothing if the column is not categorical.

    It is categorical if its type says so, or if it holds a few different words and no
    numbers. Two classes that are numbers or booleans are an indicator already. A blank
    cell is NaN in every indicator.
    """
    is_typed = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    if not is_typed and (
        np.ndim(column) != 1 or np.asarray(column).dtype.kind not in "OUT"
    ):
        return {}
    cells = pd.Series(column if is_typed else np.asarray(column, object))
    if not is_typed and pd.api.types.infer_dtype(cells) != "string":
        return {}
    classes = pd.Categorical(cells if is_typed else cells.str.strip().replace("", None))
    classes = classes.remove_unused_categories()
    names = classes.categories
    are_numbers = pd.to_numeric(pd.Series(names, dtype=object), errors="coerce").notna()
    if are_numbers.any() and (not is_typed or (are_numbers.all() and len(names) <= 2)):
        return {}
    if not 2 <= len(names) <= _MOST_CLASSES:
        return {}
    return {
        f"{name}={label}": np.where(classes.codes < 0, np.nan, classes.codes == code)
        for code, label in enumerate(names)
    }


def with_class_indicators(Y: Any, stem: str, inputs: Collection[str]) -> Any:
    """Replace each categorical column of Y, other than `inputs`, by its indicators.

    `stem` is the problem's name for a single output, or "Y".
    """
    if not isinstance(Y, pd.DataFrame | Mapping):
        is_list = isinstance(Y, list | tuple) and len(Y) and isinstance(Y[0], str)
        if not (is_list or hasattr(Y, "dtype")):
            return Y
        name = getattr(Y, "name", None) if stem == "Y" else None
        indicators = class_indicators(str(name or stem), Y)
        return pd.DataFrame(indicators) if indicators else Y
    columns = list(Y.items())
    classes = [{} if n in inputs else class_indicators(str(n), c) for n, c in columns]
    if not any(classes):
        return Y
    outputs: dict[Any, Any] = {}
    for (name, column), indicators in zip(columns, classes):
        outputs |= indicators or {name: column}
    return pd.DataFrame(outputs, Y.index) if isinstance(Y, pd.DataFrame) else outputs


@dataclass(frozen=True, eq=False)
class GivenOutputs:
    """`axis` holds the columns' labels if those are no names, but numbers or dates."""

    values: Floats
    names: list[str]
    axis: list[Any] | None
    coordinates: Coordinates | None
    shape: Shape


def read_outputs(
    Y: Any, named: Any, domain: Domain, X: Floats, may_copy_inputs: bool = True
) -> GivenOutputs:
    """Convert Y, which is in the order of X, to one column of numbers for each output.

    `named` is the problem's list of "outputs". If Y `may_copy_inputs`, a column with
    the name of an input is checked against X, and is no output.
    """
    stem = str(named[0]) if named is not None and len(named) == 1 else "Y"
    if getattr(Y, "name", None) in domain.names and hasattr(Y, "rename"):
        Y = Y.rename(None)  # pandas and xarray have handed the name on.
    Y = with_class_indicators(Y, stem, domain.names if may_copy_inputs else ())
    coordinates = None
    if flat := flattened(Y, len(X), stem):
        Y = with_columns(flat.values, flat.names)
        coordinates = flat.coordinates
        named = None if coordinates else named
    elif isinstance(dim := getattr(getattr(Y, "columns", None), "name", None), str):
        coordinates = {dim: list(Y.columns)}
    elif dimensions := getattr(Y, "dimensions", ()):
        coordinates = coordinates_in(Y.columns, dimensions)
        places = places_of(list(Y.columns)) if len(dimensions) == 1 else None
        if not coordinates and places is not None:
            coordinates = {dimensions[0]: list(places)}

    header = [name for name in getattr(Y, "columns", ()) if isinstance(name, str)]
    named = named and [part for name in named for part in _parts_of(name, header)]
    if may_copy_inputs:
        Y, header = _without_inputs(Y, header, named or (), domain, X)
    if header and named is not None and (len(named) > 1 or len(header) > 1):
        Y = columns_by_name(Y, [str(name) for name in named], "Y")
    elif header:
        named = named or header
    elif named is None and isinstance(getattr(Y, "name", None), str):
        named = [Y.name]
    axis = None if header else list(getattr(Y, "columns", ())) or None

    values = _one_row_a_run(Y, len(X))
    count = values.shape[1]
    if not coordinates or any(
        len(coordinate) != count for coordinate in coordinates.values()
    ):
        coordinates = None  # Only some of the columns were taken.
    shape = flat.shape if flat and len(flat.names) == count else np.shape(Y)[1:]
    return GivenOutputs(values, output_names(named, count), axis, coordinates, shape)


def _parts_of(name: str, header: list[str]) -> list[str]:
    """Return the headings of an output's classes or cells, or else its own name."""
    parts = [part for part in header if part.startswith((f"{name}=", f"{name}["))]
    return parts if parts and name not in header else [name]


def _without_inputs(
    Y: Any, header: list[str], named: Sequence[Any], domain: Domain, X: Floats
) -> tuple[Any, list[str]]:
    """Return Y and its headings less any copies of inputs, which must agree with X."""
    inputs = [name for name in header if name in domain.names and name not in named]
    if not 0 < len(inputs) < len(header) or len(Y) != len(X):
        return Y, header
    plain = [n for n in inputs if not domain.marginals[domain.names.index(n)].labels]
    copies = numbers(columns_by_name(Y, plain, "Y"), "Y").T
    if clash := contradiction(X, domain.names, dict(zip(plain, copies))):
        raise ValueError(f"Y holds inputs too, and {clash}")
    header = [name for name in header if name not in inputs]
    return columns_by_name(Y, header, "Y"), header


def _one_row_a_run(Y: Any, runs: int) -> Floats:
    """Convert Y to numbers, and refuse it unless it has one row for each run."""
    values = numbers(Y, "Y")
    if 0 in values.shape[1:]:
        raise ValueError(
            f"Y has shape {values.shape}. Give it one row for each run and one column "
            "for each output."
        )
    if len(values) != runs:
        raise ValueError(
            f"Y has {len(values)} rows and X has {runs}. Run the model once for every "
            "row of X, in order."
        )
    return values.reshape(runs, -1)
