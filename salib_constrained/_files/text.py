"""Text files and Excel workbooks as lines, cells and numbers."""

import codecs
import csv
import io
import math
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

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
    """Convert to text the sheet with these `names`, or the first with a number.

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
    """Write a header and so many rows. Text stays text, even like a formula."""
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
    """Mark the cells with formulas, if none of them has a stored value."""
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
    """Convert a workbook's cell to one line of text."""
    if isinstance(cell, timedelta):  # With its days, it cannot pass for a time of day.
        return f"{cell.days} days {cell - timedelta(cell.days)}"
    return "" if cell is None else re.sub(r"\r\n?|\n", LINE_BREAK, str(cell))


def _has_names(rows: list[Any], names: Sequence[str]) -> bool:
    """Test whether some row has a heading for each of the names."""
    return bool(names) and any(
        all(headings_of([" ".join(_text(c).split()) for c in row], names))
        for row in rows
    )


def _has_numbers(rows: list[Any]) -> bool:
    return any(
        isinstance(cell, int | float | timedelta) for row in rows for cell in row
    )


FilePath: TypeAlias = str | Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP = b"PK\x03\x04"
_BINARY = {
    b"\xd0\xcf\x11\xe0": "an old Excel file",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 file",
}
_PLAIN_FORMS = str.maketrans(
    {
        "\ufeff": None,
        "\u200b": None,
        "\x1a": None,
        "\u00a0": " ",
        "\u202f": " ",
        LINE_BREAK: " ",
        "\u2212": "-",
        # Full-width forms, which lie this far above the plain ones.
        **{chr(0xFEE0 + ord(each)): each for each in "0123456789.+-"},
    }
)
_NOT_WESTERN = re.compile("[\x80-\U0010ffff]{4}|\xc3[\xa0-\xbf]")
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)
# A spreadsheet's error values, in any language.
_CELL_ERROR = re.compile(
    r"#[\u00a1\u00bf]?[^\Wa-z][^\sa-z]*[!?]|(?i:#n/?[avd])|Err:\d+"
)
_NOT_FINITE = {"inf": "inf", "+inf": "inf", "infinity": "inf", "+infinity": "inf"}
_NOT_FINITE |= {"-inf": "-inf", "-infinity": "-inf", "1.#inf": "inf", "-1.#inf": "-inf"}
_NOT_FINITE |= dict.fromkeys(
    [
        "nan",
        "+nan",
        "-nan",
        "-nan(ind)",
        "1.#qnan",
        "-1.#ind",
        "na",
        "n/a",
        "<na>",
        "null",
        "none",
        "missing",
        "failed",
        "crashed",
        "diverged",
    ],
    "nan",
)


class FileError(ValueError):
    """A message that starts with the file and, if one is to blame, the line."""

    def __init__(self, path: FilePath, line: int | None, message: str) -> None:
        self.line = line
        where = f", line {line}" if line else ""
        super().__init__(f"{printable(str(path))}{where}: {message}")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


def read_bytes(path: FilePath) -> bytes:
    """Read a file, or standard input for "-"."""
    return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()


