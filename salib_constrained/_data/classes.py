"""A categorical output, as one indicator for each of its classes.

Class codes have no order or distance, so their variance means nothing. The indicator
of a class is 1 in the runs of that class and 0 in the others.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Floats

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
