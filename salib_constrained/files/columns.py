"""The lines of a table to numbers, a bounded chunk at a time."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, chunks
from .._messages import quoted
from .cells import Line, is_numeric, loose_number, split, uses_decimal_comma
from .text import FileError, FilePath

_FIRST_LINES, _CHUNK_CELLS = 512, 2**16


def read_columns(
    path: FilePath, lines: Sequence[Line], delimiter: str
) -> tuple[Floats, dict[int, list[str]]]:
    """The numbers, and the cells of the columns that hold labels instead."""
    head = [split(line.text, delimiter) for line in lines[:_FIRST_LINES]]
    # An empty last column is only a trailing delimiter if it is empty throughout.
    ends = (line.text.rstrip().endswith(delimiter) for line in lines)
    width = int(np.median([len(cells) for cells in head]))
    if all(ends):
        width = max(max(i for i, c in enumerate([".", *cells]) if c) for cells in head)
    labels: dict[int, list[str]] = {
        column: []
        for column in range(width if width > 1 else 0)
        if (cells := [row[column] for row in head if row[column:] and row[column]])
        and not any(
            is_numeric(cell) and loose_number(cell) == loose_number(cell)
            for cell in cells
        )
        and not all(map(is_numeric, cells))
    }
    numeric = [column for column in range(width) if column not in labels]
    values = np.full((len(lines), width), np.nan)
    marks: list[tuple[int, str]] = []
    for part in chunks(len(lines), width, _CHUNK_CELLS):
        found = None if labels else _plain(lines[part], delimiter, width)
        shown = lines[part][: 32 if found is not None else None]
        rows = [_cells(path, line, delimiter, width) for line in shown]
        cells_by_line = [
            (line.number, row[column])
            for line, row in zip(shown, rows)
            for column in numeric
        ]
        marks += _evidence(cells_by_line)
        if found is None:
            found = np.reshape(
                [_number(path, *each) for each in cells_by_line], (len(rows), -1)
            )
        values[part, numeric] = found
        for column, texts in labels.items():
            texts += [row[column] for row in rows]
    uses_decimal_comma(path, marks, delimiter)
    return values, labels


def _plain(lines: Sequence[Line], delimiter: str, width: int) -> Floats | None:
    """The quick way, for numbers with one decimal mark and perhaps quotes."""
    text = "\n".join(line.text for line in lines)
    if delimiter == ";" and "." not in text:
        text = text.replace(",", ".")
    text = text.replace("NA", "nan")
    try:
        found = np.loadtxt(
            text.split("\n"),
            delimiter=delimiter.strip(" ") or None,
            comments=None,
            ndmin=2,
            quotechar='"',
        )
    except (ValueError, TypeError):
        return None
    return found if found.shape == (len(lines), width) else None


def _cells(path: FilePath, line: Line, delimiter: str, width: int) -> list[str]:
    cells = split(line.text, delimiter)
    if len(cells) < width or any(cells[width:]):
        raise FileError(
            path,
            line.number,
            f"it has {len(cells)} values where most lines have {width}. Write one run "
            "a line, and nan for a missing value.",
        )
    return cells


def _number(path: FilePath, line: int, cell: str) -> float:
    value = loose_number(cell) if cell else np.nan
    if value is None:
        raise FileError(
            path,
            line,
            f"{quoted(cell)} is not a number. Write nan for a failed run, and start a "
            "comment with #.",
        )
    return value


def _evidence(cells: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """A few cells of each decimal mark."""
    return [
        each
        for mark in ".,"
        for each in [c for c in cells if mark in c[1]][:_FIRST_LINES]
    ]
