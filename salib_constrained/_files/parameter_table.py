"""The lines of a parameter file as a problem. Each line is understood or refused."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from .._domain.families import CATEGORIES, build_marginal, family_name
from .._utils.arguments import MAX_INPUTS
from .._utils.messages import quoted, warn
from .text import (
    SPACES,
    FileError,
    FilePath,
    Line,
    find_delimiter,
    loose_number,
    number,
    numbered_lines,
    split,
    uses_decimal_comma,
)

_HEADINGS = {
    "name": "name names parameter param parameters variable var input factor symbol",
    "low": "lower low lb min minimum lo from left start von unten untere inf xmin",
    "high": "upper high ub max maximum hi to right end bis oben obere sup xmax",
    "mode": "mode mostlikely likely",
    "peak": "peak",
    "mean": "mean average avg",
    "sd": "sd std stdev stddev deviation standarddeviation",
    "mu": "mu meanlog logmean",
    "sigma": "sigma sdlog logsd",
    "number": "a b c d p arg par",
    "levels": "levels level categories choices options",
    "group": "group groups groupname",
    "dist": "dist dists distribution type law pdf prior",
    "scale": "scale scaling transform",
    "log": "log islog logscale logarithmic",
    "unused": "unit units description comment comments note notes default nominal best "
    "initial init base baseline guess source reference label id index no",
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
_FILLER = re.compile(r"[(\[].*|bound(ary|s)?|limit|range|val(ue)?|grenze|[^a-z]")
_SCALES = {"log": True, "log10": True, "ln": True, "logarithmic": True}
_SCALES |= dict.fromkeys(["", "lin", "linear", "none", "false", "no", "0"], False)
_SWITCHES = _SCALES | dict.fromkeys(["true", "yes", "1", "x"], True)
_NUMBERS = {"low", "high", "mean", "sd", "mu", "sigma", "number"}
KNOWN = "name, min, max, mode, mean, sd, levels, dist, scale, group and unit"


@dataclass(frozen=True)
class Entry:
    """One input's cells, and a warning to give if there is one."""

    name: str
    numbers: list[str]
    group: str = ""
    dist: str = ""
    warning: str = ""
    mode: str = ""
    levels: Any = None


def role_of(heading: str) -> str | None:
    """Recognise what a column's heading stands for."""
    if heading.lower() == "values":
        return "levels"
    word = _FILLER.sub("", heading.lower())
    if word in ("", "param", "parameter") and re.search(
        r"[a-z]\W?\d$", heading.lower()
    ):
        return "number"
    named = word.removeprefix("parameter").removeprefix("param")
    return _ROLES.get(word) or _ROLES.get(named) or ("unused" if not word else None)


def is_header(cells: list[str]) -> bool:
    return sum(role_of(cell) in _NUMBERS for cell in cells) >= 2 or "levels" in map(
        role_of, cells[1:]
    )


def by_heading(cells: list[str], header: list[str]) -> Entry:
    """Read one input's line by its headings.

    A ValueError holds the rest of a sentence about the line.
    """
    fields: dict[str, str] = {}
    numbers, ignored = [], []
    for place, (heading, cell) in enumerate(zip(header, cells)):
        role = role_of(heading)
        if place == 0 and role in (None, "unused"):
            role = "name" if "name" not in map(role_of, header) else "unused"
        if role is None or (role == "scale" and loose_number(cell) is not None):
            role = "dist" if family_name(cell) else "scale" if cell in _SCALES else None
        if not cell or cell.upper() in ("NA", "NAN", "-") or role == "unused":
            continue
        if role == "number":
            numbers.append(cell)
        elif role is None or (
            role == "dist" and heading.lower() == "type" and not family_name(cell)
        ):
            ignored.append((heading, cell))
        elif role in fields and role != "name":
            raise ValueError(f"{quoted(heading)} repeats another column. Drop one.")
        else:
            fields.setdefault(role, cell)
    dist = _distribution(fields)
    if dist not in ("unif", "logunif", "integer") and "mode" not in fields:
        # Further numbers may stand under any heading, in SALib's order.
        numbers += [cell for _, cell in ignored if loose_number(cell) is not None]
        ignored = [column for column in ignored if loose_number(column[1]) is None]
    first, warning = _numbers(fields, dist, {heading.lower() for heading in header})
    if ignored and not warning:
        warning = f"the column {quoted(ignored[0][0])} is not read. Known are {KNOWN}."
    mode = fields.get("mode", "") if dist == "triang" else ""
    group = fields.get("group", "")
    return Entry(fields.get("name", ""), first + numbers, group, dist, warning, mode)


