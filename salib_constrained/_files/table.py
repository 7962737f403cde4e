"""A table as it was read: its cells, its numeric columns and their roles."""

import csv
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from .._utils.arrays import Bools, Floats, Ints, chunks, evenly
from .._utils.labels import (
    RunLabels,
    chain_headings,
    headings_of,
    names_runs,
    positions,
)
from .._utils.messages import quoted
from .text import (
    LINE_BREAK,
    SPACES,
    UNCALCULATED,
    FileError,
    FilePath,
    Line,
    is_clock_time,
    is_numeric,
    loose_number,
    row_cells,
    split,
    uses_decimal_comma,
    worded_number,
)


@dataclass(frozen=True, eq=False)
class Verbatim:
    """A file's `text` before any tidying, and how it splits into `width` columns."""

    text: str
    delimiter: str
    width: int

    def columns(self, line_numbers: Ints, wanted: list[int]) -> list[list[str]]:
        """Return the `wanted` columns of the rows that start on these lines (from 1).

        Only the quotes around a cell, and spaces outside them, are taken off.
        """
        lines = self.text.split("\n")
        columns: list[list[str]] = [[] for _ in wanted]
        for number in line_numbers.tolist():
            cells = self._cells(lines, number - 1) if number else []
            for column, at in zip(columns, wanted):
                cell = cells[at] if at < len(cells) else ""
                column.append(cell.replace(LINE_BREAK, "\n"))
        return columns

    def _cells(self, lines: list[str], start: int) -> list[str]:
        """Split the row that starts on this line, which may go on over several."""
        line = lines[start]
        if self.delimiter != SPACES and len(self.delimiter) == 1:
            # A quoted cell may go on over several lines.
            following = (f"{lines[at]}\n" for at in range(start, len(lines)))
            reader = csv.reader(
                islice(following, 100), delimiter=self.delimiter, skipinitialspace=True
            )
            try:
                cells = next(reader, [])
            except csv.Error:
                cells = []
            if len(cells) >= self.width and not any(cells[self.width :]):
                return [
                    e if f'"{e}"' in line or "\n" in e else e.strip() for e in cells
                ]
        return row_cells(line, self.delimiter, self.width)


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
        """Make an error that names the file, and the line of this row if known."""
        line = None if self.lines is None or row is None else int(self.lines[row])
        return FileError(self.path, line, message)

    def positions(self, names: Sequence[str]) -> list[int]:
        """Find the column of each name in the header."""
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
        """Test whether a column only identifies or describes the runs."""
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
        """Flags for the rows that the file has, as opposed to added blank ones."""
        return np.ones(len(self.values), bool) if self.lines is None else self.lines > 0

    def cells(self, column: int) -> list[Any]:
        """Return a column's own texts or, of a file without text, its numbers."""
        if self.source is None or self.lines is None:
            return self.values[:, column].tolist()
        return self.source.columns(self.lines, [column + len(self.index_headings)])[0]

    def indexes(self) -> list[RunLabels]:
        """Return the file's index columns as run labels."""
        if not (self.index_headings and self.source) or self.lines is None:
            return []
        columns = self.source.columns(self.lines, [*range(len(self.index_headings))])
        return [RunLabels("", cells, is_index=True) for cells in columns]

    def take(self, rows: Ints) -> "Table":
        """Select these rows, of which -1 is a blank one."""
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
        """Select these rows, and drop the errors about cells in any other."""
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
        """Return the columns whose heading is none of the `used` names."""
        header = self.header or []
        taken = {at for places in headings_of(header, used) for at in places}
        return {
            heading: np.asarray(self.labels.get(at, self.values[:, at]))
            for at, heading in enumerate(header)
            if at not in taken and heading
        }

    def check(self, columns: Iterable[int]) -> None:
        """Raise if one of these columns has a cell that is not a number."""
        for column in sorted(set(columns) & self.spoilt.keys()):
            raise self.spoilt[column]


def consecutive(values: Floats) -> bool:
    """Test whether these are consecutive whole numbers, in any order."""
    ordered = np.sort(values)
    return bool(
        len(values)
        and np.isfinite(values).all()
        and ordered[0] % 1 == 0
        and (np.diff(ordered) == 1).all()
    )


def line_numbers(lines: list[Line]) -> Ints:
    return np.array([line.number for line in lines])


_SAMPLED_LINES, _CHUNK_CELLS = 512, 2**16


@dataclass(frozen=True, eq=False)
class ParsedColumns:
    """The numbers of a table, and its cells that are not numbers.

    `labels` has the cells of the columns that hold text. `spoilt` has, for a column of
    numbers, the error about its first cell that is none.
    """

    values: Floats
    labels: dict[int, list[str]]
    spoilt: dict[int, FileError]


def usual_width(lines: Sequence[Line], delimiter: str) -> int:
    """Find the number of columns of a table without a header."""
    head = [split(line.text, delimiter) for line in lines[:_SAMPLED_LINES]]
    # An empty last column is only a trailing delimiter if it is empty throughout.
    if all(line.text.rstrip().endswith(delimiter) for line in lines):
        return max(max(i for i, c in enumerate([".", *cells]) if c) for cells in head)
    return int(np.median([len(cells) for cells in head]))


