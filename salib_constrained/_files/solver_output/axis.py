"""A program's table against time or frequency, whose rows differ from run to run."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..._utils.arrays import Floats
from ..._utils.messages import quoted
from ..._utils.tables import numbers
from ..cells import SPACES, is_numeric, loose_number, uses_decimal_comma
from ..text import FileError
from .outputs import matched_number, matches_in

MOST_PLACES = 100_000
# Solvers print their last time with few digits, so it may fall short by this share.
_ROUNDING = 1e-6


def checked_axis(axis: Any) -> Floats:
    places = numbers(axis, "axis")
    if (
        places.ndim != 1
        or not 0 < len(places) <= MOST_PLACES
        or not np.isfinite(places).all()
    ):
        raise ValueError(
            f"axis must be a list of 1 to {MOST_PLACES:,} times or frequencies."
        )
    if len({f"{place:.12g}" for place in places}) < len(places):
        raise ValueError("axis holds a value twice. Give each once.")
    return places


def along_axis(
    texts: dict[str, str], patterns: Sequence[re.Pattern[str]], axis: Floats
) -> dict[str, float]:
    """The columns of each text at the `axis`, by names that hold their places."""
    columns: dict[str, Floats] = {}
    for place, text in texts.items():
        headings, table = (
            _matched(text, patterns, place) if patterns else _table(text, place)
        )
        table = table[::-1] if table[0, 0] > table[-1, 0] else table
        _check_span(table[:, 0], axis, place)
        for heading, values in zip(headings[1:], table.T[1:]):
            # Some solvers repeat the time beside each column.
            if table.shape[1] == 2 or not np.array_equal(values, table[:, 0]):
                name = (
                    heading
                    if heading and heading not in columns
                    else f"Y{len(columns) + 1}"
                )
                columns[name] = np.interp(axis, table[:, 0], values)
    form = "{1:.12g}" if len(columns) == 1 else "{0}[{1:.12g}]"
    return {
        form.format(name, at): float(value)
        for name, values in columns.items()
        for at, value in zip(axis, values)
    }


def _table(text: str, place: str) -> tuple[list[str], Floats]:
    """The lines that hold only numbers, and the headings above the first."""
    lines = [_cells(line) for line in text.split("\n")]
    values = [
        [np.nan if set(c) == {"*"} else loose_number(c) for c in cells]
        for cells in lines
    ]
    full = [at for at, row in enumerate(values) if len(row) > 1 and None not in row]
    if len(full) < 2:
        raise ValueError(
            f"ended with exit code 0 and no table of two columns in {place}"
        )
    width = Counter(len(values[at]) for at in full).most_common(1)[0][0]
    rows = [at for at in full if len(values[at]) == width]
    _check_rows(values, rows, place)
    _check_marks([(at + 1, cell) for at in rows for cell in lines[at]], text, place)
    above = [[c for c in cells if c != "#"] for cells in lines[: rows[0]][-3:]]
    headings = next(
        (cells for cells in above[::-1] if len(cells) == width), [""] * width
    )
    # As SPICE numbers its rows.
    first = int(headings[0].lower() == "index" and width > 2)
    return headings[first:], np.array([values[at][first:] for at in rows], float)


def _cells(line: str) -> list[str]:
    """Commas part the cells, unless something else does and they are within numbers."""
    apart = [cell for cell in re.findall(r'[^\s;"]+', line) if cell != ","]
    if "," in line and len(apart) > 1 and all(map(is_numeric, apart)):
        return apart
    return re.findall(r'[^\s,;"]+', line)


def _check_rows(values: list[list[Any]], rows: list[int], place: str) -> None:
    """Lines of text amid a table are passed over, but no damaged row is."""
    for before, after in pairwise([*rows, len(values)]):
        ends = (
            sorted([values[before][0], values[after][0]]) if after < len(values) else []
        )
        for at in range(before + 1, after):
            cells = values[at]
            only_numbers = len(cells) > 1 and None not in cells
            in_turn = ends and cells and cells[0] and ends[0] < cells[0] < ends[1]
            if only_numbers or in_turn:
                count = sum(cell is not None for cell in cells)
                raise ValueError(
                    f"wrote {count} number{'s' * (count > 1)} in line {at + 1} of "
                    f"{place}, and {len(values[before])} in most"
                )


def _check_marks(cells: list[tuple[int, str]], text: str, place: str) -> None:
    """Refuse a comma that may mark either decimals or thousands."""
    try:
        if any("," in cell for _, cell in cells):
            uses_decimal_comma(place, cells, ";" if ";" in text else SPACES)
    except FileError as error:
        cause = str(error).rstrip(".")
        raise ValueError(f"wrote an unclear number in {cause}") from None


def _matched(
    text: str, patterns: Sequence[re.Pattern[str]], place: str
) -> tuple[list[str], Floats]:
    """Each match is a row, and each group a column."""
    matches = matches_in(text, patterns)
    columns = [
        [
            matched_number(caught[at : at + 1], pattern, place)
            for at in range(len(caught) or 1)
        ]
        for pattern, caught in matches.values()
    ]
    if len(columns) < 2 or len(set(map(len, columns))) > 1:
        raise ValueError(
            f"wrote no table in {place}: with axis, the patterns need two groups or "
            "more, which match equally often"
        )
    return list(matches), np.transpose(columns)


def _check_span(times: Floats, axis: Floats, place: str) -> None:
    if not (np.diff(times) >= 0).all():
        at = int(np.argmin(np.diff(times) >= 0))
        raise ValueError(
            f"wrote a table in {place} whose first column turns back at "
            f"{quoted(times[at])}. With axis, it must hold one sweep"
        )
    low, high = times[0], times[-1]
    least, most = low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
    if axis.min() < least or axis.max() > most:
        raise ValueError(
            f"wrote a table in {place} from {low:g} to {high:g}, which does not span "
            f"the axis, {axis.min():g} to {axis.max():g}"
        )
