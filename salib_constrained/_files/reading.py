"""From a file to a table, without the rows and columns that hold no runs."""

import io
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile
from types import MappingProxyType

import numpy as np

from .._utils.messages import quoted
from .._utils.shapes import numbers
from .headers import (
    Header,
    grade,
    header_by_names,
    is_unnamed,
    level_words,
    table_in,
)
from .table import Table, Verbatim, consecutive
from .text import (
    DELIMITERS,
    SPACES,
    FileError,
    FilePath,
    Line,
    decode,
    find_delimiter,
    is_numeric,
    numbered_lines,
    read_bytes,
    split,
    tidied,
    unwrapped,
)

_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|variance|"
    r"sd|std|st(d|andard)?[. _]*dev(iation|\.[sp]|\.)?):?",
    re.IGNORECASE,
)
_MOST_TITLES, _LAST_ROWS = 4, 12
# A summary that is shown with few digits still comes this close to the exact one.
_ROUNDED = 0.02


def without_words(text: str, words: Collection[str]) -> str:
    """Replace each cell that is one of the `words` by nan."""
    for word in words:
        cell = rf'(?<![^\s,;|"]){re.escape(word)}(?![^\s,;|"])'
        text = re.sub(cell, "nan", text, flags=re.IGNORECASE)
    return text


def without_repeated_header(
    lines: list[Line], header: Header | None, delimiter: str
) -> list[Line]:
    """Drop the further headers and rows of units that joined files have brought."""
    filled = (line for line in lines if not (line.is_blank or line.is_comment))
    titles = list(
        takewhile(
            lambda line: not any(map(is_numeric, split(line.text, delimiter))),
            islice(filled, _MOST_TITLES + 1),
        )
    )
    if len(titles) > _MOST_TITLES:  # Those are runs of categories.
        titles = []
    titles += [lines[header.at]] if header else []
    texts = {title.text.strip() for title in titles}
    last = max((title.number for title in titles), default=0)
    return [e for e in lines if e.number <= last or e.text.strip() not in texts]


def refuse_summaries(
    table: Table, lines: list[Line], delimiter: str, names: Sequence[str]
) -> None:
    """Refuse a table whose last rows are statistics of the runs."""
    assert table.lines is not None
    count, header = len(table.values), table.header or []
    rows = range(max(count - _LAST_ROWS, 1), count)
    texts = {
        line.number: line.text
        for line in lines
        if line.number >= table.lines[rows.start - 1]
    }
    for row in rows:
        for column, cell in enumerate(split(texts[table.lines[row]], delimiter)):
            # A category may have such a level, and a label may be that of many runs.
            usual = cell in table.labels.get(column, [])[: rows.start]
            level = column in table.labels and bool(
                set(header[column : column + 1]) & set(names)
            )
            if _SUMMARY.fullmatch(cell) and not (usual or level):
                raise table.error(
                    row,
                    f"the row {quoted(cell)} looks like a summary of the runs. Delete "
                    "it, or give it another label if it is a run.",
                )
        if _sums_up(table.values[:row], table.values[row]):
            raise table.error(
                row,
                "the row holds the sums or the means of those above, and no run. "
                "Delete it.",
            )


def _sums_up(above: np.ndarray, row: np.ndarray) -> bool:
    """Test whether a row summarises those above it.

    A row of means must also lack a number, since a design's centre would not.
    """
    whole = np.isfinite(above).all(axis=0)
    varying = whole & np.isfinite(row) & (above != above[0]).any(axis=0)
    varying[0] &= not consecutive(above[:, 0])
    if varying.sum() < 2 or len(above) < _LAST_ROWS:
        return False
    unlabelled = whole[0] and np.isnan(row[0])
    above, row = above[:, varying], row[varying]
    with np.errstate(all="ignore"):
        slack = _ROUNDED * above.std(axis=0)
        sums, means = (
            np.abs(row - summary) <= slack
            for summary in (above.sum(axis=0), above.mean(axis=0))
        )
    return bool((sums.all() and not means.all()) or (means.all() and unlabelled))


_NPY = b"\x93NUMPY"
_INDEX_HEADINGS = ("", "unnamed: 0", "index")


def read_table(
    path: FilePath,
    delimiter: str | None = None,
    *,
    names: Sequence[str] = (),
    rows: int | None = None,
    encoding: str | None = None,
    levels: Mapping[str, Collection[str]] = MappingProxyType({}),
    missing: Collection[str] = (),
    any_header: bool = False,
    of_runs: bool = True,
) -> Table:
    """Read numbers under an optional title and header.

    The header is the line that holds the `names`, if one does. `rows`, the expected
    count, settles whether blank lines are spacing or runs without a result. The inputs
    that have `levels` hold text, and a word among the `missing` is a failed run. A
    header that only counts the columns is dropped, unless `any_header` will do. Only a
    table `of_runs` can have a row of units, or rows that summarise the others.
    """
    content = read_bytes(path)
    if content.startswith(_NPY):
        return _from_npy(path, content)
    text = unwrapped(decode(content, path, encoding, names, tidy=False))
    lines, hint = numbered_lines(without_words(tidied(text), missing))
    # SALib's default, a space, says nothing about the file.
    given = hint or (None if delimiter == SPACES else delimiter)
    words = level_words(levels)
    header = header_by_names(lines, names, [*filter(None, [given]), *DELIMITERS])
    delimiter = header.delimiter if header else None
    if not delimiter:
        delimiter = find_delimiter(lines, partial(grade, levels=words), given or "")
        if given and (delimiter == "," or any(given in e.text for e in lines[-9:])):
            delimiter = given
    if of_runs:
        lines = without_repeated_header(lines, header, delimiter)
    elif header:
        header = replace(header, may_have_units=False)
    table, start = table_in(
        path, lines, header, delimiter, bool(given), names, rows, levels
    )
    assert table.lines is not None
    if table.lines[0] < table.lines[-1] or len(table.lines) == 1:  # A line is a run.
        table = replace(table, source=Verbatim(text, delimiter, table.values.shape[1]))
    if of_runs:
        refuse_summaries(table, lines, delimiter, names)
    if rows is not None and len(table.values) < rows:
        while start and lines[start - 1].is_blank:
            start -= 1
        table = _with_gaps(
            table, [line for line in lines[start:] if line.is_blank], rows
        )
    table = _without_index(table, names)
    if not (names or any_header):  # Else the columns that are used are chosen later.
        table.check(c for c in table.spoilt if not table.numbers_the_rows(c))
    if table.header and is_unnamed(table.header, names) and not any_header:
        return replace(table, header=None)
    return table


def _from_npy(path: FilePath, content: bytes) -> Table:
    """Read a .npy file as a table."""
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
        raise FileError(
            path, None, f"its shape is {values.shape}. Save one row per run."
        )
    return Table(path, values.reshape(len(values), -1), header)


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
            order = np.argsort(lines)
            rows_or_gaps = np.where(order < len(table.lines), order, -1)
            return replace(table.take(rows_or_gaps), lines=lines[order])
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
            index_headings=(*table.index_headings, heading),
            spoilt={at - 1: error for at, error in table.spoilt.items() if at},
        )
    return table
