"""A categorical or boolean input in a parameter file."""

import re
from typing import Any

from ..._domain.distributions.families import CATEGORIES, family_name
from ..cells import loose_number
from .headings import Entry, role_of


def has_levels(cells: list[str]) -> bool:
    return any(family_name(cell) in CATEGORIES for cell in cells[1:])


def level_entry(cells: list[str], header: list[str]) -> Entry:
    """Levels stand in one cell, joined by "|", or in a cell each before "NA"."""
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
    """A list, or a table if each level has its probability after a colon."""
    weighted = [re.fullmatch(r"(.+):\s*([\d.,]+)", level) for level in levels]
    if levels and all(weighted):
        return {match[1].strip(): loose_number(match[2]) for match in weighted if match}
    numbers = [loose_number(level) for level in levels]
    return (
        numbers
        if all(number is not None and number == number for number in numbers)
        else levels
    )
