"""Which columns of a table are inputs, when there is no problem to name them."""

from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import is_monotone
from .._utils.messages import quoted, warn
from .._utils.tables import numbers
from .labels import named_columns
from .run_table import RunTable
from .weights import WEIGHT_HEADING

# A copy of a column may have passed through single precision.
_SAME = 1e-6


def input_names(table: RunTable) -> list[str]:
    """Return the headings of X, less those of the columns that repeat an output."""
    header = list(getattr(table.X, "columns", ()))
    if not any(isinstance(heading, str) for heading in header):
        if np.ndim(table.X) != 2:
            raise ValueError(
                "Without a problem, X must be a table with one column an input. Call "
                "analyze(None, X, Y)."
            )
        return [f"x{number + 1}" for number in range(np.shape(table.X)[1])]
    Y, columns = table.Y, named_columns(table.X)
    outputs = named_columns(Y) or {str(getattr(Y, "name", "")): Y}
    copies = [
        n for n in columns if n in outputs and _is_copy(n, columns[n], outputs[n])
    ]
    names = [str(heading) for heading in header if heading not in copies]
    if table.weights is not None:
        for name in filter(WEIGHT_HEADING.fullmatch, names):
            values = _values(columns[name])
            if values.dtype == float and is_monotone(
                values, table.weights[table.weights > 0]
            ):
                _warn_of_transform(name, "the weights are")
    return names or [str(heading) for heading in header]


def _is_copy(name: str, column: Any, output: Any) -> bool:
    """Test whether a column of X holds the values of the output of the same name.

    pandas hands a column's name on to whatever is computed from it, so the name alone
    proves nothing. The output may be blank where the column is not, and the reverse.
    """
    if np.ndim(output) != 1 or len(output) != len(column):
        return False
    x, y = _values(column), _values(output)
    if x.dtype != float or y.dtype != float:
        known = pd.notna(x) & pd.notna(y)
        return np.array_equal(x[known].astype(str), y[known].astype(str))
    known = np.isfinite(x) & np.isfinite(y)
    if np.allclose(x[known], y[known], _SAME, 0):
        return True
    if np.array_equal(np.sort(x), np.sort(y), equal_nan=True):
        raise ValueError(
            f"X and Y both have a column {quoted(name)}, with the same values in "
            "another order. Label the runs in both tables, or put them in one order."
        )
    if is_monotone(x[known], y[known]):
        _warn_of_transform(name, "the output is")
    return False


def _values(column: Any) -> np.ndarray:
    try:
        return numbers(column, "Y")
    except ValueError:
        return np.asarray(column, object)


def _warn_of_transform(name: str, subject: str) -> None:
    warn(
        f"The column {quoted(name)} of X counts as an input, although {subject} a "
        "function of it alone. If it is no input, drop it from X."
    )
