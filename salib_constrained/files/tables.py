"""X and Y files. A row is never dropped or shifted in silence."""

import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from types import MappingProxyType

import numpy as np

from .._arrays import Floats, Ints
from .._messages import quoted
from .._tables import numbers, positions
from .cells import (
    DELIMITERS,
    SPACES,
    Line,
    find_delimiter,
    is_numeric,
    loose_number,
    numbered_lines,
    split,
)
from .columns import read_columns, usual_width
from .headed import (
    MOST_TITLE_LINES,
    Header,
    header_by_count,
    header_by_names,
    runs_below,
)
from .headers import is_default_header, is_unnamed, nearest_header
from .text import FileError, FilePath, decode, read_bytes

_NPY = b"\x93NUMPY"
_INDEX_HEADINGS = ("", "unnamed: 0", "index")
_RUN_HEADING = re.compile(
    r"((run|sample|case|sim|simulation|trial|job|row|iter|iteration|exp|experiment|"
    r"realization|realisation|date)[ _.-]?)?(id|no|nr|num|number|idx|index|#)?\.?",
    re.IGNORECASE,
)
_REMARK_HEADING = re.compile(r"comment|remark|note|status|^$", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|min|max|std|stdev|sd):?",
    re.IGNORECASE,
)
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
        counts = _counts(values) and (
            values.min() in (0, 1) or len(values) >= _SURELY_COUNTED
        )
        return (
            not self.outputs_only
            and self.values.shape[1] > 1
            and (column in self.labels or counts or (named and whole) or empty)
        )

    def check(self, columns: Iterable[int]) -> None:
        """Raise if one of these columns, which are needed, has a cell that is no
        number."""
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


def _counts(values: Floats) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    ordered = np.sort(values)
    return bool(
        np.isfinite(values).all()
        and ordered[0] % 1 == 0
        and (np.diff(ordered) == 1).all()
    )


def read_table(
    path: FilePath,
    delimiter: str | None = None,
    *,
    names: Sequence[str] = (),
    rows: int | None = None,
    encoding: str | None = None,
    levels: Mapping[str, Collection[str]] = MappingProxyType({}),
) -> Table:
    """Read numbers under an optional title and header.

    The header is the line that holds the `names`, if one does. `rows`, the expected
    count, settles whether blank lines are spacing or runs without a result. The inputs
    that have `levels` hold text.
    """
    content = read_bytes(path)
    if content.startswith(_NPY):
        return _from_npy(path, content)
    lines, hint = numbered_lines(decode(content, path, encoding, names))
    # SALib's default, a space, says nothing about the file.
    given = hint or (None if delimiter == SPACES else delimiter)
    words = {each.lower() for own in levels.values() for each in own}
    header = header_by_names(lines, names, [*filter(None, [given]), *DELIMITERS])
    delimiter = header.delimiter if header else None
    if not delimiter:
        delimiter = find_delimiter(lines, partial(_grade, levels=words), given or "")
        if given and (delimiter == "," or any(given in e.text for e in lines[-9:])):
            delimiter = given
    header = header or (header_by_count(lines, delimiter, rows) if rows else None)
    if header:
        table = _headed(path, lines, header, delimiter, bool(given), names, levels)
        start = header.at + 1
    else:
        table, start = _bare(path, lines, delimiter, bool(given), names, rows, words)
        table.check(table.spoilt)
    _refuse_summaries(table, names)
    if rows is not None and len(table.values) < rows:
        while start and lines[start - 1].is_blank:
            start -= 1
        table = _with_gaps(
            table, [line for line in lines[start:] if line.is_blank], rows
        )
    return _without_index(table, names)


def _refuse_summaries(table: Table, names: Sequence[str]) -> None:
    """A spreadsheet's last rows may be statistics of the runs, labelled as such."""
    for column, cells in table.labels.items():
        if table.header and table.header[column] in names:
            continue
        marked = [bool(_SUMMARY.fullmatch(cell.strip())) for cell in cells]
        if any(marked) and (first := marked.index(True)) and all(marked[first:]):
            raise table.error(
                first,
                f"the row {quoted(cells[first])} looks like a summary of the runs. "
                "Delete it, or give it another label if it is a run.",
            )


def _headed(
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
        at for at, each in enumerate(cells) if each in names and each not in levels
    ]
    runs = runs_below(lines, header, delimiter, numeric)
    if not runs:
        raise FileError(
            path, lines[header.at].number, "there are no runs below this header."
        )
    if delimiter == "," and len(cells) == 1 and not given:
        delimiter = _settle_commas(path, [lines[header.at]], runs, names)
    if usual_width(runs, delimiter) == len(cells) + 1 and _counts_rows(runs, delimiter):
        cells = ["", *cells]  # R leaves out the heading of its row names.
    text = [at for at, each in enumerate(cells) if each in levels]
    found = read_columns(path, runs, delimiter, len(cells), text)
    table = Table(
        path, found.values, cells, _numbers_of(runs), found.labels, spoilt=found.spoilt
    )
    table.check(at for at, each in enumerate(cells) if each in names or not names)
    return table


def _counts_rows(runs: list[Line], delimiter: str) -> bool:
    """Whether the lines start with distinct labels or whole numbers."""
    firsts = [split(line.text, delimiter)[0] for line in runs]
    return len(set(firsts)) == len(firsts) and not any(
        (loose_number(e) or 0) % 1 for e in firsts
    )


def _numbers_of(lines: list[Line]) -> Ints:
    return np.array([line.number for line in lines])


