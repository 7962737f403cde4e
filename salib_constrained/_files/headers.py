"""The search for a table's header, and the reading of the rows below it.

Below such a header, every line that is not blank, a comment or a row of units is a run.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np

from .._utils.labels import headings_of
from .._utils.messages import quoted
from .table import Table, consecutive, line_numbers, read_columns, usual_width
from .text import (
    DELIMITERS,
    SPACES,
    FileError,
    FilePath,
    Line,
    is_numeric,
    loose_number,
    row_cells,
    split,
    worded_number,
)

_UNIT = re.compile(
    r"[-1%]?|[\[({].*[\])}]|.*[/^\u00b0\u00b2\u00b3*].*|units?|"
    r"[kMGcdmnu\u00b5\u03bc]?(m[23]?|g|s|[lL]|Pa|W|Wh|J|N|V|Hz|mol|t|bar|K)|"
    r"h|d|a|yr|days?|years?|min|ha|ppm|psi|ft|in|deg[CF]?|rad|USD|EUR"
)


def are_units(cells: list[str]) -> bool:
    """Test whether at least half of the cells look like units."""
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def is_unnamed(header: Sequence[str], names: Sequence[str]) -> bool:
    """Test whether the headings only count the columns, as R's and pandas' do."""
    stem = re.match(r"(V|X|Var|column_|Column|col)?[01]$", header[0])
    if not stem or set(header) & set(names):
        return False
    start = int(header[0][-1])
    counted = [f"{stem[1] or ''}{start + i}" for i in range(len(header))]
    known = {name.lower() for name in names}
    return list(header) == counted and not known & {parsed.lower() for parsed in header}


def is_default_header(cells: list[str], later: list[list[str]]) -> bool:
    """Test for the header 0, 1, 2 of pandas, which writes floats with a point."""
    if len(cells) < 2:
        return False
    indexed = cells[0] == ""
    if cells[indexed:] != [str(i) for i in range(len(cells) - indexed)]:
        return False
    return indexed or all(re.search("[.,e]", c) for row in later for c in row if c)


def nearest_header(
    path: FilePath,
    above: list[Line],
    delimiter: str,
    width: int,
    names: Sequence[str],
    numbered: bool,
) -> list[str] | None:
    """Find the nearest line with a heading for each column, that is not of units.

    If the rows are `numbered`, their numbers may have no heading.
    """
    nearest, partial, units = None, None, False
    for line in reversed([e for e in above if not e.is_blank and not e.is_comment]):
        cells = rejoined(split(line.text, delimiter, comments=False), names, delimiter)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if numbered and len(cells) == width - 1 and (width > 2 or '"' in line.text):
            cells = ["", *cells]
        if len(cells) == width:
            worded = any(loose_number(cell) is None for cell in cells if cell)
            under_names = units and all(cells[1:]) and worded
            nearest = cells if nearest is None or under_names else nearest
            units = nearest is cells and not under_names and are_units(cells)
        elif sum(map(bool, headings_of(cells, names))) > 1:
            partial = line
    if partial and not nearest:
        message = f"its headings do not match the {width} columns below them."
        raise FileError(path, partial.number, message)
    return nearest


def rejoined(cells: list[str], names: Sequence[str], delimiter: str) -> list[str]:
    """Put names with spaces together again after a split at spaces."""
    if delimiter != SPACES:
        return cells
    text = "\0" + "\0".join(cells) + "\0"
    # A unit.
    text = re.sub(r"\0(?=[(\[][^\0]*[)\]]\0)", " ", text[1:]).join(["\0", ""])
    for name in sorted((n for n in names if " " in n), key=len, reverse=True):
        text = text.replace("\0" + "\0".join(name.split()) + "\0", f"\0{name}\0")
    return text[1:-1].split("\0")


def settle_commas(
    path: FilePath, above: list[Line], filled: list[Line], names: Sequence[str]
) -> str:
    """Tell one column with decimal commas from two columns of whole numbers."""
    texts = [line.text.strip() for line in filled]
    if not all(loose_number(text) is not None for text in texts):
        return ","
    titles = [line.text for line in above if not line.is_blank and not line.is_comment]
    if len(split(titles[-1], ",")) == 2 if titles else len(names) == 2:
        return ","
    # A second column would have no leading zeros, exponents or gaps.
    whole = re.compile(r"[-+]?[0-9]+,(0|[1-9][0-9]{0,8})")
    if titles or not all(map(whole.fullmatch, texts)):
        return ";"
    raise FileError(
        path,
        filled[0].number,
        f"{quoted(texts[0])} may be one number or two. Pass --delimiter ';' for "
        "decimal commas, or --delimiter ',' for two columns.",
    )


MOST_TITLE_LINES = 60


@dataclass(frozen=True, eq=False)
class Header:
    """`delimiter` is None if the line does not tell that of the rows below it."""

    at: int
    cells: list[str]
    delimiter: str | None
    may_have_units: bool = True


def header_by_names(
    lines: list[Line], names: Sequence[str], delimiters: Sequence[str] = DELIMITERS
) -> Header | None:
    """Find the first line with a heading for each name, which then replaces it.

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
    """Find the line without a number that has just so many `rows` below it."""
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
    """List the lines of runs below a header, without a row of units.

    `numeric` are the columns that must hold numbers, in which a unit cannot pass.
    """

    def is_run(line: Line) -> bool:
        if not line.is_comment:
            return not line.is_blank
        # An id such as #4 is no comment. A run that is commented out starts otherwise.
        width = len(header.cells)
        whole = len(row_cells(line.text, delimiter, width)) >= width
        starts_with_id = re.match(r'\s*"?#[^\s#]' if whole else r'\s*"?#\d', line.text)
        return 0 not in numeric and bool(starts_with_id)

    runs = [line for line in lines[header.at + 1 :] if is_run(line)]
    if (
        runs
        and header.may_have_units
        and _is_row_of_units(split(runs[0].text, delimiter))
    ):
        return runs[1:]
    return runs


