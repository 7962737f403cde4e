"""The inputs among a table's columns, for a user who has no problem file."""

from collections.abc import Sequence
from dataclasses import replace

from ..._utils.messages import quoted
from .table import Table

# A column of text is a category, and no label, if its words recur so often.
_ROWS_A_LEVEL = 4


def named_in(choices: Sequence[str]) -> list[str]:
    """The choices that are surely headings, by which the header is then found."""
    return [e for e in choices if not e.lstrip("-").isdecimal() and ":" not in e]


def with_header(table: Table) -> Table:
    """A column that has no heading is called by its number."""
    header = table.header or [""] * table.values.shape[1]
    return replace(table, header=[e or f"column {at}" for at, e in enumerate(header)])


def column_of(table: Table, choice: str) -> int:
    """The column with this heading or, failing that, this number from 0."""
    width = table.values.shape[1]
    if choice in (table.header or ()) or not choice.removeprefix("-").isdecimal():
        return table.positions([choice])[0]
    if not -width <= int(choice) < width:
        raise table.error(
            None, f"it has no column {choice}; they count from 0 to {width - 1}."
        )
    return int(choice) % width


def chosen_inputs(table: Table, choices: Sequence[str]) -> list[int]:
    """A range such as 2:19 holds both its ends. Without choices, all but the labels."""
    if not choices:
        return [at for at in range(table.values.shape[1]) if _may_be_input(table, at)]
    columns: list[int] = []
    for choice in choices:
        first, colon, last = choice.partition(":")
        if not colon or choice in (table.header or ()):
            columns.append(column_of(table, choice))
            continue
        ends = (
            column_of(table, first.strip() or "0"),
            column_of(table, last.strip() or "-1"),
        )
        if ends[0] > ends[1]:
            raise table.error(None, f"the range {quoted(choice)} runs backwards.")
        columns += range(ends[0], ends[1] + 1)
    return list(dict.fromkeys(columns))


def _may_be_input(table: Table, column: int) -> bool:
    if table.header and table.header[column] in table.chain_headings:
        return False
    if column in table.labels:
        cells = table.labels[column]
        return all(cells) and 1 < len(set(cells)) <= len(cells) / _ROWS_A_LEVEL
    return not table.numbers_the_rows(column)
