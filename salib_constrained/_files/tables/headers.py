"""The headings above a table of numbers, where no names tell which line they are."""

import re
from collections.abc import Sequence

from ..._utils.labels import headings_of
from ..._utils.messages import quoted
from ..cells import SPACES, Line, loose_number, split
from ..text import FileError, FilePath

_UNIT = re.compile(
    r"[-1%]?|[\[({].*[\])}]|.*[/^\u00b0\u00b2\u00b3*].*|units?|"
    r"[kMGcdmnu\u00b5\u03bc]?(m[23]?|g|s|[lL]|Pa|W|Wh|J|N|V|Hz|mol|t|bar|K)|"
    r"h|d|a|yr|days?|years?|min|ha|ppm|psi|ft|in|deg[CF]?|rad|USD|EUR"
)


def are_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def is_unnamed(header: Sequence[str], names: Sequence[str]) -> bool:
    """Whether the headings only count the columns, as those of R and pandas do."""
    stem = re.match(r"(V|X|Var|column_|Column|col)?[01]$", header[0])
    if not stem or set(header) & set(names):
        return False
    start = int(header[0][-1])
    counted = [f"{stem[1] or ''}{start + i}" for i in range(len(header))]
    known = {name.lower() for name in names}
    return list(header) == counted and not known & {parsed.lower() for parsed in header}


def is_default_header(cells: list[str], later: list[list[str]]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, and writes every float with a point."""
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
    """The nearest line with one heading a column, that is not their units.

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
