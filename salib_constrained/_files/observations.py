"""The table of observations that `--observed` names."""

from typing import Any

import numpy as np
from scipy import stats

from .._data.observations import Observation
from .._utils.messages import quoted
from .reading import read_table
from .table import Table
from .text import FilePath

_KINDS = ("low", "high"), ("value", "sd")
_NAME = "name"
_GAPS = "", "-", "nan", "na", "n/a", "#n/a", "null", "none"
_LAYOUT = (
    "Give a header, and a row for each observed output with the columns name, low and "
    "high, or name, value and sd."
)


def read_observations(
    path: FilePath, encoding: str | None = None
) -> dict[str, Observation]:
    """Read each row's limits, or its value with a normal error.

    A table may have both pairs of columns. An empty limit is open, and a row without
    numbers was not measured.
    """
    table = read_table(
        path,
        names=[_NAME],
        encoding=encoding,
        levels={_NAME: ()},
        any_header=True,
        of_runs=False,
    )
    headings = [heading.strip().lower() for heading in table.header or ()]
    for heading in (e for kind in _KINDS for e in kind if headings.count(e) > 1):
        raise table.error(
            None, f"it has two columns named {quoted(heading)}. Drop one."
        )
    kinds = {k: [*map(headings.index, k)] for k in _KINDS if set(k) <= set(headings)}
    partly = [k for k in _KINDS if k not in kinds and set(k) & set(headings)]
    if _NAME not in headings or not kinds or partly:
        raise table.error(None, f"it is not a table of observations. {_LAYOUT}")
    numeric = [column for columns in kinds.values() for column in columns]
    table.check(numeric)
    for column in numeric:  # A spreadsheet's error must not pass for a gap.
        cells = table.labels.get(column) or table.cells(column)
        for row in np.flatnonzero(np.isnan(table.values[:, column])).tolist():
            if (cell := str(cells[row]).strip()).lower() not in _GAPS:
                raise table.error(
                    row,
                    f"{quoted(cell)} is not a number. Leave the cell empty if nothing "
                    "was measured.",
                )
    observed: dict[str, Observation] = {}
    named = headings.index(_NAME)
    names = table.labels.get(named) or table.cells(named)
    for row, name in enumerate(str(cell).strip() for cell in names):
        given = {k: table.values[row, columns] for k, columns in kinds.items()}
        given = {k: pair for k, pair in given.items() if not np.isnan(pair).all()}
        if given:
            if not name or name in observed:
                fault = (
                    f"{quoted(name)} is observed twice" if name else "the name is empty"
                )
                raise table.error(row, f"{fault}. Give each output one row.")
            observed |= _of_row(table, row, name, given)
    if not observed:
        raise table.error(None, f"it holds no observation. {_LAYOUT}")
    return observed


def _of_row(
    table: Table, row: int, name: str, given: dict[Any, Any]
) -> dict[str, Observation]:
    """Convert one row's numbers, or nothing if it has an error but no value."""
    if len(given) > 1:
        raise table.error(
            row, f"{quoted(name)} has both limits and a value. Keep one kind."
        )
    ((kind, (first, second)),) = given.items()
    if kind == _KINDS[0]:
        observation = np.fmax(first, -np.inf), np.fmin(second, np.inf)
    elif np.isnan(first):
        return {}
    elif np.isnan(second):
        raise table.error(
            row, f"{quoted(name)} has no sd. Give the measurement's error."
        )
    else:
        observation = stats.norm(first, second)
    try:
        return {name: Observation.checked(name, observation)}
    except ValueError as error:
        raise table.error(row, f"t{str(error)[1:]}") from None
