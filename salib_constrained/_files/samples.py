"""A study's X and Y, read from files and written to them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._data.given_inputs import positions_of
from .._data.run_table import contradiction
from .._data.runs import Runs
from .._domain.domain import Domain
from .._utils.arrays import Bools, Floats, chunks
from .._utils.labels import RunLabels, headings_of, names_runs, pair_runs
from .._utils.messages import quoted
from .table import Table
from .text import FileError, FilePath, loose_number, number, write_sheet
from .writing import inert, whole_file


def in_order_of(
    inputs: Table, X: Floats, outputs: Table, domain: Domain
) -> tuple[Table, tuple[str, ...]]:
    """Sort the table of `outputs` by the runs of X, and list those that it lacks.

    Raises FileError where labels, or copies of the inputs, show that the rows do not
    belong together.
    """
    names, copies = domain.names, _copies(outputs, domain)
    same_length = len(outputs.values) == len(X)
    if (
        same_length
        and len(copies) == len(names)
        and not contradiction(X, names, copies)
    ):
        return outputs, ()  # The inputs themselves show that the rows belong together.
    only_inputs = inputs.header is None and inputs.values.shape[1] == len(names)
    of_x = [] if only_inputs else list(_run_labels(inputs, names))
    of_y = list(_run_labels(outputs, names))
    try:
        pairing = pair_runs(of_x, of_y)
    except ValueError as error:
        raise outputs.error(None, str(error)) from None
    if pairing:
        outputs = outputs.take(pairing.rows)
    elif not same_length:
        raise outputs.error(
            0,
            f"from here on, Y has {len(outputs.values)} rows and X has {len(X)}. Run "
            "the model once for every row of X, in order, or label the runs in both.",
        )
    else:
        _check_sorted(outputs, of_y)
        _check_sorted(inputs, of_x)
    if clash := contradiction(X, names, _copies(outputs, domain)):
        raise outputs.error(None, clash)
    return outputs, pairing.absent if pairing else ()


def _copies(outputs: Table, domain: Domain) -> dict[str, Floats]:
    """Find the numeric inputs that the table of outputs repeats."""
    header = outputs.header if outputs.header and len(outputs.header) > 1 else []
    columns = zip(domain.names, domain.marginals, headings_of(header, domain.names))
    return {
        name: outputs.values[:, at[0]]
        for name, marginal, at in columns
        if at and at[0] not in outputs.labels and not marginal.labels
    }


def _run_labels(table: Table, inputs: Sequence[str]) -> Iterator[RunLabels]:
    """Yield the indexes and columns of a table that may identify its runs."""
    yield from table.indexes()
    header = table.header or [""] * table.values.shape[1]
    taken = {at for places in headings_of(header, inputs) for at in places}
    for column, heading in enumerate(header):
        if column in taken:
            continue
        if heading in table.chain_headings and not names_runs(heading):
            yield RunLabels(heading, table.cells(column), if_shared=True)
        elif table.numbers_the_rows(column):
            cells = table.cells(column)
            filled = [cell for cell in cells if cell != ""]
            if names_runs(heading) or 1 < len(filled) == len(set(filled)):
                yield RunLabels(heading, cells)
        elif heading and table.has_distinct_integers(column):
            yield RunLabels(heading, table.cells(column), if_shared=True)


def _check_sorted(table: Table, labels: list[RunLabels]) -> None:
    """Check that a file's runs are in order, if it alone numbers them."""
    numbered = [e for e in labels if not e.if_shared and e.are_distinct_numbers]
    if numbered and (row := numbered[0].first_out_of_order) is not None:
        raise table.error(
            row,
            f"its run numbers are out of order, from {quoted(numbered[0].keys[row])} "
            "on, and the other file does not have them. Sort it by them, or label the "
            "runs in both files.",
        )


# A column of text is a category, and no label, if its words recur so often.
_ROWS_A_LEVEL = 4


def named_in(choices: Sequence[str]) -> list[str]:
    """List the choices that are surely headings, by which the header is found."""
    return [e for e in choices if not e.lstrip("-").isdecimal() and ":" not in e]


def with_header(table: Table) -> Table:
    """Name each column that has no heading by its number."""
    header = table.header or [""] * table.values.shape[1]
    return replace(table, header=[e or f"column {at}" for at, e in enumerate(header)])


def column_of(table: Table, choice: str) -> int:
    """Find the column with this heading or, failing that, this number from 0."""
    width = table.values.shape[1]
    if choice in (table.header or ()) or not choice.removeprefix("-").isdecimal():
        return table.positions([choice])[0]
    if not -width <= int(choice) < width:
        raise table.error(
            None, f"it has no column {choice}; they count from 0 to {width - 1}."
        )
    return int(choice) % width


def chosen_inputs(table: Table, choices: Sequence[str]) -> list[int]:
    """List the chosen columns, or all but the labels. 2:19 holds both its ends."""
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
    """Test whether a column holds numbers or a category, and no run labels."""
    if table.header and table.header[column] in table.chain_headings:
        return False
    if column in table.labels:
        cells = table.labels[column]
        return all(cells) and 1 < len(set(cells)) <= len(cells) / _ROWS_A_LEVEL
    return not table.numbers_the_rows(column)


def input_columns(
    table: Table,
    names: Sequence[str],
    domain: Domain | None = None,
    other_levels: bool = False,
) -> Floats:
    """Extract X: by name if the file has a header, else in the problem's order.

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
    """Read a category's column, which holds labels or their positions."""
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
    """List the columns that are neither run numbers nor copies of the inputs."""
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
    """Find an output's column, by its heading or its number."""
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
    """Flag the values that may not be rounded, if every row is to stay feasible.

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
    """Write X with names and labels. Values marked `exact` keep all their digits."""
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
    """Save X for `--save-x`, and keep a file with other content as a backup."""
    if is_workbook(path):
        _write(path, list(domain.names), _shown(domain, X), None, backup=True)
    else:
        write_numbers(path, X, delimiter, backup=True)


def save_outputs(
    path: FilePath, names: Sequence[str], Y: Floats, delimiter: str | None
) -> None:
    """Save Y for `--save-y`, and keep a file with other content as a backup."""
    if is_workbook(path):
        _write(path, list(names), list(Y.reshape(len(Y), -1).T), None, backup=True)
    else:
        write_numbers(path, Y, delimiter, backup=True)


def _shown(domain: Domain, X: Floats) -> list[Any]:
    """Return the columns of X, with labels in place of a category's positions."""
    return [m.shown(x) if m.labels else x for m, x in zip(domain.marginals, X.T)]


def write_predictions(
    path: FilePath,
    table: Table,
    runs: Runs,
    X: Floats,
    predicted: Floats,
    delimiter: str | None,
) -> None:
    """Write the `table` that X came from, and three columns for each output.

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
    """Return all the file's columns: numeric inputs as read, and others as text.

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
    """Convert a cell to a number, if the number would be shown as the same text."""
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
    """Write a header and columns, as text or as a workbook."""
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
    """Encode rows as delimited text."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter[0], lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    """Format a cell: NaN as empty, and text so that it is never a formula."""
    if isinstance(value, str):
        return inert(value)
    return "" if value != value else repr(value).removesuffix(".0")
