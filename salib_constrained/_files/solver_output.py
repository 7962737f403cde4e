"""The outputs in what a program prints or writes, as values or as a series."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from .._utils.arrays import Floats
from .._utils.messages import quoted
from .._utils.shapes import numbers
from .text import (
    SPACES,
    FileError,
    decode,
    is_numeric,
    loose_number,
    number,
    uses_decimal_comma,
)

_BETWEEN = re.compile(r"[\s,;=:|()\[\]{}<>\"']+|(?<=\d)(?=-\d*\.\d)")
# R numbers the lines that it prints.
_LINE_NUMBER = re.compile(r"^ *\[\d+,?\](?= +\S)", re.MULTILINE)
_WITH_COMMA = re.compile(r"[-+\w.]*\d,\d[-+\w.,]*")
_ONE_NUMBER = re.compile(
    r"[-+]?(\d+,\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)[.,]?"
)
_WITH_UNIT = re.compile(
    r"([-+]?[\d.]+(?:[eEdD][-+]?\d+)?)(?:[^\W\d_]|[%\u00b0])(?:[^\W_]|[/^*])*"
)


class _Unstated(int):
    """A default, which can be told from the same number given on purpose."""


LAST = _Unstated(-1)


def checked_match(match: Any, applies: bool) -> int:
    """Validate the index of the match that counts, and refuse it where unused."""
    if isinstance(match, bool) or not isinstance(match, Integral):
        raise ValueError(f"match must be an index such as 0 or -1, not {match!r}.")
    if match != LAST and not applies:
        raise ValueError("match needs a pattern, and does not go with axis.")
    return LAST if match is LAST else int(match)


def unsettled(text: str, patterns: Sequence[re.Pattern[str]]) -> Iterator[str]:
    """Describe each pattern whose matches differ, unless they converge."""
    for pattern, caught in matches_in(text, patterns).values():
        steps = np.abs(np.diff(np.array([number(text) for text in caught], float)))
        if steps.any() and not (
            len(steps) > 1 and steps[-1] <= steps.min() < steps[0] / 4
        ):
            yield (
                f"{quoted(pattern.pattern)} has several matches that differ, and the "
                "last is taken. Say which one counts with match= (--match): 0 is the "
                "first, and -1 the last. The command check shows them all."
            )


def as_text(content: bytes, name: str) -> str:
    """Decode a log, in which a stray NUL does not mean a binary file."""
    wide = content.count(0) > len(content) // 4
    return decode(content if wide else content.replace(b"\0", b" "), name)


def outputs_in(
    text: str, patterns: Sequence[re.Pattern[str]], place: str, match: int = -1
) -> Any:
    """Extract all numbers, or each pattern's groups. An error names the `place`."""
    if not patterns:
        numbers = numbers_in(text, place)
        if not numbers:
            raise ValueError(f"ended with exit code 0 and no number in {place}")
        return numbers[0] if len(numbers) == 1 else numbers
    outputs = {}
    for name, (pattern, caught) in matches_in(text, patterns).items():
        if caught and not -len(caught) <= match < len(caught):
            raise ValueError(
                f"gave {len(caught)} matches of {quoted(pattern.pattern)} in {place}, "
                f"too few for match={match}"
            )
        outputs[name] = matched_number(
            [caught[match]] if caught else [], pattern, place
        )
    named = any(pattern.groupindex for pattern in patterns)
    return outputs if named or len(outputs) > 1 else outputs["Y1"]


def matches_in(
    text: str, patterns: Sequence[re.Pattern[str]]
) -> dict[str, tuple[re.Pattern[str], list[str]]]:
    """Map each output to its pattern, and to all that its group caught."""
    by_name: dict[str, tuple[re.Pattern[str], list[str]]] = {}
    for pattern in patterns:
        matches = list(pattern.finditer(text))
        named = {index: name for name, index in pattern.groupindex.items()}
        for group in named or range(1, pattern.groups + 1):
            caught = [match[group] or "" for match in matches]
            by_name[named.get(group, f"Y{len(by_name) + 1}")] = pattern, caught
    return by_name


def matched_number(caught: list[str], pattern: re.Pattern[str], place: str) -> float:
    """Convert a match to a number. The list is empty if there was none."""
    if caught and (value := number(caught[0])) is not None:
        return value
    instead = (
        f", only {quoted(caught[0], 40)}. Let its group match the number alone"
        if caught
        else ""
    )
    raise ValueError(
        f"ended with exit code 0, and {quoted(pattern.pattern)} finds no number in "
        f"{place}{instead}"
    )


def numbers_in(text: str, place: str) -> list[float]:
    """Extract all numbers. Commas separate them, unless each may be within one."""
    text = _LINE_NUMBER.sub("", text)
    # In a line without numbers, stars are an ornament.
    text = re.sub(
        r"(?m)^[^\d\n]*[^\W\d][^\d\n]*$",
        lambda line: line[0] if "=" in line[0] else line[0].replace("*", " "),
        text,
    )
    joined = _WITH_COMMA.findall(text)
    if joined and all(map(_ONE_NUMBER.fullmatch, joined)):
        raise ValueError(
            f"wrote {quoted(joined[0])} in {place}, which may be one number or two. "
            "Let it write decimal points and no separators of thousands, or give a "
            "pattern"
        )
    return [v for word in _BETWEEN.split(text) if (v := _value(word)) is not None]


def _value(word: str) -> float | None:
    """Convert a word to a number, to NaN for a gap in a table, or else to None."""
    plain = word.rstrip(".")
    if not re.search(r"\d|^[-+]?(nan|inf)", plain, re.IGNORECASE):
        # Fortran fills a field with stars if the number is too long. More are a rule.
        return float("nan") if re.fullmatch(r"\*{4,24}", plain) else None
    if (value := number(plain)) is None and (match := _WITH_UNIT.fullmatch(plain)):
        return number(match[1])
    return value


def compiled_pattern(pattern: str, needs_group: bool = True) -> re.Pattern[str]:
    """Compile a regular expression, and check that it has a group if it needs one."""
    try:
        compiled = (
            pattern
            if isinstance(pattern, re.Pattern)
            else re.compile(pattern, re.MULTILINE)
        )
    except (re.error, TypeError) as error:
        raise ValueError(
            f"The pattern {quoted(pattern)} cannot be read: {error}."
        ) from None
    if needs_group and not compiled.groups:
        raise ValueError(
            f"The pattern {quoted(pattern)} has no group. Put the number in brackets, "
            r'as in "stress = (?P<stress>\S+)".'
        )
    return compiled


MOST_PLACES = 100_000
# Solvers print their last time with few digits, so it may fall short by this share.
_ROUNDING = 1e-6


def checked_axis(axis: Any) -> Floats:
    """Check and return the times or frequencies at which a series is read."""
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
    """Interpolate each text's columns at the `axis`, named with their places."""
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
    """Extract the lines that hold only numbers, and the headings above the first."""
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
    """Split a line at commas, unless they are within otherwise separated numbers."""
    apart = [cell for cell in re.findall(r'[^\s;"]+', line) if cell != ","]
    if "," in line and len(apart) > 1 and all(map(is_numeric, apart)):
        return apart
    return re.findall(r'[^\s,;"]+', line)


def _check_rows(values: list[list[Any]], rows: list[int], place: str) -> None:
    """Refuse a damaged row amid a table. Lines of text are passed over."""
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
    """Tabulate the matches, with a row for each and a column for each group."""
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
    """Refuse a table that is not one sweep, or does not span the `axis`."""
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