def _bare(
    path: FilePath,
    lines: list[Line],
    delimiter: str,
    given: bool,
    names: Sequence[str],
    rows: int | None,
    levels: Collection[str],
) -> tuple[Table, int]:
    """A table without known headings, which starts where the numbers do; and that
    line."""
    start = _first_data(lines, delimiter, levels)
    if start is None:
        raise FileError(path, None, "it holds no numbers.")
    runs = [
        e
        for e in lines[start:]
        if not e.is_blank and ("#" not in e.text or not e.is_comment)
    ]
    if delimiter == "," and not given:
        delimiter = _settle_commas(path, lines[:start], runs, names)
    width, header = usual_width(runs, delimiter), None
    if len(runs) - 1 == rows and _heads_with_numbers(runs, delimiter, width):
        header, runs = (
            split(runs[0].text, delimiter)[:width] if width > 1 else None,
            runs[1:],
        )
    found = read_columns(path, runs, delimiter, width)
    values, numbered = found.values, 0 in found.labels or _counts(found.values[:, 0])
    header = header or nearest_header(
        path, lines[:start], delimiter, width, names, numbered
    )
    if (
        header is None
        and values.shape == (1, rows)
        and not found.labels
        and not found.spoilt
    ):
        return Table(path, values.T, None, np.full(values.size, runs[0].number)), start
    return Table(
        path, values, header, _numbers_of(runs), found.labels, spoilt=found.spoilt
    ), start


def _heads_with_numbers(lines: list[Line], delimiter: str, width: int) -> bool:
    """Whether the one line too many is a header of times, or pandas' name for a Series.

    It must differ from the runs below: rise where they do not, rise evenly, or be
    rounder.
    """
    head, *rest = (split(each.text, delimiter)[:width] for each in lines[:64])
    if width == 1:
        return head == ["0"] and all(row[0].strip("-0123456789") for row in rest[:8])
    skip = not head[0]  # The corner above an index.
    cells = [row[skip:] for row in (head, *rest) if len(row) == width]
    steps = np.diff(np.array([[loose_number(c) for c in row] for row in cells], float))
    if not steps.size or not (steps[0] > 0).all():
        return False
    even = np.ptp(steps, axis=1) <= 0.01 * steps.max(axis=1)
    digits = [
        max(len(re.sub(r"[eE].*|\D", "", c).strip("0")) for c in row) for row in cells
    ]
    alone = even[0] and not even[1:].any(), not (steps[1:] > 0).all(axis=1).any()
    rounder = digits[0] < np.median(digits[1:]) - 1
    return bool((steps.shape[1] > 1 and any(alone)) or rounder)


def _from_npy(path: FilePath, content: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
        header = list(array.dtype.names) if array.dtype.names else None
        array = np.column_stack([array[name] for name in header]) if header else array
        values = numbers(array, "it")
    except (ValueError, EOFError, MemoryError) as error:
        raise FileError(
            path, None, f"it is not a .npy file of numbers: {error}"
        ) from None
    if values.ndim not in (1, 2) or not values.size:
        raise FileError(path, None, f"its shape is {values.shape}. Save one row a run.")
    return Table(path, values.reshape(len(values), -1), header)


def _kinds(cells: list[str]) -> list[bool]:
    return [is_numeric(cell) for cell in cells if cell]


def _grade(cells: list[str], levels: Collection[str]) -> int:
    """2 for a row of numbers, 1 for numbers beside labels."""
    kinds = [is_numeric(cell) or cell.lower() in levels for cell in cells if cell]
    return any(kinds) + (any(kinds) and all(kinds))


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
    for place, (at, cells) in enumerate(head):
        later = [each for _, each in head[place + 1 :]]
        alike = later and all(_kinds(each) == _kinds(cells) for each in later[:3])
        # A first row with one spoilt number must be refused, not taken for a header.
        spoilt = all(re.search(r"\d", cell) for cell in cells if cell)
        spoilt = spoilt and bool(later) and len(later[0]) == len(cells)
        if _grade(cells, levels) + bool(alike or spoilt) >= 2 and not is_default_header(
            cells, later
        ):
            return at
    return None


def _settle_commas(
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


def _with_gaps(table: Table, blanks: list[Line], rows: int) -> Table:
    """Make blank lines rows of NaN, if exactly that gives the expected count."""
    assert table.lines is not None
    empty_cells = {line.number for line in blanks if line.text.strip(" ")}
    amid = {
        line.number for line in blanks if table.lines[0] < line.number < table.lines[-1]
    }
    for gaps in (empty_cells, empty_cells | amid):
        if len(table.lines) + len(gaps) == rows:
            lines = np.append(table.lines, sorted(gaps))
            values = np.pad(
                table.values, ((0, len(gaps)), (0, 0)), constant_values=np.nan
            )
            order, blank = np.argsort(lines), [""] * len(gaps)
            labels = {
                column: np.array(cells + blank, object)[order].tolist()
                for column, cells in table.labels.items()
            }
            return replace(
                table, values=values[order], lines=lines[order], labels=labels
            )
    if amid:
        raise FileError(
            table.path,
            min(amid),
            f"the line is blank, and the file has {len(table.lines)} rows where X has "
            f"{rows}. Write one line for every row of X, with nan for a failed run.",
        )
    return table


def _without_index(table: Table, names: Sequence[str]) -> Table:
    """Drop the index columns of pandas and R, and a spreadsheet's empty margin."""
    while table.header and len(table.header) > 1:
        heading = table.header[0]
        if heading.lower() not in _INDEX_HEADINGS or heading in names:
            break
        index = table.values[:, 0]
        if 0 not in table.labels and np.any(index % 1 > 0):
            break
        table = replace(
            table,
            values=table.values[:, 1:],
            header=table.header[1:],
            labels={at - 1: cells for at, cells in table.labels.items() if at},
            index=table.run_numbers(0),
            spoilt={at - 1: error for at, error in table.spoilt.items() if at},
        )
    if table.header and is_unnamed(table.header, names):
        return replace(table, header=None)
    return table
