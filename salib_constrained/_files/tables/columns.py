"""The lines of a table to numbers, a bounded chunk at a time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Floats, chunks, evenly
from ..._utils.messages import quoted
from ..cells import (
    Line,
    is_numeric,
    loose_number,
    row_cells,
    split,
    uses_decimal_comma,
    worded_number,
)
from ..spreadsheets import UNCALCULATED
from ..text import FileError, FilePath

_SAMPLED_LINES, _CHUNK_CELLS = 512, 2**16


@dataclass(frozen=True, eq=False)
class ParsedColumns:
    """The numbers of a table, and what is no number.

    `labels` has the cells of the columns that hold text. `spoilt` has, for a column of
    numbers, the error about its first cell that is none.
    """

    values: Floats
    labels: dict[int, list[str]]
    spoilt: dict[int, FileError]


def usual_width(lines: Sequence[Line], delimiter: str) -> int:
    """Of a table without a header."""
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
    """A column holds text if it is among `text`, or if most of its cells do."""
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
    """Marks for a gap, such as NA, count for neither side."""
    if width == 1 and None in map(worded_number, cells):
        return False
    kinds = [is_numeric(c) for c in cells if c and (value := loose_number(c)) == value]
    return 2 * sum(kinds) < len(kinds)


def _plain(lines: Sequence[Line], delimiter: str, width: int) -> Floats | None:
    """The quick way, for numbers with one decimal mark and perhaps quotes."""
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
    """A line may end early only where nothing but text would follow."""
    cells = row_cells(line.text, delimiter, width)
    if any(cells[width:]) or not all(
        values in labels for values in range(len(cells), width)
    ):
        raise FileError(
            path,
            line.number,
            f"it has {len(cells)} values where the table has {width} columns. Write "
            "one run a line, and nan for a missing value.",
        )
    return cells + [""] * (width - len(cells))


def _no_number(path: FilePath, line: int, cell: str) -> FileError:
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
    """A few cells of each decimal mark."""
    return [
        column
        for mark in ".,"
        for column in [c for c in cells if mark in c[1]][:_SAMPLED_LINES]
    ]
