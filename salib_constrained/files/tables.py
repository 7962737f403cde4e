"""X and Y files. A row is never dropped or shifted in silence."""

import io
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from .._arrays import Floats, Ints
from .._messages import quoted
from .._tables import numbers, positions
from .cells import (
    SPACES,
    Line,
    find_delimiter,
    is_numeric,
    loose_number,
    numbered_lines,
    split,
)
from .columns import read_columns
from .headers import find_header, is_default_header, is_unnamed
from .text import FileError, FilePath, decode, read_bytes

_NPY = b"\x93NUMPY"
_INDEX_HEADINGS = ("", "unnamed: 0", "index")
_RUN_HEADING = re.compile(
    r"((run|sample|case|sim|simulation|trial|job|row|iter|iteration|exp|experiment|"
    r"realization|realisation)[ _.-]?)?(id|no|nr|num|number|idx|index|#)?\.?",
    re.IGNORECASE,
)
_MOST_TITLE_LINES = 60
# So many outputs are never consecutive whole numbers by chance.
_SURELY_COUNTED = 8


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers from a file, NaN for an empty cell, and the line of each row.

    `labels` has the cells of the columns that hold text, and `index` is pandas' index.
    """

    path: FilePath
    values: Floats
    header: list[str] | None = None
    lines: Ints | None = None
    labels: Mapping[int, list[str]] = field(default_factory=dict)
    index: Floats | None = None
    outputs_only: bool = False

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
        """Whether a column only identifies the runs."""
        values, heading = self.values[:, column], (self.header or {column: ""})[column]
        named = bool(heading and _RUN_HEADING.fullmatch(heading))
        whole = not np.any(np.nan_to_num(values, posinf=0.5, neginf=0.5) % 1)
        counts = _counts(values) and (
            values.min() in (0, 1) or len(values) >= _SURELY_COUNTED
        )
        return (
            not self.outputs_only
            and self.values.shape[1] > 1
            and (column in self.labels or counts or (named and whole))
        )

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
    levels: Collection[str] = (),
) -> Table:
    """Read numbers under an optional title and header.

    `names` are headings to look out for. `rows`, the expected count, settles whether
    blank lines are spacing or runs without a result. A cell that is one of the
    `levels` is data, like a number.
    """
    content = read_bytes(path)
    if content.startswith(_NPY):
        return _from_npy(path, content)
    lines, hint = numbered_lines(decode(content, path, encoding))
    # SALib's default, a space, says nothing about the file.
    given = hint or (None if delimiter == SPACES else delimiter)
    delimiter = find_delimiter(lines, partial(_grade, levels=levels), given or "")
    if given and (delimiter == "," or any(given in line.text for line in lines[-9:])):
        delimiter = given
    start = _first_data(lines, delimiter, levels)
    if start is None:
        raise FileError(path, None, "it holds no numbers.")
    body = [
        line for line in lines[start:] if "#" not in line.text or not line.is_comment
    ]
    filled = [line for line in body if not line.is_blank]
    if delimiter == "," and not given:
        delimiter = _settle_commas(path, lines[:start], filled, names)
    if rows is not None and len(filled) == rows + 1 and filled[0].text == "0":
        # The heading that pandas gives a Series without a name.
        filled = (
            filled[1:]
            if all(each.text.strip("-0123456789") for each in filled[1:9])
            else filled
        )
    values, labels = read_columns(path, filled, delimiter)
    if len(values) - 1 == rows and start == 0 and _is_axis(values):
        headings = split(filled[0].text, delimiter)[: values.shape[1]]
        places = np.array([line.number for line in filled[1:]])
        return _without_index(Table(path, values[1:], headings, places), names)
    numbered = 0 in labels or _counts(values[:, 0])
    header = find_header(
        path, lines[:start], delimiter, values.shape[1], names, numbered
    )
    if header is None and len(values) == 1 and values.shape[1] == rows and not labels:
        return Table(path, values.T, None, np.full(values.size, filled[0].number))
    table = Table(
        path, values, header, np.array([line.number for line in filled]), labels
    )
    if rows is not None and len(filled) < rows:
        while start and lines[start - 1].is_blank:
            start -= 1
        table = _with_gaps(
            table, [line for line in lines[start:] if line.is_blank], rows
        )
    return _without_index(table, names)


def _is_axis(values: Floats) -> bool:
    """Whether the first row heads the others with numbers, such as times."""
    steps = np.diff(values[:, np.isnan(values[0, 0]) * 1 :], axis=1)
    if steps.shape[1] < 2 or not (steps[0] > 0).all():
        return False
    even = np.ptp(steps, axis=1) <= 0.01 * steps.max(axis=1)
    return bool(
        (even[0] and not even[1:].any()) or not (steps[1:] > 0).all(axis=1).any()
    )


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
    kinds = [is_numeric(cell) or cell in levels for cell in cells if cell]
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
    head = list(islice(filled, _MOST_TITLE_LINES))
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
        )
    if table.header and is_unnamed(table.header, names):
        return replace(table, header=None)
    return table
