"""Tables whose headings the problem does not know. They start where the numbers do."""

import re
from collections.abc import Collection, Sequence
from itertools import islice, zip_longest

import numpy as np

from ..cells import Line, is_numeric, loose_number, split, worded_number
from ..text import FileError, FilePath
from .columns import read_columns, usual_width
from .headed import MOST_TITLE_LINES
from .headers import (
    are_units,
    is_default_header,
    nearest_header,
    settle_commas,
)
from .table import Table, consecutive, line_numbers


def bare_table(
    path: FilePath,
    lines: list[Line],
    delimiter: str,
    given: bool,
    names: Sequence[str],
    rows: int | None,
    levels: Collection[str],
) -> tuple[Table, int]:
    """The table, and the index of the line with which its runs start."""
    start = _first_data(lines, delimiter, levels)
    if start is None:
        raise FileError(path, None, "it holds no numbers.")
    runs = [
        e
        for e in lines[start:]
        if not e.is_blank and ("#" not in e.text or not e.is_comment)
    ]
    if delimiter == "," and not given:
        delimiter = settle_commas(path, lines[:start], runs, names)
    width, header = usual_width(runs, delimiter), None
    if len(runs) - 1 == rows and _heads_with_numbers(runs, delimiter, width):
        header = split(runs[0].text, delimiter)[:width] if width > 1 else None
        runs = runs[1:]
    heading = read_columns(path, runs, delimiter, width)
    values = heading.values
    numbered = 0 in heading.labels or consecutive(heading.values[:, 0])
    header = header or nearest_header(
        path, lines[:start], delimiter, width, names, numbered
    )
    in_one_line = values.shape == (1, rows) and not (heading.labels or heading.spoilt)
    if header is None and in_one_line:
        return Table(path, values.T, None, np.full(values.size, runs[0].number)), start
    numbers = line_numbers(runs)
    return Table(
        path, values, header, numbers, heading.labels, spoilt=heading.spoilt
    ), start


def _first_data(
    lines: list[Line], delimiter: str, levels: Collection[str]
) -> int | None:
    """Where the numbers start. A row with labels counts if the next are like it."""
    filled = (
        (at, split(line.text, delimiter))
        for at, line in enumerate(lines)
        if not line.is_blank and not line.is_comment
    )
    head = list(islice(filled, MOST_TITLE_LINES))
    rows = [cells for _, cells in head]
    for place, (at, cells) in enumerate(head):
        above, later = rows[:place], rows[place + 1 :]
        alike = later and all(_alike(parsed, cells) for parsed in later[:3])
        # A first row with one spoilt number must be refused, not taken for a header.
        spoilt = all(re.search(r"\d", cell) for cell in cells if cell)
        spoilt = spoilt and bool(later) and len(later[0]) == len(cells)
        headed = above and _is_header(above[-1], len(cells)) and not are_units(cells)
        is_data = grade(cells, levels) + bool(alike or spoilt or headed) >= 2
        # A title may hold a setting's names and values, above the real header.
        in_title = len(above) > 1 and later[1:] and _is_header(later[0], len(later[1]))
        if is_data and not in_title and not is_default_header(cells, later):
            return at
    return None


def _is_value(cell: str) -> bool:
    return is_numeric(cell) or worded_number(cell) is not None


def _alike(first: list[str], second: list[str]) -> bool:
    """Whether two rows have numbers in the same columns, as far as both are filled."""
    pairs = zip_longest(first, second, fillvalue="")
    shared = [_is_value(a) == _is_value(b) for a, b in pairs if a and b]
    return all(shared) and 2 * len(shared) > sum(map(bool, first))


def _is_header(cells: list[str], width: int) -> bool:
    """Whether these are distinct words, one for each of several columns."""
    words = [cell for cell in cells if cell and not _is_value(cell)]
    return len(cells) == width > 1 and len(set(words)) >= max(width - (not cells[0]), 2)


def grade(cells: list[str], levels: Collection[str]) -> int:
    """2 for a row of numbers, 1 for numbers beside labels."""
    kinds = [_is_value(cell) or cell.lower() in levels for cell in cells if cell]
    return any(kinds) + (any(kinds) and all(kinds))


def _heads_with_numbers(lines: list[Line], delimiter: str, width: int) -> bool:
    """Whether the one line too many is a header, although it reads as numbers."""
    head, *rest = (split(line.text, delimiter)[:width] for line in lines[:64])
    if width == 1:
        # pandas calls a Series 0, and writes every float with a point.
        floats = all(row[0].strip("-0123456789") for row in rest[:8])
        return (head == ["0"] and floats) or head[0].lower() in ("failed", "crashed")
    skip = not head[0]  # The corner above an index.
    return _is_axis([row[skip:] for row in (head, *rest) if len(row) == width])


def _is_axis(rows: list[list[str]]) -> bool:
    """Whether the first row holds times: it rises, and in a way that no run does."""
    steps = np.diff(np.array([[loose_number(c) for c in row] for row in rows], float))
    rising = np.asarray((steps > 0).all(axis=1))
    if not steps.size or not rising[0]:
        return False
    even = np.ptp(steps, axis=1) <= 0.01 * steps.max(axis=1)
    alone_even = even[0] and not even[1:].any()
    alone_rising = not rising[1:].any()
    digits = [max(map(_significant_digits, row)) for row in rows]
    rounder = digits[0] < np.median(digits[1:]) - 1
    return bool(rounder or (steps.shape[1] > 1 and (alone_even or alone_rising)))


def _significant_digits(cell: str) -> int:
    return len(re.sub(r"[eE].*|\D", "", cell).strip("0"))