def _is_row_of_units(cells: list[str]) -> bool:
    """Test whether cells are units. The unit of a pure number may be 1."""
    others = [cell for cell in cells if cell not in ("", "1")]
    worded = bool(others) and all(loose_number(cell) is None for cell in others)
    return worded and are_units(cells)


def _head(lines: list[Line]) -> Iterator[tuple[int, Line]]:
    """Yield the first lines, among which the header may be, with their indices."""
    filled = 0
    for at, line in enumerate(lines):
        filled += not (line.is_blank or line.is_comment)
        if filled > MOST_TITLE_LINES:
            return
        yield at, line


def table_in(
    path: FilePath,
    lines: list[Line],
    header: Header | None,
    delimiter: str,
    given: bool,
    names: Sequence[str],
    rows: int | None,
    levels: Mapping[str, Collection[str]],
) -> tuple[Table, int]:
    """Find the header and read the runs. Also return the index of their first line.

    The search takes the surest evidence first: a `header` that holds the names; then a
    line with the expected number of `rows` below it; and else the lines above the first
    numbers. `given` says whether the user chose the delimiter.
    """
    header = header or (header_by_count(lines, delimiter, rows) if rows else None)
    cells = header.cells if header else []
    if header:
        start, above = header.at + 1, [lines[header.at]]
        numeric = [at for at, e in enumerate(cells) if e in names and e not in levels]
        if not (runs := runs_below(lines, header, delimiter, numeric)):
            raise FileError(
                path, above[0].number, "there are no runs below this header."
            )
    else:
        start = _first_data(path, lines, delimiter, level_words(levels))
        above, runs = lines[:start], [e for e in lines[start:] if not _is_remark(e)]
    if delimiter == "," and len(cells) <= 1 and not given:
        delimiter = settle_commas(path, above, runs, names)
    width = usual_width(runs, delimiter)
    if header:
        if width == len(cells) + 1 and _counts_rows(runs, delimiter):
            cells = ["", *cells]  # R leaves out the heading of its row names.
        width = len(cells)
    elif len(runs) - 1 == rows and _heads_with_numbers(runs, delimiter, width):
        cells, runs = split(runs[0].text, delimiter)[:width] * (width > 1), runs[1:]
    text = [at for at, cell in enumerate(cells) if header and cell in levels]
    parsed, numbers = (
        read_columns(path, runs, delimiter, width, text),
        line_numbers(runs),
    )
    if not cells:
        numbered = 0 in parsed.labels or consecutive(parsed.values[:, 0])
        cells = nearest_header(path, above, delimiter, width, names, numbered) or []
    if parsed.values.shape == (1, rows) and not (
        cells or parsed.labels or parsed.spoilt
    ):
        return Table(path, parsed.values.T, None, numbers.repeat(width)), start
    table = Table(
        path, parsed.values, cells or None, numbers, parsed.labels, spoilt=parsed.spoilt
    )
    table.check(at for at, cell in enumerate(cells) if header and cell in names)
    return table, start