def decode(
    content: bytes,
    path: FilePath,
    encoding: str | None = None,
    names: Sequence[str] = (),
    tidy: bool = True,
) -> str:
    """Decode text with plain line ends and, if `tidy`, without invisible marks.

    Of a workbook's sheets, the one with the `names` is taken.
    """
    if content.startswith(_ZIP):
        try:
            text = sheet_text(content, str(path), names)
        except ValueError as error:
            raise FileError(path, None, str(error)) from None
        return tidied(text) if tidy else text
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise FileError(path, None, f"it is {kind}, not text. Save it as CSV.")
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if not marked and not encoding and head.count(0) > len(head) // 4:
        marked = (
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    # Numbers read alike in every Windows code page; only names can differ.
    for name in (
        [marked or encoding] if marked or encoding else ["utf-8", "cp1252", "latin-1"]
    ):
        try:
            text = content.decode(str(name))
            break
        except UnicodeError:
            continue
        except LookupError:
            raise FileError(path, None, f"the encoding {name!r} is unknown.") from None
    else:
        raise FileError(path, None, f"it is not valid {name}. Save it as UTF-8.")
    if name in ("cp1252", "latin-1") and not encoding and _NOT_WESTERN.search(text):
        advice = "Save it as UTF-8, or name its encoding (--encoding)."
        warn(
            str(
                FileError(
                    path, None, f"read as Western text, it looks garbled. {advice}"
                )
            )
        )
    if "\0" in text:
        raise FileError(path, None, "it is binary, not text. Save it as CSV or .npy.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return tidied(text) if tidy else text.replace("\ufeff", "").replace("\x1a", "")


def tidied(text: str) -> str:
    """Remove invisible marks, and use plain spaces, signs and digits."""
    return text.replace("\x1a", "") if text.isascii() else text.translate(_PLAIN_FORMS)


def number(cell: str, decimal_comma: bool = False) -> float | None:
    """Parse a cell as a number, also with Fortran's exponents, or return None."""
    cell = cell.strip()
    if decimal_comma:
        cell = cell.replace(",", ".")
    if match := _NUMBER.fullmatch(cell):
        # Fortran drops the letter from an exponent of three digits.
        if match[3] and "." not in match[1]:
            return None
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    special = "nan" if _CELL_ERROR.fullmatch(cell) else _NOT_FINITE.get(cell.lower())
    return None if special is None else float(special)


SPACES = " "
DELIMITERS = (";", "\t", "|", ",", SPACES)
_QUOTED_OR_BARE = re.compile(
    r"""\"((?:[^"]|"")*)"(?=\s|$)|'([^']*)'(?=\s|$)|[\u201c\u201e]([^\u201c\u201d]*)[\u201c\u201d]|(\S+)"""
)
# An apostrophe that opens a cell, and never closes, keeps it from being a formula.
_GUARD = re.compile(r"""((?:^|[,;|\t])"?)'(?= *[-=+@])""")
_CLOSING = re.compile(r"[^\s,;|\"]' *([\s,;|]|$)")
_HASH = re.compile(r"""("[^"]*")|(?:^|(?<=\s))#[^\s,;|]*""")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eEdD][-+]?[0-9]+)?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[-+]?[0-9]{1,3}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:([.,])[0-9]+)?"
)
_UNREADABLE = re.compile(
    r"[-+]?\d{1,3}([.,']\d{3})+([.,]\d+)?|[-+]?[\d.,]+ ?%|\*{3,}|="
)
_PERCENT = re.compile(r"([-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)) ?%")
_OPEN_CELL = re.compile(r'(^|[,;\t|])"(?:[^"]|"")*$')
_CLOSED_CELL = re.compile(r'(?:[^"]|"")*"([,;\t|]|$)')
_QUOTED_LINE = re.compile(r'"((?:[^"]|"")*)"[,;]*')
_DURATION = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d*)?)")
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_SNIFFED_LINES, _LONGEST_CELL = 200, 100


@dataclass(frozen=True, slots=True)
class Line:
    number: int
    text: str

    @property
    def is_blank(self) -> bool:
        """Whether the line is empty, or is a spreadsheet's row of empty cells."""
        return not self.text.strip(' \t\f",;|')

    @property
    def is_comment(self) -> bool:
        start = self.text.lstrip()
        if start.startswith(("#", '"#')):
            # A spreadsheet's error value is a failed run, not a comment.
            return number(re.split(r"[\s,;|]", start)[0].strip('"')) is None
        return False


def unwrapped(text: str) -> str:
    """Restore a table that a spreadsheet has opened as one column, and saved.

    Each line is then one quoted cell, with a whole row in it.
    """
    last = text[-(2**16) :].strip().split("\n")[1:][-8:]
    rows = [_QUOTED_LINE.fullmatch(line) for line in last]
    inner = [row[1].replace('""', '"') for row in rows if row]
    if not rows or len(inner) < len(rows) or any(map(is_numeric, inner)):
        return text
    if not any(
        all(len(split(e, delimiter)) > 1 for e in inner) for delimiter in ",;\t"
    ):
        return text
    return "\n".join(
        row[1].replace('""', '"') if (row := _QUOTED_LINE.fullmatch(line)) else line
        for line in text.split("\n")
    )


def numbered_lines(text: str) -> tuple[list[Line], str | None]:
    """Number the lines, and find the delimiter that Excel's `sep=` line names."""
    lines = [Line(*numbered) for numbered in enumerate(text.split("\n"), 1)]
    lines = _rejoined(lines) if '"' in text else lines
    if hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0].text, re.IGNORECASE):
        return lines[1:], hint[1]
    return lines, None


def _rejoined(lines: list[Line]) -> list[Line]:
    """Join the lines of a quoted cell that holds line breaks, with spaces."""
    joined, at = [], 0
    while at < len(lines):
        line, at = lines[at], at + 1
        if (
            line.text.count('"') % 2
            and _OPEN_CELL.search(line.text)
            and not line.text.startswith("# ")
        ):
            later = range(at, min(at + _LONGEST_CELL, len(lines)))
            last = next((k for k in later if lines[k].text.count('"') % 2), None)
            if last is not None and _CLOSED_CELL.match(lines[last].text):
                text = " ".join(line.text for line in lines[at - 1 : last + 1])
                line, at = Line(line.number, text), last + 1
        joined.append(line)
    return joined


def row_cells(text: str, delimiter: str, width: int) -> list[str]:
    """Split a row. If it has just the table's `width`, a # in it is text."""
    if "#" in text and len(cells := split(text, delimiter, comments=False)) == width:
        remark = re.match(r"(\S+)\s+#", cells[-1])
        return [*cells[:-1], remark[1]] if remark and is_numeric(remark[1]) else cells
    return split(text, delimiter)