def _distribution(fields: dict[str, str]) -> str:
    """Name the distribution that the fields state or imply."""
    implied = "unif"
    if "low" not in fields and fields.keys() & {"sd", "sigma"}:
        implied = "norm"
    elif fields.keys() & {"mode", "peak"}:
        implied = "triang"
    dist = family_name(fields.get("dist", implied)) or fields["dist"]
    for role, words in (("scale", _SCALES), ("log", _SWITCHES)):
        logarithmic = words.get(fields.get(role, "").lower())
        if logarithmic is None or (
            logarithmic and dist not in ("unif", "logunif", "lognorm")
        ):
            raise ValueError(
                f"the {role} {quoted(fields[role])} is not understood for {dist}. "
                "Name the distribution in a column headed dist."
            )
        dist = "logunif" if logarithmic and dist == "unif" else dist
    return (
        "truncnorm"
        if dist == "norm"
        and {"low", "high"} <= fields.keys()
        and fields.keys() & {"sd", "sigma"}
        else dist
    )


def _numbers(
    fields: dict[str, str], dist: str, header: set[str]
) -> tuple[list[str], str]:
    """Return the distribution's numbers in SALib's order, and perhaps a warning."""
    ends = [fields[role] for role in ("low", "high") if role in fields]
    moments = [fields[r] for r in ("mean", "mu", "sd", "sigma") if r in fields]
    if dist == "lognorm" and fields.keys() & {"mean", "sd"}:
        raise ValueError(
            "a mean and a deviation may be the input's or its logarithm's. Give those "
            "of the logarithm, headed mu and sigma."
        )
    if dist in ("norm", "lognorm", "weibull") and ends:
        advice = (
            "Give a normal distribution under mean and sd, beside min and max if it is "
            "cut off, and other distributions under p1 and p2."
        )
        # SALib's own columns are called lower and upper, whatever they hold.
        if moments or fields["dist"] != dist or not any("lower" in h for h in header):
            raise ValueError(
                f"{dist} is not given by a least and a greatest value. {advice}"
            )
        return ends, f"as in SALib, the two numbers are not {dist}'s limits. {advice}"
    if dist in ("norm", "lognorm", "truncnorm"):
        return ends + moments, ""
    if dist == "triang" and "peak" in fields and "mode" not in fields:
        cells = (fields.get(role, "") for role in ("low", "high", "peak"))
        low, high, peak = (loose_number(cell) or 0.0 for cell in cells)
        if low <= peak <= high and (low, high) != (0, 1):
            if 0 <= peak <= 1:
                raise ValueError(
                    "the peak may be a value or, as in SALib, a share of the width. "
                    "Give the value, headed mode."
                )
            fields["mode"] = fields["peak"]
        return ends + ([] if "mode" in fields else [fields["peak"]]), ""
    if dist == "triang" and "mode" not in fields and "c" not in header:
        return ends, "without a column headed mode, its numbers are read as in SALib."
    unread = "sd" in fields or "sigma" in fields
    return (
        ends,
        f"its deviation is not read, as it is {dist}. Name its distribution under dist."
        if unread
        else "",
    )


def has_levels(cells: list[str]) -> bool:
    return any(family_name(cell) in CATEGORIES for cell in cells[1:])


