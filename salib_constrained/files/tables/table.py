"""A table as it was read, and what its columns are for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Floats, Ints
from ..._messages import quoted
from ..._tables import headings_of, positions
from ..cells import (
    Line,
)
from ..text import FileError, FilePath

_RUN_HEADING = re.compile(
    r"((run|sample|case|sim|simulation|trial|job|row|iter|iteration|exp|experiment|"
    r"realization|realisation|date)[ _.-]?)?(id|no|nr|num|number|idx|index|#)?\.?",
    re.IGNORECASE,
)
_REMARK_HEADING = re.compile(r"comment|remark|note|status|^$", re.IGNORECASE)
# So many outputs are never consecutive whole numbers by chance.
_SURELY_COUNTED = 8


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers from a file, NaN for an empty cell, and the line of each row.

    `labels` has the cells of the columns that hold text, and `index` is pandas' index.
    `spoilt` has the error of each column of numbers with a cell that is none, which
    counts only if the column is used.
    """

    path: FilePath
    values: Floats
    header: list[str] | None = None
    lines: Ints | None = None
    labels: Mapping[int, list[str]] = field(default_factory=dict)
    index: Floats | None = None
    outputs_only: bool = False
    spoilt: Mapping[int, FileError] = field(default_factory=dict)

    def error(self, row: int | None, message: str) -> FileError:
        line = None if self.lines is None or row is None else int(self.lines[row])
        return FileError(self.path, line, message)

    def positions(self, names: Sequence[str]) -> list[int]:
        if self.header is None:
            message = (
                f"it has no header in which to find the column {quoted(names[0])}."
            )
            raise self.error(None, message)
        try:
            return positions(self.header, names, "it")
        except ValueError as error:
            raise self.error(None, str(error)) from None

    def numbers_the_rows(self, column: int) -> bool:
        """Whether a column only identifies or describes the runs."""
        values, heading = self.values[:, column], (self.header or {column: ""})[column]
        named = bool(heading and _RUN_HEADING.fullmatch(heading))
        whole = not np.any(np.nan_to_num(values, posinf=0.5, neginf=0.5) % 1)
        empty = bool(np.isnan(values).all() and _REMARK_HEADING.search(heading))
        counts = consecutive(values) and (
            values.min() in (0, 1) or len(values) >= _SURELY_COUNTED
        )
        return (
            not self.outputs_only
            and self.values.shape[1] > 1
            and (column in self.labels or counts or (named and whole) or empty)
        )

    def other_columns(self, used: Sequence[str]) -> dict[str, np.ndarray]:
        """Those with a heading that is none of the `used` names."""
        header = self.header or []
        taken = {at for each in headings_of(header, used) for at in each}
        return {
            heading: np.asarray(self.labels.get(at, self.values[:, at]))
            for at, heading in enumerate(header)
            if at not in taken and heading
        }

    def check(self, columns: Iterable[int]) -> None:
        """Raise if one of these columns has a cell that is no number."""
        for column in sorted(set(columns) & self.spoilt.keys()):
            raise self.spoilt[column]

    def run_numbers(self, column: int) -> Floats:
        """A column's numbers, or those that end its labels; NaN for none."""
        if column not in self.labels:
            return self.values[:, column]
        found = [
            re.fullmatch(r"\D*(\d{1,15})\D*", cell) for cell in self.labels[column]
        ]
        return np.array([float(each[1]) if each else np.nan for each in found])


def consecutive(values: Floats) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    ordered = np.sort(values)
    return bool(
        np.isfinite(values).all()
        and ordered[0] % 1 == 0
        and (np.diff(ordered) == 1).all()
    )


def line_numbers(lines: list[Line]) -> Ints:
    return np.array([line.number for line in lines])