def split(text: str, delimiter: str, comments: bool = True) -> list[str]:
    """Split a line into unquoted and stripped cells."""
    if comments and "#" in text:
        text = _uncommented(text, delimiter)
    if "'" in text and not _CLOSING.search(text):
        text = _GUARD.sub(r"\1", text)
    if not any(mark in text for mark in "\"'\u201c\u201e"):
        cells = text.split(None if delimiter == SPACES else delimiter)
    elif delimiter == SPACES:
        cells = ["".join(g).replace('""', '"') for g in _QUOTED_OR_BARE.findall(text)]
    else:
        single = (
            re.search(rf"(^|{re.escape(delimiter)}) *'.*'", text) and '"' not in text
        )
        quote = "'" if single else '"'
        text = re.sub("[\u201c\u201d\u201e]", '"', text)
        try:
            cells = next(
                csv.reader(
                    [text], delimiter=delimiter, quotechar=quote, skipinitialspace=True
                )
            )
        except csv.Error:
            cells = [text]
    cells = [cell.strip() for cell in cells]
    return (
        cells
        if delimiter == SPACES or (len(cells) == 1 and '"' not in text)
        else list(map(_ungrouped, cells))
    )


def _uncommented(text: str, delimiter: str) -> str:
    """Remove a trailing comment. In a cell such as `pipe #1` the mark is text."""
    for match in _HASH.finditer(text):
        if match[1] or number(match[0]) is not None:
            continue
        before = text[: match.start()]
        cell = before.rpartition(delimiter)[2].strip()
        last = delimiter in before and not re.match(
            r"# ?\d|#\w\b", text[match.start() :]
        )
        if not cell or last or loose_number(cell) is not None:
            return before
    return text


def _ungrouped(cell: str) -> str:
    """Drop separators of thousands where they cannot be a decimal mark."""
    match = _GROUPED.fullmatch(cell) if len(cell) > 4 else None
    if match and match[1] != match[2] and (match[2] or match[1] not in ".,"):
        return cell.replace(match[1], "")
    return cell


def loose_number(cell: str) -> float | None:
    """Parse a number with either decimal mark. 12% is 0.12, as in a spreadsheet."""
    if share := _PERCENT.fullmatch(cell):
        return float(f"{share[1].replace(',', '.')}e-2")
    return number(cell, decimal_comma=bool(_DECIMAL_COMMA.fullmatch(cell)))


def worded_number(cell: str) -> float | None:
    """Parse TRUE as 1, FALSE as 0, a duration as seconds, and a gap as NaN."""
    if duration := _DURATION.fullmatch(cell):
        days, hours, minutes, seconds = (float(e or 0) for e in duration.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if not cell or cell == "NaT" or ((value := number(cell)) and value != value):
        return float("nan")
    return _TRUTH_VALUES.get(cell.lower())


def is_clock_time(cell: str) -> bool:
    """Test whether a duration, such as 12:30:00, may as well be a time of day."""
    duration = _DURATION.fullmatch(cell)
    return bool(duration and not duration[1])


def is_numeric(cell: str) -> bool:
    """Test whether a cell is meant as a number, even if unreadable, as 1.234,5 is."""
    return loose_number(cell) is not None or bool(_UNREADABLE.fullmatch(cell))


def find_delimiter(
    lines: Sequence[Line], grade: Callable[[list[str]], int], others: str = ""
) -> str:
    """Find the delimiter under which the last lines get the best `grade` as data."""
    filled = (
        line for line in reversed(lines) if not line.is_blank and not line.is_comment
    )
    texts = [line.text for line in islice(filled, _SNIFFED_LINES)]

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [split(text, delimiter) for text in texts]
        grades = sorted(map(grade, rows))
        cuts = any(len(row) > 1 and grade(row) for row in rows)
        return max(
            grades[: len(grades) * 3 // 4 + 1], default=0
        ), cuts or delimiter == SPACES

    return max((*DELIMITERS, *others), key=score)


def uses_decimal_comma(
    path: FilePath, cells: Sequence[tuple[int, str]], delimiter: str
) -> bool:
    """Test whether these numeric cells, each with its line, have decimal commas.

    Raises where a mark may as well separate thousands.
    """
    cells = [(line, cell.rstrip(" %")) for line, cell in cells]
    commas = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell[1])]
    points = [cell for cell in cells if "." in cell[1] and number(cell[1]) is not None]
    if commas and points:
        line, cell = min(commas, points, key=len)[0]
        raise FileError(
            path,
            line,
            f"{quoted(cell)} does not have the decimal mark of the other numbers. Use "
            "one mark throughout, and no separators of thousands.",
        )
    unclear = commas and all(_MAY_BE_THOUSANDS.fullmatch(cell) for _, cell in commas)
    if unclear and delimiter != ";":
        line, cell = commas[0]
        raise FileError(
            path,
            line,
            f"the comma in {quoted(cell)} may mark decimals or thousands. Write "
            "decimals with a point, and no separators of thousands.",
        )
    return bool(commas)
