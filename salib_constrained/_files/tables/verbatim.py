"""A table's cells as its file has them, for labels and for what passes through."""

import csv
from dataclasses import dataclass
from itertools import islice

from ..._utils.arrays import Ints
from ..cells import SPACES, row_cells
from ..spreadsheets import LINE_BREAK


@dataclass(frozen=True, eq=False)
class Verbatim:
    """A file's `text` before any tidying, and how it splits into `width` columns."""

    text: str
    delimiter: str
    width: int

    def columns(self, line_numbers: Ints, wanted: list[int]) -> list[list[str]]:
        """The `wanted` columns of the rows that start on these lines, counted from 1.

        Only the quotes around a cell, and spaces outside them, are taken off.
        """
        lines = self.text.split("\n")
        columns: list[list[str]] = [[] for _ in wanted]
        for number in line_numbers.tolist():
            cells = self._cells(lines, number - 1) if number else []
            for column, at in zip(columns, wanted):
                cell = cells[at] if at < len(cells) else ""
                column.append(cell.replace(LINE_BREAK, "\n"))
        return columns

    def _cells(self, lines: list[str], start: int) -> list[str]:
        line = lines[start]
        if self.delimiter != SPACES and len(self.delimiter) == 1:
            # A quoted cell may go on over several lines.
            following = (f"{lines[at]}\n" for at in range(start, len(lines)))
            reader = csv.reader(
                islice(following, 100), delimiter=self.delimiter, skipinitialspace=True
            )
            try:
                cells = next(reader, [])
            except csv.Error:
                cells = []
            if len(cells) >= self.width and not any(cells[self.width :]):
                return [
                    e if f'"{e}"' in line or "\n" in e else e.strip() for e in cells
                ]
        return row_cells(line, self.delimiter, self.width)
