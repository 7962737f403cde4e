"""Tables with a header, as text or as a workbook: rows to run, and predictions."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._data.runs import Runs
from .._domain.domain import Domain
from .._utils.arrays import Bools, Floats, chunks
from .results import inert
from .samples import write_numbers
from .spreadsheets import write_sheet
from .tables.table import Table
from .text import FileError, FilePath, number
from .writing import whole_file


def is_workbook(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def write_named(
    path: FilePath,
    domain: Domain,
    X: Floats,
    delimiter: str | None,
    precision: int | None,
    exact: Bools | None,
) -> None:
    """X with its names and labels. `exact` marks values that keep all their digits."""
    if Path(path).suffix.lower() == ".npy":
        raise FileError(
            path, None, "it cannot hold a header. Name a .csv or .xlsx file."
        )
    if precision is not None and exact is not None:
        X = np.where(exact, X, np.char.mod(f"%.{precision}e", X).astype(float))
    _write(path, list(domain.names), _shown(domain, X), delimiter)


def save_inputs(
    path: FilePath, domain: Domain, X: Floats, delimiter: str | None
) -> None:
    """For `--save-x`. A file with other content is kept under another name."""
    if is_workbook(path):
        _write(path, list(domain.names), _shown(domain, X), None, backup=True)
    else:
        write_numbers(path, X, delimiter, backup=True)


def save_outputs(
    path: FilePath, names: Sequence[str], Y: Floats, delimiter: str | None
) -> None:
    """For `--save-y`, in the same way."""
    if is_workbook(path):
        _write(path, list(names), list(Y.reshape(len(Y), -1).T), None, backup=True)
    else:
        write_numbers(path, Y, delimiter, backup=True)


def _shown(domain: Domain, X: Floats) -> list[Any]:
    return [m.shown(x) if m.labels else x for m, x in zip(domain.marginals, X.T)]


def write_predictions(
    path: FilePath,
    table: Table,
    runs: Runs,
    X: Floats,
    predicted: Floats,
    delimiter: str | None,
) -> None:
    """X was read from the `table`, and `predicted` has three columns for each output.

    A table with a header keeps all its columns. A .npy file gets only the numbers.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        return write_numbers(path, np.hstack([X, predicted]))
    header, domain = table.header, runs.domain
    columns: list[Sequence[Any] | Floats]
    if header and len(header) > 1:
        columns = _own_columns(table, runs.domain, is_workbook(path))
        header = [*table.index_headings, *header]
    else:
        header = list(domain.names)
        columns = _shown(domain, X)
    taken = {heading.strip().lower() for heading in header}
    stems = [f"{n}_predicted" if n.lower() in taken else n for n in runs.outputs]
    header = [*header, *(stem + end for stem in stems for end in ("", "_low", "_high"))]
    _write(path, header, [*columns, *predicted.T], delimiter)


def _own_columns(table: Table, domain: Domain, typed: bool) -> list[Any]:
    """All the file's columns: numeric inputs as they were read, others as their text.

    If `typed`, a text that is exactly what its number would show becomes that number.
    """
    if table.source is None or table.lines is None:
        return list(table.values.T)
    columns: list[Any] = table.source.columns(table.lines, [*range(table.source.width)])
    if typed:
        columns = [[_typed(cell) for cell in cells] for cells in columns]
    for at, marginal in zip(table.positions(domain.names), domain.marginals):
        if not marginal.labels:
            columns[at + len(table.index_headings)] = table.values[:, at]
    return columns


def _typed(text: str) -> str | float | None:
    value = number(text)
    shows_it = value is not None and np.isfinite(value) and _cell(value) == text
    # A spreadsheet shows no more digits of a whole number than these.
    return value if shows_it and not re.fullmatch(r"-?\d{16,}", text) else text or None


def _write(
    path: FilePath,
    header: list[str],
    columns: list[Any],
    delimiter: str | None,
    backup: bool = False,
) -> None:
    parts = (
        zip(*(np.asarray(column[rows], object).tolist() for column in columns))
        for rows in chunks(len(columns[0]), len(header), 2**16)
    )
    between = delimiter or ("\t" if Path(path).suffix.lower() == ".tsv" else ",")
    with whole_file(path, backup) as file:
        if is_workbook(path):
            write_sheet(file, chain([header], *parts), len(columns[0]))
            return
        for rows in chain([[header]], parts):
            file.write(_lines(rows, between))


def _lines(rows: Any, delimiter: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter[0], lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return inert(value)
    return "" if value != value else repr(value).removesuffix(".0")
