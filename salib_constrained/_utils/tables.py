"""Users' arrays and tables as numbers, and the names of outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Floats
from .messages import listed, quoted


def numbers(values: Any, subject: str) -> Floats:
    """A float array, in which whatever was marked as missing is NaN.

    Dates and durations count in their own unit.
    """
    try:
        return _floats(values)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{subject} must be a rectangular array of real numbers ({error})."
        ) from None


def _floats(values: Any) -> Floats:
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
    """The user's names for `count` outputs, or SALib's."""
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
    if len(names) != values[0].size:
        return values
    named = values.reshape(len(values), -1).view(NamedArray)
    named.columns, named.dimensions = tuple(names), tuple(dimensions)
    return named