def level_words(levels: Mapping[str, Collection[str]]) -> set[str]:
    """Collect the labels of all categories, in lower case."""
    return {label.lower() for labels in levels.values() for label in labels}


def _is_remark(line: Line) -> bool:
    """Test for a blank line or a comment. The test for a # is only for speed."""
    return line.is_blank or ("#" in line.text and line.is_comment)


def _counts_rows(runs: list[Line], delimiter: str) -> bool:
    """Test whether the lines start with distinct labels or whole numbers."""
    firsts = [split(line.text, delimiter)[0] for line in runs]
    return len(set(firsts)) == len(firsts) and not any(
        (loose_number(e) or 0) % 1 for e in firsts
    )


def _first_data(
    path: FilePath, lines: list[Line], delimiter: str, levels: Collection[str]
) -> int:
    """Find where the numbers start. A row with labels counts if the next match it."""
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
    raise FileError(path, None, "it holds no numbers.")


def _is_value(cell: str) -> bool:
    return is_numeric(cell) or worded_number(cell) is not None


def _alike(first: list[str], second: list[str]) -> bool:
    """Test whether two rows have numbers in the same columns, where both are filled."""
    pairs = zip_longest(first, second, fillvalue="")
    shared = [_is_value(a) == _is_value(b) for a, b in pairs if a and b]
    return all(shared) and 2 * len(shared) > sum(map(bool, first))


def _is_header(cells: list[str], width: int) -> bool:
    """Test whether these are distinct words, one for each of several columns."""
    words = [cell for cell in cells if cell and not _is_value(cell)]
    return len(cells) == width > 1 and len(set(words)) >= max(width - (not cells[0]), 2)


def grade(cells: list[str], levels: Collection[str]) -> int:
    """Score a row as data: 2 for numbers, and 1 for numbers beside labels."""
    kinds = [_is_value(cell) or cell.lower() in levels for cell in cells if cell]
    return any(kinds) + (any(kinds) and all(kinds))


def _heads_with_numbers(lines: list[Line], delimiter: str, width: int) -> bool:
    """Test whether the one line too many is a header, although it is numeric."""
    head, *rest = (split(line.text, delimiter)[:width] for line in lines[:64])
    if width == 1:
        # pandas calls a Series 0, and writes every float with a point.
        floats = all(row[0].strip("-0123456789") for row in rest[:8])
        return (head == ["0"] and floats) or head[0].lower() in ("failed", "crashed")
    skip = not head[0]  # The corner above an index.
    return _is_axis([row[skip:] for row in (head, *rest) if len(row) == width])


def _is_axis(rows: list[list[str]]) -> bool:
    """Test whether the first row holds times: it rises in a way that no run does."""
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