def level_entry(cells: list[str], header: list[str]) -> Entry:
    """Read a category, whose levels are joined by "|" or fill cells before "NA"."""
    at = max(i for i, cell in enumerate(cells) if family_name(cell) in CATEGORIES)
    dist = family_name(cells[at]) or ""
    roles = [role_of(heading) for heading in header]
    if roles[at : at + 1] == ["dist"] and len(cells) <= len(roles):
        fields = dict(
            zip(roles[::-1], [*cells, *[""] * len(roles)][: len(roles)][::-1])
        )
        name, group = fields.get("name", cells[0]), fields.get("group", "")
        given = [
            c
            for c, role in zip(cells, roles)
            if role in ("levels", "low", "high", "number")
        ]
    else:
        name, given, group = cells[0], [cell for cell in cells[1:at] if cell], ""
        listed = 2 if dist == "boolean" and len(given) > 1 else 0
        listed = 1 if any("|" in cell for cell in given[:1]) else listed
        if given[-1:] == ["NA"] or (
            (listed or dist == "boolean") and len(given) == listed + 1
        ):
            group = given.pop()
        elif not listed and dist != "boolean":
            raise ValueError(
                'its last level may as well be a group. Join the levels by "|", or '
                f"write NA before {dist}."
            )
    levels = [level.strip() for cell in given if cell for level in cell.split("|")]
    return Entry(name, [], group, dist, levels=_parsed(levels) or None)


def _parsed(levels: list[str]) -> Any:
    """Parse levels as a list, or as a table if each has ":" and a probability."""
    weighted = [re.fullmatch(r"(.+):\s*([\d.,]+)", level) for level in levels]
    if levels and all(weighted):
        return {match[1].strip(): loose_number(match[2]) for match in weighted if match}
    numbers = [loose_number(level) for level in levels]
    return (
        numbers
        if all(number is not None and number == number for number in numbers)
        else levels
    )


_FORM = "Write a name, its bounds, and optionally a group and a distribution."
_TITLE = re.compile(r"^\W*(table|tab|run|study|version|case)\b|\b(19|20)\d\d\b", re.I)
_LIKE_A_BOUND = re.compile(r"\d|^[-+]|^(pi|e|tau|inf|\u03c0)$", re.IGNORECASE)
_OTHER_COMMENT = re.compile(r"%|!|//|;|\* |-- |REM |/\*")
_FURTHER_NUMBERS = {"truncnorm": 2, "triang": 1, "weibull": 1}
_Row = tuple[Line, list[str]]


def parameter_table(path: FilePath, text: str, delimiter: str | None) -> dict[str, Any]:
    """Read the text of a parameter file as a problem."""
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
    numeric = [
        (at, cell)
        for at, entry in entries.items()
        for cell in (*entry.numbers, entry.mode)
    ]
    comma = uses_decimal_comma(path, numeric, delimiter)

    bounds: list[list[Any]] = []
    names, groups, dists = [], [], []
    for at, entry in entries.items():
        values = [number(cell, comma) for cell in entry.numbers] or entry.levels
        dist = family_name(entry.dist or "unif") or entry.dist
        try:
            if entry.mode:
                values.append(_share_of_width(number(entry.mode, comma), values))
            if entry.name in names:
                raise ValueError(
                    f"the name {quoted(entry.name)} is a duplicate. Change it."
                )
            build_marginal(entry.name, dist, values)
        except ValueError as error:
            raise FileError(path, at, str(error)) from None
        if all(entry.numbers for entry in entries.values()) and _is_total(
            entry.name, values, bounds
        ):
            entry = replace(
                entry, warning="this row looks like totals, but is read as an input."
            )
        if entry.warning:
            warn(str(FileError(path, at, entry.warning)))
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


def _share_of_width(mode: float | None, ends: list[Any]) -> float:
    """Convert a triangular distribution's mode to a share of its range."""
    if mode is None or not ends[0] <= mode <= ends[1] or ends[0] == ends[1]:
        raise ValueError("the mode must be a number between the bounds.")
    return (mode - ends[0]) / (ends[1] - ends[0])


