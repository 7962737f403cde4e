"""Lines to cells: finding the delimiter and the decimal mark."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from .._utils.messages import quoted
from .text import FileError, FilePath, number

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
        """True also for a spreadsheet's row of empty cells."""
        return not self.text.strip(' \t\f",;|')

    @property
    def is_comment(self) -> bool:
        start = self.text.lstrip()
        if start.startswith(("#", '"#')):
            # A spreadsheet's error value is a failed run, not a comment.
            return number(re.split(r"[\s,;|]", start)[0].strip('"')) is None
        return False


def unwrapped(text: str) -> str:
    """The lines of a table that a spreadsheet has opened as one column, and saved.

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
    """The lines, and the delimiter that Excel's `sep=` line names."""
    lines = [Line(*numbered) for numbered in enumerate(text.split("\n"), 1)]
    lines = _rejoined(lines) if '"' in text else lines
    if hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0].text, re.IGNORECASE):
        return lines[1:], hint[1]
    return lines, None


def _rejoined(lines: list[Line]) -> list[Line]:
    """A quoted cell may hold line breaks. They become spaces."""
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
    """Where a line has just the table's `width`, a # in it is text."""
    if "#" in text and len(cells := split(text, delimiter, comments=False)) == width:
        remark = re.match(r"(\S+)\s+#", cells[-1])
        return [*cells[:-1], remark[1]] if remark and is_numeric(remark[1]) else cells
    return split(text, delimiter)


def split(text: str, delimiter: str, comments: bool = True) -> list[str]:
    """A line's cells, unquoted and stripped."""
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
    """Without a trailing comment. In a cell such as `pipe #1` the mark is text."""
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
    """A number with either decimal mark. 12% is 0.12, as in a spreadsheet."""
    if share := _PERCENT.fullmatch(cell):
        return float(f"{share[1].replace(',', '.')}e-2")
    return number(cell, decimal_comma=bool(_DECIMAL_COMMA.fullmatch(cell)))


def worded_number(cell: str) -> float | None:
    """1 for TRUE and 0 for FALSE, the seconds of a duration, and NaN for a gap."""
    if duration := _DURATION.fullmatch(cell):
        days, hours, minutes, seconds = (float(e or 0) for e in duration.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if not cell or cell == "NaT" or ((value := number(cell)) and value != value):
        return float("nan")
    return _TRUTH_VALUES.get(cell.lower())


def is_clock_time(cell: str) -> bool:
    """Whether a duration, such as 12:30:00, may as well be a time of day."""
    duration = _DURATION.fullmatch(cell)
    return bool(duration and not duration[1])


def is_numeric(cell: str) -> bool:
    """True also for what is meant as a number and cannot be read, such as 1.234,5."""
    return loose_number(cell) is not None or bool(_UNREADABLE.fullmatch(cell))


def find_delimiter(
    lines: Sequence[Line], grade: Callable[[list[str]], int], others: str = ""
) -> str:
    """The delimiter under which the last lines get the best `grade` as data."""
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
    """Whether these numeric cells, each with its line, have decimal commas.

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