def read_columns(
    path: FilePath,
    lines: Sequence[Line],
    delimiter: str,
    width: int,
    text: Collection[int] = (),
) -> ParsedColumns:
    """Convert lines to columns. One is text if it is among `text`, or mostly so."""
    sample = [
        row_cells(lines[at].text, delimiter, width)
        for at in evenly(len(lines), _SAMPLED_LINES)
    ]
    labels: dict[int, list[str]] = {
        column: []
        for column in range(width)
        if column in text
        or _is_text([row[column] for row in sample if row[column:]], width)
    }
    numeric = [column for column in range(width) if column not in labels]
    parsed = ParsedColumns(np.full((len(lines), width), np.nan), labels, {})
    # For each column, its first number with a per cent sign, and its first without.
    forms: dict[int, dict[bool, tuple[int, str]]] = {column: {} for column in numeric}
    marks: list[tuple[int, str]] = []
    for part in chunks(len(lines), width, _CHUNK_CELLS):
        quick = None if labels else _plain(lines[part], delimiter, width)
        shown = lines[part][: 32 if quick is not None else None]
        rows = [_cells(path, line, delimiter, width, labels) for line in shown]
        cells = [
            (line.number, row[c]) for line, row in zip(shown, rows) for c in numeric
        ]
        marks += _evidence(cells)
        for column, texts in labels.items():
            texts += [row[column] for row in rows]
        if quick is not None:
            parsed.values[part] = quick
            continue
        values = [loose_number(cell) if cell else np.nan for _, cell in cells]
        for at in (at for at, value in enumerate(values) if value is None):
            parsed.spoilt.setdefault(
                numeric[at % len(numeric)], _no_number(path, *cells[at])
            )
        for at, (line, cell) in enumerate(cells):
            if values[at] and values[at] == values[at]:
                forms[numeric[at % len(numeric)]].setdefault("%" in cell, (line, cell))
        parsed.values[part, numeric] = np.array(values, float).reshape(len(rows), -1)
    for column, both in forms.items():
        if len(both) == 2:
            line, cell = max(both.values())
            message = (
                f"{quoted(cell)} may be a share or a percentage, since only some cells "
                "of its column have a % sign. Write them all alike."
            )
            parsed.spoilt.setdefault(column, FileError(path, line, message))
    uses_decimal_comma(path, marks, delimiter)
    for column, texts in labels.items():
        meanings = {text: worded_number(text) for text in set(texts)}
        if None not in meanings.values():
            parsed.values[:, column] = [meanings[text] for text in texts]
    return parsed


def _is_text(cells: list[str], width: int) -> bool:
    """Test whether most cells are text. Marks for a gap, such as NA, do not count."""
    if width == 1 and None in map(worded_number, cells):
        return False
    kinds = [is_numeric(c) for c in cells if c and (value := loose_number(c)) == value]
    return 2 * sum(kinds) < len(kinds)


def _plain(lines: Sequence[Line], delimiter: str, width: int) -> Floats | None:
    """Parse quickly lines of numbers with one decimal mark and perhaps quotes."""
    text = "\n".join(line.text for line in lines)
    if delimiter == ";" and "." not in text:
        text = text.replace(",", ".")
    text = text.replace("NA", "nan")
    try:
        parsed = np.loadtxt(
            text.split("\n"),
            delimiter=delimiter.strip(" ") or None,
            comments=None,
            ndmin=2,
            quotechar='"',
        )
    except (ValueError, TypeError):
        return None
    return parsed if parsed.shape == (len(lines), width) else None


def _cells(
    path: FilePath, line: Line, delimiter: str, width: int, labels: Collection[int]
) -> list[str]:
    """Split a line, which may end early only where nothing but text would follow."""
    cells = row_cells(line.text, delimiter, width)
    if any(cells[width:]) or not all(
        values in labels for values in range(len(cells), width)
    ):
        raise FileError(
            path,
            line.number,
            f"it has {len(cells)} values where the table has {width} columns. Write "
            "one run per line, and nan for a missing value.",
        )
    return cells + [""] * (width - len(cells))


def _no_number(path: FilePath, line: int, cell: str) -> FileError:
    """Make the error for a cell that is not a number."""
    message = (
        f"{quoted(cell)} is not a number. If it marks a failed run, write nan or name "
        "it with --missing. Start a comment with #."
    )
    if cell == UNCALCULATED:
        message = (
            "a formula has no stored value, since the workbook has never been "
            "calculated. Open it in a spreadsheet program, and save it again."
        )
    return FileError(path, line, message)


def _evidence(cells: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Pick a few cells of each decimal mark."""
    return [
        column
        for mark in ".,"
        for column in [c for c in cells if mark in c[1]][:_SAMPLED_LINES]
    ]
