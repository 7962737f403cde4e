"""A study's X and Y, from files and to them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._data.levels import positions_of
from .._domain.domain import Domain
from .._utils.arrays import Bools, Floats, chunks
from .._utils.labels import headings_of
from .._utils.messages import quoted
from .cells import loose_number
from .tables.choosing import column_of
from .tables.table import Table
from .text import FilePath
from .writing import whole_file


def input_columns(
    table: Table,
    names: Sequence[str],
    domain: Domain | None = None,
    other_levels: bool = False,
) -> Floats:
    """X, by name if the file has a header and otherwise in the problem's order.

    With the `domain`, a category's column may hold its labels, and with `other_levels`
    also labels that the problem does not list.
    """
    width = table.values.shape[1]
    if table.header is not None and width > 1:
        columns = table.positions(names)
    else:
        named = domain and any(marginal.labels for marginal in domain.marginals)
        columns = [c for c in range(width) if named or c not in table.labels]
        if len(columns) == len(names) + 1 and table.numbers_the_rows(columns[0]):
            columns = columns[1:]
        if len(columns) != len(names):
            raise table.error(
                0,
                f"it has {len(columns)} columns and the problem has {len(names)} "
                "inputs. Give the sample as -X, with the problem it was drawn from.",
            )
    table.check(columns)
    X = table.values[:, columns]
    for place, column in enumerate(columns):
        if domain and domain.marginals[place].labels:
            X[:, place] = _levels(table, column, domain, place, other_levels)
        elif not table.has_values(column):
            cells = table.labels[column]
            row = next(
                at for at, cell in enumerate(cells) if loose_number(cell) is None
            )
            raise table.error(
                row,
                f"{quoted(cells[row])} is not a number. If {quoted(names[place])} is a "
                "category, give it the distribution categorical.",
            )
    if len(broken := np.argwhere(~np.isfinite(X))):
        row, place = broken[0].tolist()
        raise table.error(
            row,
            f"the input {quoted(names[place])} is empty or not finite. Fill it in, or "
            "delete that run.",
        )
    return X


def _levels(
    table: Table, column: int, domain: Domain, place: int, other_levels: bool
) -> Floats:
    """A category's column holds labels or, as `sample` writes it, their positions."""
    marginal = domain.marginals[place]
    cells = table.labels.get(column) or table.cells(column)
    numbers = [loose_number(str(cell)) for cell in cells]
    are_positions = set(numbers) <= set(range(len(marginal.labels)))
    are_labels = set(cells) <= set(marginal.labels)
    if not are_labels and (are_positions or column not in table.labels):
        numbers = (
            numbers if column in table.labels else table.values[:, column].tolist()
        )
        return np.array(positions_of(domain, place, numbers, bool(table.header)))
    try:
        return np.array(positions_of(domain, place, cells, other_levels=other_levels))
    except ValueError as error:
        named = (
            row
            for row, cell in enumerate(cells)
            if quoted(cell) in str(error).partition(". ")[0]
        )
        raise table.error(next(named, None), str(error)) from None


def output_columns(table: Table, inputs: Sequence[str]) -> list[int]:
    """The columns that are neither run numbers nor copies of the inputs."""
    width = table.values.shape[1]
    header = table.header or [""] * width
    copies = {
        at for places in headings_of(header, inputs) for at in places if width > 1
    }
    if table.outputs_only:
        copies = {at for at in copies if header[at] in inputs}
    others = [c for c in range(width) if c not in copies]
    columns = [c for c in others if not table.numbers_the_rows(c)]
    # Columns of TRUE and FALSE come last, so that a flag is not the first output.
    columns.sort(key=lambda column: column in table.labels)
    columns = columns or [
        c for c in others if c in table.labels and table.has_values(c)
    ]
    if not columns:
        raise table.error(None, "it holds no output, only inputs or run numbers.")
    return columns


def chosen_column(table: Table, choice: str) -> int:
    """An output's column, by its heading or its number."""
    column = column_of(table, choice)
    has_times = column in table.labels and table.has_values(column)
    if table.numbers_the_rows(column) and not has_times:
        raise table.error(
            None, f"column {quoted(choice)} only labels the runs. Choose another."
        )
    return column


def write_numbers(
    path: FilePath,
    values: Floats,
    delimiter: str | None = None,
    precision: int | None = None,
    exact: Bools | None = None,
    backup: bool = False,
) -> None:
    """Write .npy, or text that reads back exactly unless `precision` is given.

    `exact` marks values that keep all their digits even then.
    """
    values = values.reshape(len(values), -1 if len(values) else values.shape[1])
    suffix = Path(path).suffix.lower()
    delimiter = delimiter or {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
    with whole_file(path, backup) as file:
        if suffix == ".npy":
            np.save(file, values[:, 0] if values.shape[1] == 1 else values)
            return
        for part in chunks(*values.shape, 2**16):
            rows = [[*map(repr, row)] for row in values[part].tolist()]
            if precision is not None:
                short = np.char.mod(f"%.{precision}e", values[part])
                rows = (
                    short if exact is None else np.where(exact[part], rows, short)
                ).tolist()
            file.write("".join(delimiter.join(row) + "\n" for row in rows).encode())


def digits_needed(domain: Domain, X: Floats, precision: int) -> Bools:
    """The values that may not be rounded, if every row is to stay feasible.

    Equal values stay equal, because the analyzers find the design by them.
    """
    rounded = np.vstack(
        [
            np.char.mod(f"%.{precision}e", X[part]).astype(float)
            for part in chunks(*X.shape)
        ]
    )
    exact = np.zeros(X.shape, bool)
    exact[:, domain.discrete | domain.tied] = True
    while (
        outside := ~domain.contains(np.where(exact, X, rounded)) & ~exact.all(axis=1)
    ).any():
        for column, values in enumerate(X.T):
            exact[:, column] |= np.isin(values, values[outside])
    return exact & (rounded != X)