def _is_total(name: str, values: list[Any], above: list[list[Any]]) -> bool:
    """Test whether a row named "total" or "sum" adds up the bounds above it."""
    sums = [sum(bounds[side] for bounds in above) for side in (0, 1)]
    return (
        name.lower() in ("total", "sum")
        and len(above) > 1
        and np.allclose(values[:2], sums)
    )


def _sniffed(text: str) -> str:
    """Find the delimiter by Python's sniffer, as SALib does."""
    with suppress(csv.Error):
        delimiter = csv.Sniffer().sniff(text[:1024]).delimiter
        return "" if delimiter.isalnum() or delimiter in '.-+\n"' else delimiter
    return ""


def _is_number(cell: str) -> bool:
    value = loose_number(cell)
    return value is not None and value == value


def _is_entry(cells: Sequence[str]) -> bool:
    """Test whether a line has two adjacent numbers after its name."""
    return any(
        _is_number(a) and _is_number(b) for a, b in pairwise(c for c in cells[1:] if c)
    )


def _grade(cells: list[str]) -> int:
    """Score from 0 to 2 how much a line's cells look like an input."""
    return (
        2 if has_levels(cells) else (sum(map(_is_number, cells)) > 1) + _is_entry(cells)
    )


def _entries(path: FilePath, rows: list[_Row], delimiter: str) -> dict[int, Entry]:
    """Read each input, under the number of its line."""
    first = next((at for at, row in enumerate(rows) if _grade(row[1])), len(rows))
    heading = next((at for at in range(first) if is_header(rows[at][1])), None)
    header: list[str] = []
    if heading is not None:
        header, rows = rows[heading][1], rows[heading + 1 :]
        if delimiter == SPACES:  # "lower bound" leaves a cell that heads no column.
            header = [
                c for c in header if not re.fullmatch("bound|limit|value", c.lower())
            ]
        # A row of units has no name and no number.
        if rows and not re.match(r"\w", rows[0][1][0]) and not _grade(rows[0][1]):
            rows = rows[1:]
    while rows and not header and _is_title(rows[0], rows[-1][1], delimiter):
        rows = rows[1:]
    if not rows:
        raise FileError(path, None, f"no input is found. {_FORM}")
    while _is_index([cells for _, cells in rows]):
        longest = max(len(cells) for _, cells in rows)
        if len(header) >= longest and role_of(header[0]) in (None, "unused"):
            header = header[1:]
        rows = [(line, cells[1:]) for line, cells in rows]
    entries = {}
    for line, cells in rows:
        try:
            entries[line.number] = _entry(line, cells, header, delimiter)
        except ValueError as error:
            raise FileError(path, line.number, str(error)) from None
    return entries


def _entry(line: Line, cells: list[str], header: list[str], delimiter: str) -> Entry:
    """Read one input's line, by its headings or by position."""
    if has_levels(cells):
        return level_entry(cells, header)
    roles = [role_of(heading) for heading in header]
    as_salib = roles == ["name", "low", "high", "group", "dist"][: len(roles)]
    longer = any(cells[len(header) :]) or (
        delimiter == SPACES and not _is_entry(cells[:3])
    )
    if header and longer and not as_salib:
        raise ValueError(
            f"it has {len(cells)} cells under {len(header)} headings. Head every "
            "column, and quote a name that has spaces."
        )
    if not header or (longer and as_salib):
        entry = _by_position(cells, delimiter)
    else:
        entry = _misplaced_law(by_heading(cells, header))
    if not (entry.name and entry.numbers[1:] and all(map(_is_number, entry.numbers))):
        headings = (
            f" Headings that are understood: {KNOWN}." if not _grade(cells) else ""
        )
        raise ValueError(f"{quoted(line.text)} cannot be read. {_FORM}{headings}")
    if (
        _OTHER_COMMENT.match(line.text.lstrip())
        and entry.name[0] == line.text.lstrip()[0]
    ):
        advice = "Start a comment with #, or quote the name."
        if entry.name != cells[0]:
            raise ValueError(f"this may be a comment or an input. {advice}")
        return replace(
            entry, warning=f"{quoted(entry.name)} is read as an input. {advice}"
        )
    return entry


