"""Excel workbooks. A sheet is read as text with tabs, one line a row."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import islice
from typing import Any, BinaryIO

from .._utils.labels import headings_of
from .._utils.messages import listed, printable, quoted, warn

_HEAD_ROWS, _MOST_ROWS = 60, 2**20
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")  # Not in XML.
_EXTRA = 'install the extra, as in: pip install ".[excel]"'
# It stands for a formula whose value the workbook does not hold.
UNCALCULATED = "="
# It stands for a line break within a cell, so that a row stays one line.
LINE_BREAK = "\u2028"


def sheet_text(content: bytes, path: str, names: Sequence[str]) -> str:
    """The sheet whose headings hold the `names`, or else the first that has a number.

    Of those, a visible one comes before a hidden one.

    The message of a ValueError continues a sentence that names the file.
    """
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ValueError(f"it is a spreadsheet. Save it as CSV, or {_EXTRA}") from None
    text = io.StringIO()
    try:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state fewer rows than they write.
        sheets = sorted(book.worksheets, key=_is_hidden)
        heads = {sheet: list(islice(sheet.values, _HEAD_ROWS)) for sheet in sheets}
        named = [sheet for sheet, rows in heads.items() if _has_names(rows, names)]
        numeric = [sheet for sheet, rows in heads.items() if _has_numbers(rows)]
        chosen = [*named, *numeric, *sheets][0]
        rows = [[_text(cell) for cell in row] for row in chosen.values]
        if not all(map(all, rows)):
            _mark_formulas(rows, load_workbook(io.BytesIO(content), True)[chosen.title])
    except Exception:  # A damaged archive fails in many ways.
        message = "it is an archive, or a spreadsheet other than .xlsx. Save it as CSV."
        raise ValueError(message) from None
    if _is_hidden(chosen):
        warn(
            f"{quoted(path)} has its table on the hidden sheet {quoted(chosen.title)}. "
            "Check that it is the one you mean."
        )
    elif others := listed(quoted(e.title) for e in named[1:] if not _is_hidden(e)):
        warn(
            f"{quoted(path)} has the inputs on several sheets. {quoted(chosen.title)} "
            f"is read, and not {others}. For another, move it to the front."
        )
    width = max(map(len, rows), default=0)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def write_sheet(file: BinaryIO, rows: Iterable[Sequence[Any]], count: int) -> None:
    """A header and so many rows. Text stays text, even if it looks like a formula."""
    try:
        from openpyxl import Workbook
        from openpyxl.cell import WriteOnlyCell
    except ImportError:
        raise ValueError(
            f"A workbook cannot be written. Name a CSV file, or {_EXTRA}"
        ) from None
    if count >= _MOST_ROWS:
        raise ValueError(f"A workbook cannot hold {count:,} rows. Name a CSV file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("runs")

    def cell(value: Any) -> Any:
        if not isinstance(value, str | float):
            return value
        if isinstance(value, float) and not math.isfinite(value):
            return None
        text = value if isinstance(value, str) else repr(value).removesuffix(".0")
        made = WriteOnlyCell(sheet, _CONTROL.sub(lambda c: printable(c[0]), text))
        # Left to itself, openpyxl would also drop a number's last digit.
        made.data_type = "s" if isinstance(value, str) else "n"
        return made

    for row in rows:
        sheet.append([cell(value) for value in row])
    # If `file` failed under it, openpyxl would try to write again as it is collected.
    book.save(archive := io.BytesIO())
    file.write(archive.getbuffer())


def _mark_formulas(rows: list[list[str]], sheet: Any) -> None:
    """If none of them has a value. Otherwise a blank is what a formula has given."""
    sheet.reset_dimensions()
    formulas = [
        (row_values, at)
        for row_values, cells in zip(rows, sheet.iter_rows())
        for at, cell in enumerate(cells)
        if cell.data_type == "f"
    ]
    if not any(row_values[at] for row_values, at in formulas):
        for values, at in formulas:
            values[at] = UNCALCULATED


def _is_hidden(sheet: Any) -> bool:
    return bool(sheet.sheet_state != "visible")


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):  # With its days, it cannot pass for a time of day.
        return f"{cell.days} days {cell - timedelta(cell.days)}"
    return "" if cell is None else re.sub(r"\r\n?|\n", LINE_BREAK, str(cell))


def _has_names(rows: list[Any], names: Sequence[str]) -> bool:
    return bool(names) and any(
        all(headings_of([" ".join(_text(c).split()) for c in row], names))
        for row in rows
    )


def _has_numbers(rows: list[Any]) -> bool:
    return any(
        isinstance(cell, int | float | timedelta) for row in rows for cell in row
    )
