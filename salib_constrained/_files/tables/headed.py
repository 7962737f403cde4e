"""Tables whose header is sure: by the problem's names, or by counting the runs.

Below such a header, every line that is not blank, a comment or a row of units is a run.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ..._utils.labels import headings_of
from ..cells import DELIMITERS, SPACES, Line, is_numeric, loose_number, row_cells, split
from ..text import FileError, FilePath
from .columns import read_columns, usual_width
from .headers import are_units, rejoined, settle_commas
from .table import Table, line_numbers

MOST_TITLE_LINES = 60


@dataclass(frozen=True, eq=False)
class Header:
    """`delimiter` is None if the line does not tell that of the rows below it."""

    at: int
    cells: list[str]
    delimiter: str | None


def header_by_names(
    lines: list[Line], names: Sequence[str], delimiters: Sequence[str] = DELIMITERS
) -> Header | None:
    """The first line that has a heading for each name, which then takes its place.

    A comment counts too, as `numpy.savetxt` writes one, unless a plain line does.
    """
    example = []
    for at, line in _head(lines) if names else ():
        text = line.text.lstrip("# \t") if line.is_comment else line.text
        for delimiter in delimiters:
            cells = rejoined(split(text, delimiter, comments=False), names, delimiter)
            places = headings_of(cells, names)
            if (len(cells) > 1 or delimiter == SPACES) and all(places):
                for name, (column, *others) in zip(names, places):
                    cells[column] = cells[column] if others else name
                while not cells[-1]:
                    cells.pop()
                plain = not line.is_comment and len(cells) > 1
                example.append(Header(at, cells, delimiter if plain else None))
                break
    return next(
        (candidates for candidates in example if candidates.delimiter),
        example[-1] if example else None,
    )


def header_by_count(lines: list[Line], delimiter: str, rows: int) -> Header | None:
    """The line without a number that has just so many `rows` below it."""
    filled = [
        at for at, line in enumerate(lines) if not (line.is_blank or line.is_comment)
    ]
    above = [(at, split(lines[at].text, delimiter)) for at in filled[-rows - 2 : -rows]]
    if (
        len(above) == 2
        and len(above[0][1]) == len(above[1][1])
        and are_units(above[1][1])
    ):
        above = [(above[1][0], above[0][1])]
    if (
        not above
        or len(above[-1][1]) < 2
        or any(map(is_numeric, filter(None, above[-1][1])))
    ):
        return None
    at, cells = above[-1]
    first = row_cells(lines[filled[-rows]].text, delimiter, len(cells))
    if len(first) != len(cells) or _is_row_of_units(first):
        return None
    while cells and not cells[-1]:
        cells.pop()
    return Header(at, cells, delimiter)


def runs_below(
    lines: list[Line], header: Header, delimiter: str, numeric: Collection[int]
) -> list[Line]:
    """`numeric` are the columns that must hold numbers, in which a unit cannot pass."""

    def is_run(line: Line) -> bool:
        if not line.is_comment:
            return not line.is_blank
        # An id such as #4 is no comment. A run that is commented out starts otherwise.
        width = len(header.cells)
        whole = len(row_cells(line.text, delimiter, width)) >= width
        starts_with_id = re.match(r'\s*"?#[^\s#]' if whole else r'\s*"?#\d', line.text)
        return 0 not in numeric and bool(starts_with_id)

    runs = [line for line in lines[header.at + 1 :] if is_run(line)]
    if runs and _is_row_of_units(split(runs[0].text, delimiter)):
        return runs[1:]
    return runs


def _is_row_of_units(cells: list[str]) -> bool:
    """The unit of a pure number may be 1."""
    others = [cell for cell in cells if cell not in ("", "1")]
    worded = bool(others) and all(loose_number(cell) is None for cell in others)
    return worded and are_units(cells)


def _head(lines: list[Line]) -> Iterator[tuple[int, Line]]:
    filled = 0
    for at, line in enumerate(lines):
        filled += not (line.is_blank or line.is_comment)
        if filled > MOST_TITLE_LINES:
            return
        yield at, line


def headed_table(
    path: FilePath,
    lines: list[Line],
    header: Header,
    delimiter: str,
    given: bool,
    names: Sequence[str],
    levels: Collection[str],
) -> Table:
    cells = header.cells
    numeric = [
        at for at, cell in enumerate(cells) if cell in names and cell not in levels
    ]
    runs = runs_below(lines, header, delimiter, numeric)
    if not runs:
        raise FileError(
            path, lines[header.at].number, "there are no runs below this header."
        )
    if delimiter == "," and len(cells) == 1 and not given:
        delimiter = settle_commas(path, [lines[header.at]], runs, names)
    if usual_width(runs, delimiter) == len(cells) + 1 and _counts_rows(runs, delimiter):
        cells = ["", *cells]  # R leaves out the heading of its row names.
    text = [at for at, cell in enumerate(cells) if cell in levels]
    parsed = read_columns(path, runs, delimiter, len(cells), text)
    table = Table(
        path,
        parsed.values,
        cells,
        line_numbers(runs),
        parsed.labels,
        spoilt=parsed.spoilt,
    )
    table.check(at for at, cell in enumerate(cells) if cell in names)
    return table


def _counts_rows(runs: list[Line], delimiter: str) -> bool:
    """Whether the lines start with distinct labels or whole numbers."""
    firsts = [split(line.text, delimiter)[0] for line in runs]
    return len(set(firsts)) == len(firsts) and not any(
        (loose_number(e) or 0) % 1 for e in firsts
    )
