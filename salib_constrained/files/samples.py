"""A study's X and Y, from files and to them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks
from .._messages import quoted
from .._tables import headings_of
from ..data.labels import contradiction, positions_of
from ..domain.domain import Domain
from .cells import loose_number
from .tables.choosing import column_of
from .tables.table import Table
from .text import FilePath
from .writing import whole_file


def input_columns(
    table: Table, names: Sequence[str], domain: Domain | None = None
) -> Floats:
    """X, by name if the file has a header and otherwise in the problem's order.

    With the `domain`, a category's column may hold its labels.
    """
    width = table.values.shape[1]
    if table.header is not None and width > 1:
        columns = table.positions(names)
    else:
        named = domain and any(each.labels for each in domain.marginals)
        columns = [c for c in range(width) if named or c not in table.labels]
        if len(columns) == len(names) + 1 and table.numbers_the_rows(columns[0]):
            columns = columns[1:]
        if len(columns) != len(names):
            raise table.error(
                0,
                f"it has {len(columns)} columns and the problem has {len(names)} "
                "inputs. Give the sample as -X, with the problem it was drawn from.",
            )
    X = table.values[:, columns]
    for place, column in enumerate(columns):
        if domain and domain.marginals[place].labels:
            X[:, place] = _levels(table, column, domain, place)
        elif column in table.labels:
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


def _levels(table: Table, column: int, domain: Domain, place: int) -> Floats:
    """A category's column holds labels or, as `sample` writes it, their positions."""
    if column not in table.labels:
        return table.values[:, column]
    cells, marginal = table.labels[column], domain.marginals[place]
    numbers = [loose_number(cell) for cell in cells]
    positions = all(each in range(len(marginal.labels)) for each in numbers)
    if positions and not set(cells) <= set(marginal.labels):
        return np.array(numbers, float)
    for cell in dict.fromkeys(cells):
        try:
            positions_of(domain, place, [cell])
        except ValueError as error:
            raise table.error(cells.index(cell), str(error)) from None
    return np.array(positions_of(domain, place, cells))


def output_columns(table: Table, inputs: Sequence[str]) -> list[int]:
    """The columns that are neither run numbers nor copies of the inputs."""
    width = table.values.shape[1]
    header = table.header or [""] * width
    copies = {at for each in headings_of(header, inputs) for at in each if width > 1}
    if table.outputs_only:
        copies = {at for at in copies if header[at] in inputs}
    columns = [
        c for c in range(width) if not table.numbers_the_rows(c) and c not in copies
    ]
    if not columns:
        raise table.error(None, "it holds no output, only inputs or run numbers.")
    return columns


def chosen_column(table: Table, choice: str) -> int:
    """An output's column, by its heading or its number."""
    column = column_of(table, choice)
    if table.numbers_the_rows(column):
        raise table.error(
            None, f"column {quoted(choice)} only labels the runs. Choose another."
        )
    return column


def check_rows(
    inputs: Table,
    outputs: Table,
    names: Sequence[str] = (),
    domain: Domain | None = None,
) -> None:
    """Refuse a Y file whose rows are not those of the X file, in order."""
    if len(outputs.values) != len(inputs.values):
        raise outputs.error(
            0,
            f"from here on, Y has {len(outputs.values)} rows and X has "
            f"{len(inputs.values)}. Run the model once for every row of X, in order.",
        )
    header = outputs.header if outputs.header and len(outputs.header) > 1 else []
    places = {n: at[0] for n, at in zip(names, headings_of(header, names)) if at}
    copies = {
        n: outputs.values[:, at] for n, at in places.items() if at not in outputs.labels
    }
    if domain:  # A category's cells may be its labels or their positions.
        copies = {
            n: v
            for n, v in copies.items()
            if not domain.marginals[names.index(n)].labels
        }
    if copies and (
        clash := contradiction(input_columns(inputs, names, domain), names, copies)
    ):
        raise outputs.error(None, clash)
    if len(places) == len(names) and copies:
        return  # The inputs themselves show that the rows belong together.
    own = _run_numbers(outputs, names)
    other = _run_numbers(inputs, names, inputs.values.shape[1] == len(names))
    if (differs := own != other).any():
        raise outputs.error(
            int(differs.argmax()),
            "its run numbers are not in the order of X's. Sort both files by them.",
        )


def _run_numbers(table: Table, names: Sequence[str], only_inputs: bool = False) -> Ints:
    """Each row's rank by the file's own numbering, or by its place."""
    width = table.values.shape[1]
    # Without headings, only an extra column can be other than an input.
    header = table.header or [""] * (0 if only_inputs else width)
    numberings = [] if table.index is None else [table.index]
    numberings += [
        table.run_numbers(column)
        for column, heading in enumerate(header)
        if heading not in names and table.numbers_the_rows(column)
    ]
    for given in numberings:
        if len(np.unique(given[np.isfinite(given)])) == len(given):
            return np.argsort(np.argsort(given))
    return np.arange(len(table.values))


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
