"""What stands among the runs and is none: headers again, summaries, and remarks."""

import re
from collections.abc import Collection, Sequence
from itertools import islice, takewhile

import numpy as np

from ..._utils.messages import quoted
from ..cells import Line, is_numeric, split
from .headed import Header
from .table import Table, consecutive

_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|variance|"
    r"sd|std|st(d|andard)?[. _]*dev(iation|\.[sp]|\.)?):?",
    re.IGNORECASE,
)
_MOST_TITLES, _LAST_ROWS = 4, 12
# A summary that is shown with few digits still comes this close to the exact one.
_ROUNDED = 0.02


def without_words(text: str, words: Collection[str]) -> str:
    """With nan in each cell that is one of the `words`."""
    for word in words:
        cell = rf'(?<![^\s,;|"]){re.escape(word)}(?![^\s,;|"])'
        text = re.sub(cell, "nan", text, flags=re.IGNORECASE)
    return text


def without_repeated_header(
    lines: list[Line], header: Header | None, delimiter: str
) -> list[Line]:
    """Where files were joined, each has brought its header and its row of units."""
    filled = (line for line in lines if not (line.is_blank or line.is_comment))
    titles = list(
        takewhile(
            lambda line: not any(map(is_numeric, split(line.text, delimiter))),
            islice(filled, _MOST_TITLES + 1),
        )
    )
    if len(titles) > _MOST_TITLES:  # Those are runs of categories.
        titles = []
    titles += [lines[header.at]] if header else []
    texts = {title.text.strip() for title in titles}
    last = max((title.number for title in titles), default=0)
    return [e for e in lines if e.number <= last or e.text.strip() not in texts]


def refuse_summaries(
    table: Table, lines: list[Line], delimiter: str, names: Sequence[str]
) -> None:
    """A spreadsheet's last rows may be statistics of the runs."""
    assert table.lines is not None
    count, header = len(table.values), table.header or []
    rows = range(max(count - _LAST_ROWS, 1), count)
    texts = {
        line.number: line.text
        for line in lines
        if line.number >= table.lines[rows.start - 1]
    }
    for row in rows:
        for column, cell in enumerate(split(texts[table.lines[row]], delimiter)):
            # A category may have such a level, and a label may be that of many runs.
            usual = cell in table.labels.get(column, [])[: rows.start]
            level = column in table.labels and bool(
                set(header[column : column + 1]) & set(names)
            )
            if _SUMMARY.fullmatch(cell) and not (usual or level):
                raise table.error(
                    row,
                    f"the row {quoted(cell)} looks like a summary of the runs. Delete "
                    "it, or give it another label if it is a run.",
                )
        if _sums_up(table.values[:row], table.values[row]):
            raise table.error(
                row,
                "the row holds the sums or the means of those above, and no run. "
                "Delete it.",
            )


def _sums_up(above: np.ndarray, row: np.ndarray) -> bool:
    """A row of means must also lack a number, since a design's centre would not."""
    whole = np.isfinite(above).all(axis=0)
    varying = whole & np.isfinite(row) & (above != above[0]).any(axis=0)
    varying[0] &= not consecutive(above[:, 0])
    if varying.sum() < 2 or len(above) < _LAST_ROWS:
        return False
    unlabelled = whole[0] and np.isnan(row[0])
    above, row = above[:, varying], row[varying]
    with np.errstate(all="ignore"):
        slack = _ROUNDED * above.std(axis=0)
        sums, means = (
            np.abs(row - summary) <= slack
            for summary in (above.sum(axis=0), above.mean(axis=0))
        )
    return bool((sums.all() and not means.all()) or (means.all() and unlabelled))
