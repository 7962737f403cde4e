"""SALib's parameter files, and what spreadsheets and people make of them."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from .._limits import MAX_INPUTS
from .._messages import quoted, warn
from ..domain.marginals import build_marginal, family_name
from .cells import (
    SPACES,
    Line,
    find_delimiter,
    loose_number,
    numbered_lines,
    split,
    uses_decimal_comma,
)
from .text import FileError, FilePath, number

_FORM = "Write a name, its bounds, and optionally a group and a distribution."
_HEADINGS = {
    "name": "name names parameter param parameters variable var input factor",
    "low": "lower low lb min minimum lo from",
    "high": "upper high ub max maximum hi to",
    "group": "group groups",
    "dist": "dist dists distribution",
    "unused": "unit units description comment comments note notes default nominal",
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
_TITLE = re.compile(r"^\W*(table|tab|run|study|version|case)\b|\b(19|20)\d\d\b", re.I)
_FURTHER_NUMBERS = {"truncnorm": 2, "triang": 1, "weibull": 1}
_Row = tuple[Line, list[str]]


@dataclass(frozen=True)
class _Entry:
    """One input's cells. `doubt` is a warning to give."""

    name: str
    numbers: list[str]
    group: str = ""
    dist: str = ""
    doubt: str = ""


def parameter_table(path: FilePath, text: str, delimiter: str | None) -> dict[str, Any]:
    lines, hint = numbered_lines(text)
    lines = [line for line in lines if not line.is_blank and not line.is_comment]
    if len(lines) > MAX_INPUTS + 50:
        raise FileError(
            path, None, f"it has more than the limit of {MAX_INPUTS:,} inputs."
        )
    given = delimiter if delimiter and len(delimiter) == 1 else hint
    delimiter = given or find_delimiter(lines, _grade, delimiter or _sniffed(text))
    entries = _entries(
        path, [(line, split(line.text, delimiter)) for line in lines], delimiter
    )
    numeric = [(at, cell) for at, entry in entries.items() for cell in entry.numbers]
    comma = uses_decimal_comma(path, numeric, delimiter)

    bounds: list[list[Any]] = []
    names, groups, dists = [], [], []
    for at, entry in entries.items():
        values = [number(cell, comma) for cell in entry.numbers]
        dist = family_name(entry.dist or "unif") or entry.dist
        try:
            if entry.name in names:
                raise ValueError(
                    f"the name {quoted(entry.name)} is a duplicate. Change it."
                )
            build_marginal(entry.name, dist, values)
        except ValueError as error:
            raise FileError(path, at, str(error)) from None
        if _is_total(entry.name, values, bounds):
            entry = replace(
                entry, doubt="this row looks like totals, but is read as an input."
            )
        if entry.doubt:
            warn(str(FileError(path, at, entry.doubt)))
        names.append(entry.name)
        bounds.append(values)
        groups.append(entry.name if entry.group in ("", "NA") else entry.group)
        dists.append(dist)
    if len(set(groups)) == 1 and groups != names:
        advice = 'Write "NA" in the group column for no group, before any distribution.'
        raise FileError(
            path,
            min(entries),
            f"every input is in the group {quoted(groups[0])}. {advice}",
        )
    return {
        "names": names,
        "bounds": bounds,
        "num_vars": len(names),
        "groups": None if groups == names else groups,
        "dists": None if set(dists) == {"unif"} else dists,
    }


def _is_total(name: str, values: list[Any], above: list[list[Any]]) -> bool:
    sums = [sum(bounds[side] for bounds in above) for side in (0, 1)]
    return (
        name.lower() in ("total", "sum")
        and len(above) > 1
        and np.allclose(values[:2], sums)
    )


def _sniffed(text: str) -> str:
    """SALib takes whatever delimiter Python's sniffer finds."""
    with suppress(csv.Error):
        found = csv.Sniffer().sniff(text[:1024]).delimiter
        return "" if found.isalnum() or found in '.-+\n"' else found
    return ""


def _is_number(cell: str) -> bool:
    value = loose_number(cell)
    return value is not None and value == value


def _is_entry(cells: Sequence[str]) -> bool:
    return any(
        _is_number(a) and _is_number(b) for a, b in pairwise(c for c in cells[1:] if c)
    )


def _grade(cells: list[str]) -> int:
    return (sum(map(_is_number, cells)) > 1) + _is_entry(cells)


def _roles(cells: list[str]) -> list[str | None]:
    words = [re.sub(r"\(.*|bounds?|limit|value|[^a-z]", "", c.lower()) for c in cells]
    # Split at spaces, "lower bound" leaves a cell that heads no column.
    return [
        _ROLES.get(word)
        for word, cell in zip(words, cells)
        if word or not cell.isalpha()
    ]


