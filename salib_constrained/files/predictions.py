"""A table of rows, with each output's prediction and the two ends of its interval."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats, chunks
from ..data.runs import Runs
from .reports import inert
from .samples import write_numbers
from .tables.table import Table
from .text import FilePath
from .writing import whole_file


def write_predictions(
    path: FilePath,
    table: Table,
    runs: Runs,
    X: Floats,
    found: Floats,
    delimiter: str | None,
) -> None:
    """X was read from the `table`, and `found` has three columns for each output.

    A table with a header keeps all its columns. A .npy file gets only the numbers.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        return write_numbers(path, np.hstack([X, found]))
    header, domain = table.header, runs.domain
    columns: list[Sequence[Any] | Floats]
    if header and len(header) > 1:
        columns = [table.labels.get(at, each) for at, each in enumerate(table.values.T)]
    else:
        header = list(domain.names)
        columns = [m.shown(x) if m.labels else x for m, x in zip(domain.marginals, X.T)]
    taken = {each.strip().lower() for each in header}
    stems = [f"{n}_predicted" if n.lower() in taken else n for n in runs.outputs]
    header = [*header, *(stem + end for stem in stems for end in ("", "_low", "_high"))]
    between = delimiter or ("\t" if suffix == ".tsv" else ",")
    with whole_file(path) as file:
        file.write(_lines([header], between))
        for rows in chunks(len(X), len(header), 2**16):
            cells = [np.asarray(each[rows]).tolist() for each in (*columns, *found.T)]
            file.write(_lines(zip(*cells), between))


def _lines(rows: Any, delimiter: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter[0], lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return inert(value)
    return "" if value != value else repr(value).removesuffix(".0")