def _is_title(row: _Row, last: list[str], delimiter: str) -> bool:
    """Test whether a line above the first input is neither an input nor a header."""
    line, cells = row[0], [cell for cell in row[1] if cell]
    if _is_entry(cells) or has_levels(cells):
        return False
    if delimiter != SPACES and len(cells) > 1:
        return not _grade(last)
    words = split(line.text, SPACES)
    if _TITLE.search(line.text) or len(words) > 5:
        return True
    as_long = delimiter == SPACES and len(words) == len(last) and _grade(last)
    return not as_long and not any(map(_LIKE_A_BOUND.search, words[1:3]))


def _is_index(rows: list[list[str]]) -> bool:
    """Test whether the first column is empty, or numbers the rows."""
    if min(map(len, rows)) < 4:
        return False
    first = [cells[0] for cells in rows]
    counts = any(first == [str(i + k) for i in range(len(rows))] for k in (0, 1))
    return not any(first) or (
        counts and not all(_is_number(cells[1]) for cells in rows)
    )


def _by_position(cells: list[str], delimiter: str) -> Entry:
    """Read one input's cells in SALib's order."""
    start = 1
    if delimiter == SPACES and _is_entry(cells):
        # A name may have spaces in it without being quoted.
        while not _is_entry(cells[start - 1 : start + 2]):
            start += 1
    entry = Entry(" ".join(cells[:start]), cells[start : start + 2])
    rest = cells[start + 2 :]
    group, dist = [*rest, "", ""][:2]
    at = next((i for i in range(1, len(rest)) if family_name(rest[i])), None)
    if at is None:
        return _misplaced_law(replace(entry, group=group, dist=dist))
    wanted = _FURTHER_NUMBERS.get(family_name(rest[at]) or "", 0)
    if at > 1:
        further = list(takewhile(_is_number, rest[:at]))[:wanted]
        groups = [cell for cell in rest[len(further) : at] if cell]
        if len(groups) > 1:
            return replace(entry, numbers=[])
        return Entry(entry.name, entry.numbers + further, "".join(groups), rest[at])
    # The fourth column is a group in SALib even if it is a number, and SALib reads
    # nothing after the fifth. Only where that is no legal distribution are they
    # parameters.
    after = list(takewhile(_is_number, rest[2:]))[:wanted]
    as_salib = replace(entry, group=group, dist=dist)
    longer = replace(as_salib, numbers=entry.numbers + after)
    if not after and _is_number(group):
        longer = replace(entry, numbers=[*entry.numbers, group], dist=dist)
    if longer.numbers == entry.numbers or not _is_legal(longer):
        return as_salib
    if not _is_legal(as_salib):
        return longer
    warning = (
        f"as in SALib, {dist} gets two numbers here and not {longer.numbers[2]}. For a "
        f'third, write it after the others and then "NA {dist}".'
    )
    return replace(as_salib, warning=warning)


def _is_legal(entry: Entry) -> bool:
    """Test whether an entry describes a valid distribution."""
    try:
        build_marginal(entry.name, entry.dist, [loose_number(c) for c in entry.numbers])
    except ValueError:
        return False
    return True


def _misplaced_law(entry: Entry) -> Entry:
    """Add a warning if a distribution's name stands in the group column."""
    if entry.dist not in ("", "unif") or not family_name(entry.group):
        return entry
    warning = (
        f"the distribution {quoted(entry.group)} stands in the group column, so the "
        f'input is uniform, as in SALib. Write "NA {entry.group}" to use it.'
    )
    return replace(entry, warning=warning)