def _entries(path: FilePath, rows: list[_Row], delimiter: str) -> dict[int, _Entry]:
    """Each input, under the number of its line."""
    roles: list[str | None] = []
    for at, (_, cells) in enumerate(rows[:20]):
        if {"low", "high"} <= set(_roles(cells)) and not _is_entry(cells):
            roles, rows = _roles(cells), rows[at + 1 :]
            # A row of units has no name and no number.
            if (
                rows
                and not re.match(r"\w", rows[0][1][0])
                and not any(map(_is_number, rows[0][1]))
            ):
                rows = rows[1:]
            break
    while rows and not roles and _is_title(rows[0], delimiter):
        rows = rows[1:]
    if not rows:
        raise FileError(path, None, f"no input is found. {_FORM}")
    while _is_index([cells for _, cells in rows]):
        if len(roles) >= max(len(cells) for _, cells in rows) and roles[0] is None:
            roles = roles[1:]
        rows = [(line, cells[1:]) for line, cells in rows]
    entries = {}
    for line, cells in rows:
        entry = _by_header(cells, roles) or _by_position(cells, delimiter)
        if not (
            entry.name and entry.numbers[1:] and all(map(_is_number, entry.numbers))
        ):
            raise FileError(
                path, line.number, f"{quoted(line.text)} cannot be read. {_FORM}"
            )
        entries[line.number] = entry
    return entries


def _is_title(row: _Row, delimiter: str) -> bool:
    """Whether a line above the first input is a title, and not a mistyped input."""
    line, cells = row
    if _is_entry(cells):
        return False
    if delimiter != SPACES and len(cells) == 1:
        cells = split(line.text, SPACES)
    has_bound = any(map(_is_number, cells[1:3])) and len(cells) <= 5
    return not has_bound or bool(_TITLE.search(line.text))


def _is_index(rows: list[list[str]]) -> bool:
    """Whether the first column is empty, or counts the rows before their names."""
    if min(map(len, rows)) < 4:
        return False
    first = [cells[0] for cells in rows]
    counts = any(first == [str(i + k) for i in range(len(rows))] for k in (0, 1))
    return not any(first) or (
        counts and not all(_is_number(cells[1]) for cells in rows)
    )


def _by_header(cells: list[str], roles: list[str | None]) -> _Entry | None:
    fields = dict(reversed(list(zip(roles, cells))))
    bounds = [fields.get("low", ""), fields.get("high", "")]
    if any(cells[len(roles) :]) or not all(map(_is_number, bounds)):
        return None
    unknown = [cell for role, cell in zip(roles[1:], cells[1:]) if role is None]
    dist = fields.get("dist") or next(filter(family_name, unknown), "")
    if _is_number(dist):
        return None
    further = [
        c for c in unknown if _is_number(c) and family_name(dist) not in (None, "unif")
    ]
    entry = _Entry(
        fields.get("name", cells[0]), bounds + further, fields.get("group", ""), dist
    )
    return _doubt_group(entry)


def _by_position(cells: list[str], delimiter: str) -> _Entry:
    start = 1
    if delimiter == SPACES and _is_entry(cells):
        # A name may have spaces in it without being quoted.
        while not _is_entry(cells[start - 1 : start + 2]):
            start += 1
    entry, rest = (
        _Entry(" ".join(cells[:start]), cells[start : start + 2]),
        cells[start + 2 :],
    )
    group, dist = [*rest, "", ""][:2]
    at = next((i for i in range(1, len(rest)) if family_name(rest[i])), None)
    if at is None:
        return _doubt_group(replace(entry, group=group, dist=dist))
    wanted = _FURTHER_NUMBERS.get(family_name(rest[at]) or "", 0)
    if at > 1:
        further = list(takewhile(_is_number, rest[:at]))[:wanted]
        groups = [cell for cell in rest[len(further) : at] if cell]
        if len(groups) > 1:
            return replace(entry, numbers=[])
        return _Entry(entry.name, entry.numbers + further, "".join(groups), rest[at])
    # The fourth column is a group in SALib even if it is a number, and SALib reads
    # nothing after the fifth. Only where that is no legal law are they parameters.
    after = list(takewhile(_is_number, rest[2:]))[:wanted]
    as_salib = replace(entry, group=group, dist=dist)
    longer = replace(as_salib, numbers=entry.numbers + after)
    if not after and _is_number(group):
        longer = replace(entry, numbers=[*entry.numbers, group], dist=dist)
    if longer.numbers == entry.numbers or not _is_legal(longer):
        return as_salib
    if not _is_legal(as_salib):
        return longer
    doubt = (
        f"as in SALib, {dist} gets two numbers here and not {longer.numbers[2]}. For a "
        f'third, write it after the others and then "NA {dist}".'
    )
    return replace(as_salib, doubt=doubt)


def _is_legal(entry: _Entry) -> bool:
    try:
        build_marginal(entry.name, entry.dist, [loose_number(c) for c in entry.numbers])
    except ValueError:
        return False
    return True


def _doubt_group(entry: _Entry) -> _Entry:
    if entry.dist or not family_name(entry.group):
        return entry
    doubt = (
        f"the distribution {quoted(entry.group)} stands in the group column, so the "
        f'input is uniform, as in SALib. Write "NA {entry.group}" to use it.'
    )
    return replace(entry, doubt=doubt)
