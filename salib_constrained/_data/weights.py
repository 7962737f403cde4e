"""How much each row of a table counts."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._statistics.weights import effective_count, thinned, typical_weight
from .._utils.arrays import Bools, Floats
from .._utils.labels import columns_by_name
from .._utils.messages import listed, quoted, warn
from .._utils.tables import numbers
from .selection import TooFewRunsError

WEIGHT_HEADING = re.compile(
    r"#?\s*((sample|importance|posterior|log)[ _.]?)?(weights?|wts?|multiplicity)",
    re.IGNORECASE,
)
NEEDS_NO_BOUNDS = (
    "weights are for a table without bounds, whose rows are the distribution. This "
    "problem states one already. Leave out the weights, or its bounds and dists."
)
# Rows that are lighter than the typical one over this are thinned. That adds at most
# one part in so many to the variance of any mean.
_LIGHTEST = 16
# Weights must be worth this many equal rows, and get a warning below the second.
_FEWEST, _FEW = 10, 50


class WeightError(ValueError):
    """A weight is no number, is not finite or is negative, first in `row`."""

    row: int


def column_of_weights(name: str, *tables: Any) -> Any:
    """The column with this name, from the first of the tables that has it."""
    for table in tables:
        if isinstance(table, Mapping) and name in table:
            return table[name]
        if isinstance(table, pd.DataFrame) and name in map(str, table.columns):
            return table.iloc[:, list(map(str, table.columns)).index(name)]
    try:
        return np.ravel(columns_by_name(tables[0], [name], "X"))
    except ValueError as error:
        raise ValueError(f"weights names the column {quoted(name)}: {error}") from None


def checked_weights(weights: Any, n_rows: int) -> Floats:
    """One finite number of at least 0 for each row, and not all 0. Shape (n_rows,)."""
    values = numbers(weights, "weights")
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"weights has shape {values.shape} and X has {n_rows:,} rows. Give one "
            "number for each row, or the name of a column."
        )
    values = values.ravel()
    for wrong, fault, way_out in (
        (~np.isfinite(values), "empty or not finite", "Give 0 to leave a row out."),
        (values < 0, "negative", "If they are logarithms, take exp of them first."),
    ):
        if wrong.any():
            first = listed(np.flatnonzero(wrong)[:5] + 1)
            error = WeightError(
                f"The weights are {fault} in {wrong.sum():,} of {n_rows:,} rows "
                f"(first: {first}, counting from 1). {way_out}"
            )
            error.row = int(wrong.argmax())
            raise error
    if not values.any():
        raise ValueError("All weights are 0, so no row counts. Check their column.")
    return values


def counted_weights(weights: Floats, kept: Bools) -> Floats:
    """The rows' weights within a bounded ratio of each other, or 0.

    Raises or warns if those of the `kept` rows are worth few equal ones.
    """
    if not kept.any() or not np.ptp(weights):
        return weights
    n_effective = effective_count(weights[kept])
    if n_effective < min(_FEW, kept.sum() / 2):
        finding = (
            f"The weights are so uneven that the {kept.sum():,} rows count as about "
            f"{n_effective:.0f}"
        )
        way_out = "Draw more rows where the weights are large."
        if n_effective < _FEWEST:
            raise TooFewRunsError(f"{finding}, too few for an index. {way_out}")
        warn(f"{finding}, so indices and intervals are rough. {way_out}")
    return thinned(weights, typical_weight(weights[kept]) / _LIGHTEST)
