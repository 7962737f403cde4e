"""The headings above a table of numbers."""

import re
from collections.abc import Sequence

from .cells import SPACES, Line, split
from .text import FileError, FilePath


def is_default_header(cells: list[str], later: list[list[str]]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, and writes every float with a point."""
    if len(cells) < 2:
        return False
    indexed = cells[0] == ""
    if cells[indexed:] != [str(i) for i in range(len(cells) - indexed)]:
        return False
    return indexed or all(re.search("[.,e]", c) for row in later for c in row if c)


def find_header(
    path: FilePath, above: list[Line], delimiter: str, width: int, names: Sequence[str]
) -> list[str] | None:
    """One heading a column: from a line that has the `names`, or else the nearest.

    A comment counts only if it has the names, as `numpy.savetxt` writes them.
    """
    wanted = {name.strip().lower() for name in names}
    nearest, partial = None, None
    for line in reversed([line for line in above if not line.is_blank]):
        text = line.text.lstrip("# \t") if line.is_comment else line.text
        for between in dict.fromkeys([delimiter, ",", SPACES]):
            cells = _rejoined(split(text, between, comments=False), names, between)
            while len(cells) > width and not cells[-1]:
                cells.pop()
            shared = wanted & {cell.lower() for cell in cells}
            if wanted and shared == wanted and width - len(cells) in (0, 1):
                # R leaves out the heading of its row names.
                return [""] * (width - len(cells)) + cells
            if line.is_comment or between != delimiter:
                continue
            if len(cells) == width:
                nearest = nearest or cells
            elif len(shared) > 1:
                partial = line
    if partial and not nearest:
        message = f"its headings do not match the {width} columns below them."
        raise FileError(path, partial.number, message)
    return nearest


def _rejoined(cells: list[str], names: Sequence[str], delimiter: str) -> list[str]:
    """Put names with spaces together again after a split at spaces."""
    if delimiter != SPACES:
        return cells
    text = "\0" + "\0".join(cells) + "\0"
    for name in sorted((n for n in names if " " in n), key=len, reverse=True):
        text = text.replace("\0" + "\0".join(name.split()) + "\0", f"\0{name}\0")
    return text[1:-1].split("\0")
