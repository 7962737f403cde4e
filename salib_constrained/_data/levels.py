"""The levels of categories in a table of runs, as the positions that X holds."""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._domain.domain import Domain
from .._utils.limits import MAX_LEVELS
from .._utils.messages import listed, quoted, warn

# Levels this short, such as Aa and AA, may well differ by their case alone.
_SHORT_LEVEL = 2
# difflib's ratio for a word of four letters with one of them wrong.
_ALIKE = 0.75


def text_columns(X: Any) -> dict[str, Any]:
    """A DataFrame's columns that hold words, by their names."""
    if not isinstance(X, pd.DataFrame):
        return {}
    columns = {
        name: list(column)
        for name, column in X.items()
        if isinstance(name, str) and np.asarray(column).dtype.kind in "OUT"
    }
    return {
        name: cells
        for name, cells in columns.items()
        if all(isinstance(cell, str) for cell in cells)
        and any(re.search(r"[^\d.eE+\-\s]", e) for e in cells)
    }


def levels_among(name: str, cells: Iterable[Any]) -> list[str]:
    """The distinct texts of a column. It warns of any that seem to be one level."""
    counts = Counter(filter(None, (str(cell).strip() for cell in cells)))
    if len(counts) > MAX_LEVELS:
        raise ValueError(
            f"The column {quoted(name)} holds {len(counts):,} different texts, and a "
            f"category may have at most {MAX_LEVELS:,}. Leave it out of the inputs, or "
            "merge its rare levels."
        )
    spellings = defaultdict[str, list[str]](list)
    for level, _ in counts.most_common():
        letters = unicodedata.normalize("NFKD", level.casefold())
        plain = "".join(c for c in letters if not unicodedata.combining(c))
        spellings[re.sub(r"[\s_]+", " ", plain).strip(" .,;:!?'\"")].append(level)
    for plain, levels in spellings.items():
        if len(levels) > 1 and (len(plain) > _SHORT_LEVEL or counts[levels[-1]] == 1):
            shown = [
                f"{_distinctly(level, levels)} in {counts[level]:,}" for level in levels
            ]
            warn(
                f"The column {quoted(name)} has {listed(shown)} of its rows. They "
                "count as different levels. If they are one, spell them alike."
            )
    return sorted(counts)


def _distinctly(level: str, levels: list[str]) -> str:
    """With its character codes, if it looks just like another of the `levels`."""
    looks = [
        quoted(unicodedata.normalize("NFC", input_levels)) for input_levels in levels
    ]
    return quoted(level) if len(set(looks)) == len(looks) else ascii(level)


def level_positions(domain: Domain, X: Any, other_levels: bool = False) -> Any:
    """Return X with the labels of its categories replaced by their positions."""
    if not any(marginal.labels for marginal in domain.marginals):
        return X
    is_frame = isinstance(X, pd.DataFrame)
    if getattr(X, "dtype", None) == np.float64:
        if not any(_numeric_labels(marginal.labels) for marginal in domain.marginals):
            for column in range(domain.size) if X.shape[1:] == (domain.size,) else ():
                _check_positions(domain, column, X[:, column])
            return X
        table = np.array(X)
    else:
        table = np.array(X.astype(object) if is_frame else X, object)
    if table.ndim != 2 or table.shape[1] != domain.size:
        return X
    for column, marginal in enumerate(domain.marginals):
        if marginal.labels:
            cells = table[:, column].tolist()
            table[:, column] = positions_of(
                domain, column, cells, is_frame, other_levels
            )
    return table


def positions_of(
    domain: Domain,
    column: int,
    cells: Sequence[Any],
    headed: bool = False,
    other_levels: bool = False,
) -> list[float]:
    """The positions of a category's cells: labels, or positions as a sampler gave them.

    If the labels are texts such as "1" and "2", numbers could be either. They are read
    in the one way that fits them all. If both do, integers are labels, and floats are
    positions, with a warning if the table is `headed` and so no plain sample.

    With `other_levels`, labels that the problem lacks get positions after its own.
    """
    name, marginal = domain.names[column], domain.marginals[column]
    by_number = _numeric_labels(marginal.labels)
    if by_number and all(isinstance(e, Real) and e in by_number for e in cells):
        as_labels = [by_number[cell] for cell in cells]
        are_positions = all(cell in range(len(marginal.labels)) for cell in set(cells))
        if not are_positions or all(isinstance(cell, Integral) for cell in cells):
            return as_labels
        if headed and as_labels != list(cells):
            cell = next(a for a, b in zip(cells, as_labels) if a != b)
            warn(
                f"Input {quoted(name)}: {cell} is taken for a position from 0, which "
                f"is the level {quoted(marginal.labels[int(cell)])}. If it is the "
                f'level "{cell:g}" itself, give the column as text or as integers.'
            )
    known, unknown = {}, {}
    try:
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = marginal.position(cell)
            except ValueError as error:
                unknown[cell] = error
        for cell, reason in unknown.items():
            if not (other_levels and known) or _is_misspelt(
                cell, marginal.labels, cells
            ):
                raise reason
    except (TypeError, ValueError) as error:
        raise ValueError(f"Input {quoted(name)}: {error}") from None
    _check_positions(domain, column, np.array(list(known.values())))
    if unknown:
        count = sum(cell in unknown for cell in cells)
        warn(
            f"Input {quoted(name)} has {listed(map(quoted, unknown))} in {count:,} "
            "runs. The problem lists no such level, so they lie outside the domain."
        )
    known |= {cell: len(marginal.labels) + at for at, cell in enumerate(unknown)}
    return [known[cell] for cell in cells]


def _is_misspelt(cell: str, labels: Sequence[Any], cells: Sequence[Any]) -> bool:
    """Test for a blank, a number, or a near copy of a label.

    Levels such as "model 1" and "model 2" are alike too, but each is in several runs.
    """
    if not cell.strip() or re.fullmatch(r"[-+\d.\s]+", cell):
        return True
    near = difflib.get_close_matches(cell, list(map(str, labels)), 1, _ALIKE)
    return bool(near) and (near[0] not in cells or cells.count(cell) == 1)


def _check_positions(domain: Domain, column: int, values: np.ndarray) -> None:
    """Refuse numbers that are no positions in the list of a category's labels."""
    labels, values = domain.marginals[column].labels, values[np.isfinite(values)]
    if labels and (wrong := ~np.isin(values, range(len(labels)))).any():
        raise ValueError(
            f"Input {quoted(domain.names[column])} has the unknown level "
            f"{values[wrong][0]:g}. A number stands for a position, from 0, among the "
            f"problem's {len(labels)} levels. If their list has changed since X was "
            "sampled, the positions mean other levels now: pass labels in this column."
        )


def _numeric_labels(labels: Sequence[Any]) -> dict[Any, float]:
    """The position of each label that is a number in quotes, by that number."""
    return {
        float(label): float(position)
        for position, label in enumerate(labels)
        if isinstance(label, str) and re.fullmatch(r"[-+]?\d+(\.\d*)?", label)
    }
