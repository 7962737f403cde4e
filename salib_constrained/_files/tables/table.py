"""A table as it was read, and what its columns are for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.arrays import Bools, Floats, Ints
from ..._utils.labels import (
    RunLabels,
    chain_headings,
    headings_of,
    names_runs,
    positions,
)
from ..._utils.messages import quoted
from ..cells import Line, is_clock_time, loose_number
from ..text import FileError, FilePath
from .verbatim import Verbatim

_REMARK_HEADING = re.compile(r"comment|remark|note|status|^$", re.IGNORECASE)
# So many outputs are never consecutive whole numbers by chance.
_SURELY_COUNTED = 8


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers from a file, NaN for an empty cell, and the line of each row.

    `labels` has the cells of the columns that hold text; if those are TRUE and FALSE,
    or durations, the column has values too. `spoilt` has the error of each column of
    numbers with a cell that is none, which counts only if the column is used. In the
    `source`, index columns with the `index_headings` stand before all of these. A row
    whose line is 0 is not in the file.
    """

    path: FilePath
    values: Floats
    header: list[str] | None = None
    lines: Ints | None = None
    labels: Mapping[int, list[str]] = field(default_factory=dict)
    index_headings: tuple[str, ...] = ()
    outputs_only: bool = False
    spoilt: Mapping[int, FileError] = field(default_factory=dict)
    source: Verbatim | None = None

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

    def has_values(self, column: int) -> bool:
        return column not in self.labels or bool(
            np.isfinite(self.values[:, column]).any()
        )

    def has_distinct_integers(self, column: int) -> bool:
        values = self.values[:, column]
        values = values[np.isfinite(values)]
        return not np.any(values % 1) and 1 < len(values) == len(np.unique(values))

    @cached_property
    def chain_headings(self) -> list[str]:
        """The headings of the columns that label a Markov chain and its draws."""
        return [] if self.outputs_only else chain_headings(self.other_columns(()))

    def numbers_the_rows(self, column: int) -> bool:
        """Whether a column only identifies or describes the runs."""
        values, heading = self.values[:, column], (self.header or {column: ""})[column]
        if self.outputs_only:
            return False
        if self.values.shape[1] == 1:
            return names_runs(heading) and consecutive(values)
        if heading in self.chain_headings:
            return True
        known = values[np.isfinite(values)]
        if column in self.labels:
            # A time of day may be a stamp, and a flag that never changes tells nothing.
            stamps = any(map(is_clock_time, self.labels[column]))
            return stamps or len(np.unique(known)) < 2
        if column in self.spoilt or not self.in_file.all():
            values = known  # A run may have a name among the numbers, such as "base".
        counts = consecutive(values) and (
            values.min() in (0, 1) or len(values) >= _SURELY_COUNTED
        )
        whole = not np.any(np.nan_to_num(values, posinf=0.5, neginf=0.5) % 1)
        empty = not known.size and bool(_REMARK_HEADING.search(heading))
        return counts or (names_runs(heading) and whole) or empty

    @property
    def in_file(self) -> Bools:
        return np.ones(len(self.values), bool) if self.lines is None else self.lines > 0

    def cells(self, column: int) -> list[Any]:
        """A column's own texts or, of a file without text, its numbers."""
        if self.source is None or self.lines is None:
            return self.values[:, column].tolist()
        return self.source.columns(self.lines, [column + len(self.index_headings)])[0]

    def indexes(self) -> list[RunLabels]:
        if not (self.index_headings and self.source) or self.lines is None:
            return []
        columns = self.source.columns(self.lines, [*range(len(self.index_headings))])
        return [RunLabels("", cells, is_index=True) for cells in columns]

    def take(self, rows: Ints) -> "Table":
        """These rows, of which -1 is a blank one."""
        blank = rows < 0
        return replace(
            self,
            values=np.where(blank[:, None], np.nan, self.values[rows]),
            lines=None if self.lines is None else np.where(blank, 0, self.lines[rows]),
            labels={
                column: [cells[row] if row >= 0 else "" for row in rows]
                for column, cells in self.labels.items()
            },
        )

    def only(self, rows: Ints) -> "Table":
        """These rows, with no error about a cell in any other."""
        table, spoilt = self.take(rows), dict[int, FileError]()
        for column, error in self.spoilt.items():
            if table.lines is None or error.line in table.lines:
                spoilt[column] = error
                continue
            for row, cell in enumerate(map(str, table.cells(column))):
                if cell and loose_number(cell) is None:
                    message = f"{quoted(cell)} is not a number."
                    spoilt.setdefault(column, table.error(row, message))
        return replace(table, spoilt=spoilt)

    def other_columns(self, used: Sequence[str]) -> dict[str, np.ndarray]:
        """Those with a heading that is none of the `used` names."""
        header = self.header or []
        taken = {at for places in headings_of(header, used) for at in places}
        return {
            heading: np.asarray(self.labels.get(at, self.values[:, at]))
            for at, heading in enumerate(header)
            if at not in taken and heading
        }

    def check(self, columns: Iterable[int]) -> None:
        """Raise if one of these columns has a cell that is no number."""
        for column in sorted(set(columns) & self.spoilt.keys()):
            raise self.spoilt[column]


def consecutive(values: Floats) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    ordered = np.sort(values)
    return bool(
        len(values)
        and np.isfinite(values).all()
        and ordered[0] % 1 == 0
        and (np.diff(ordered) == 1).all()
    )


def line_numbers(lines: list[Line]) -> Ints:
    return np.array([line.number for line in lines])
