"""Reading finished runs from the files that a command names."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.given_outputs import class_indicators
from .._data.runs import Runs, runs_of
from .._data.selection import WeightError, checked_weights, words_in
from .._domain.domain import Domain
from .._files.reading import read_table
from .._files.samples import (
    chosen_column,
    chosen_inputs,
    column_of,
    in_order_of,
    input_columns,
    named_in,
    output_columns,
    with_header,
)
from .._files.table import Table
from .._files.text import number
from .._utils.arrays import Floats
from .._utils.labels import headings_of, runs_named
from .._utils.messages import listed, quoted, warn
from .._utils.shapes import output_names


def table_of_inputs(args: Namespace, path: str, domain: Domain) -> Table:
    """Read a table of inputs, and cache it, since it may be standard input."""
    if path not in args.tables:
        levels = {
            name: [str(label) for label in marginal.labels]
            for name, marginal in zip(domain.names, domain.marginals)
            if marginal.labels
        }
        table = read_table(
            path,
            args.delimiter,
            names=domain.names,
            encoding=args.encoding,
            levels=levels,
            missing=_missing(args)[1],
        )
        args.tables[path] = _counting_rows(args, path, table)
    return args.tables[path]


def _counting_rows(args: Namespace, path: str, table: Table) -> Table:
    """Drop the rows of weight 0 from the table of -X, and store the weights."""
    if getattr(args, "weights", None) is None or path != args.model_input_file:
        return table
    in_x = args.weights.lstrip("-").isdecimal() or any(
        headings_of(table.header or [], [args.weights])
    )
    if in_x or args.model_output_file in (None, path):
        return _weighted_rows(args, table)
    return table  # The weights are in Y, and are taken when its runs have been matched.


def _weighted_rows(args: Namespace, table: Table) -> Table:
    """Store a table's weights in `args`, and return its rows of positive weight."""
    column = column_of(table, args.weights)
    table.check([column])
    try:
        args.row_weights = checked_weights(table.values[:, column], len(table.values))
    except WeightError as error:
        raise table.error(error.row, str(error)) from None
    args.weight_column, args.whole_table = column, table
    return table.only(np.flatnonzero(args.row_weights))


def input_names(args: Namespace, stated: Sequence[str] | None) -> list[str]:
    """Return the headings of the columns that --inputs chooses.

    If a problem has `stated` names, the columns are renamed to those.
    """
    path, together = args.model_input_file, not args.model_output_file
    together |= args.model_output_file == path
    choices = [e.strip() for input_ in args.inputs or () for e in input_.split(",")]
    table = read_table(
        path,
        args.delimiter,
        names=named_in(choices),
        encoding=args.encoding,
        missing=_missing(args)[1],
        any_header=True,
    )
    table = with_header(_counting_rows(args, path, table))
    header = list(table.header or ())
    if together and not choices:
        raise table.error(
            None,
            f"it has the columns {listed(map(quoted, header), 12)}. Say which are "
            f"inputs, as in --inputs 0:{max(len(header) - 2, 0)}, or give a problem "
            "with -p.",
        )
    columns = chosen_inputs(table, choices)
    weighted = args.row_weights is not None
    columns = [at for at in columns if not (weighted and at == args.weight_column)]
    if stated is not None and len(stated) != len(columns):
        raise ValueError(
            f"--inputs chooses {len(columns)} columns, and the problem has "
            f"{len(stated)} inputs. A range such as 2:19 holds both its ends."
        )
    headings = [header[at] for at in columns]
    if stated is not None and not all(headings_of(headings, stated)):
        for at, name in zip(columns, stated):
            header[at] = name
    table.check(columns)
    args.tables[path] = replace(table, header=header)
    if together and not args.column and not args.outputs:
        # Columns before the inputs are labels, unless there are no others.
        others = output_columns(args.tables[path], [header[at] for at in columns])
        others = [at for at in others if not (weighted and at == args.weight_column)]
        later = [at for at in others if at > min(columns)]
        args.column = [header[at] for at in later or others]
    args.notes.append(f"the inputs are {listed(map(quoted, headings))}.")
    return headings


def _missing(args: Namespace) -> tuple[list[float], list[str]]:
    """Return the numbers and the words that mark a failed run."""
    marks = {code: number(code) for code in getattr(args, "missing", ())}
    return (
        [value for value in marks.values() if value is not None],
        [word for word, value in marks.items() if value is None and word],
    )


def text_inputs(args: Namespace, path: str, domain: Domain) -> dict[str, list[str]]:
    """Return the cells of the inputs that a table holds as text, except durations."""
    table = table_of_inputs(args, path, domain)
    header = table.header or []
    return {
        header[at]: cells
        for at, cells in table.labels.items()
        if header
        and header[at] in domain.names
        and not (table.has_values(at) and any(":" in cell for cell in cells))
    }


def read_inputs(
    args: Namespace, path: str, domain: Domain, other_levels: bool = False
) -> tuple[Table, Floats]:
    """Read a file of inputs, and return its table and X."""
    table = table_of_inputs(args, path, domain)
    return table, input_columns(table, domain.names, domain, other_levels)


def read_files(
    args: Namespace, files: Sequence[str], domain: Domain
) -> tuple[Floats, Table, tuple[str, ...]]:
    """Read X, the table of outputs, and the labels of the runs that only X has.

    They come from two files, or from one that holds both.
    """
    inputs, X = read_inputs(args, files[0], domain, other_levels=True)
    if files[-1] == files[0]:
        if inputs.header is None:
            message = (
                "one table for inputs and outputs needs a header. Add one, or give -Y."
            )
            raise inputs.error(None, message)
        return X, inputs, ()
    wanted = [c for c in args.column if c != "all" and not c.lstrip("-").isdecimal()]
    names = wanted or args.outputs or ()
    outputs = read_table(
        files[-1],
        args.delimiter,
        names=names,
        rows=len(X if args.row_weights is None else args.row_weights),
        encoding=args.encoding,
        missing=_missing(args)[1],
    )
    if args.row_weights is None or args.row_weights.all():
        outputs, absent = in_order_of(inputs, X, outputs, domain)
        if args.row_weights is None and getattr(args, "weights", None) is not None:
            outputs = _weighted_rows(args, outputs)
            X = X[np.asarray(args.row_weights) > 0]
        return X, outputs, absent
    # The runs are paired among all rows, since Y has those of weight 0 too.
    rows = np.flatnonzero(args.row_weights)
    every = np.full((len(args.row_weights), domain.size), np.nan)
    every[rows] = X
    outputs, absent = in_order_of(args.whole_table, every, outputs, domain)
    return X, outputs.only(rows), () if outputs.in_file[rows].all() else absent


def _named(table: Table, outputs: list[str] | None) -> Table:
    """Name each column of a table: by its header, by the problem, or as SALib does."""
    if table.header is not None and (len(table.header) > 1 or not outputs):
        return table
    columns = output_columns(table, ())
    header = [f"column {number}" for number in range(table.values.shape[1])]
    for column, name in zip(columns, output_names(outputs, len(columns))):
        header[column] = name
    return replace(table, header=header)


def _with_classes(args: Namespace, domain: Domain, table: Table) -> Table:
    """Add an indicator for each class of the text columns that are chosen as outputs.

    The names of the indicators replace that of their column in `args`.
    """
    for column, cells in table.labels.items():
        name = table.header[column] if table.header else ""
        chosen = (
            name in (args.column or args.outputs or ()) and name not in domain.names
        )
        if not chosen or table.has_values(column):
            continue
        blank = _missing(args)[1]
        classes = class_indicators(name, ["" if c in blank else c for c in cells])
        table = replace(
            table,
            values=np.column_stack([table.values, *classes.values()]),
            header=[*(table.header or ()), *classes],
        )
        args.column = [
            part
            for choice in args.column or args.outputs
            for part in (classes if choice == name and classes else [choice])
        ]
    return table


def _no_outputs(args: Namespace, domain: Domain) -> list[str]:
    """List the headings of the inputs, and of any weights."""
    if args.row_weights is None or not args.whole_table.header:
        return list(domain.names)
    return [*domain.names, args.whole_table.header[args.weight_column]]


def chosen_runs(args: Namespace, domain: Domain, X: Floats, table: Table) -> Runs:
    """Select the outputs to analyze. The condition `where` may read the others."""
    table = _named(_with_classes(args, domain, table), args.outputs)
    header, every = table.header or [], output_columns(table, _no_outputs(args, domain))
    together = args.aggregate or (args.plot and args.plot_kind == "series")
    together = together or getattr(args, "observations", None)
    outcome = getattr(args, "outcome", None)
    # An outcome reads the outputs that it names, whichever others are chosen.
    read = [c for c in every if header[c] in words_in(outcome or "")]
    if read and ("Y" in header or "Y" not in words_in(outcome or "")):
        columns = read
    elif (args.column == ["all"] and "all" not in header) or (
        together and not args.column and not args.outputs
    ):
        columns = every
    elif args.column:
        columns = list(
            dict.fromkeys(chosen_column(table, choice) for choice in args.column)
        )
    elif args.outputs and len(every) > 1:
        columns = table.positions(args.outputs)
    elif outcome and "Y" not in words_in(outcome):
        columns = every  # So that a misspelt name can be set right.
    else:
        columns = every[:1]
        if len(every) > 1:
            warn(
                f"{table.path} has {len(every)} outputs; this is the first. Choose "
                'with -c, or "-c all".'
            )
    columns = list(dict.fromkeys(columns + read))
    observations = getattr(args, "observations", None)
    table.check(
        columns
        if getattr(args, "where", None) is None
        else columns + [c for c in every if header[c] in args.where]
    )
    values = np.where(np.isin(table.values, _missing(args)[0]), np.nan, table.values)
    known = list(dict.fromkeys(columns + every))
    names, where = [header[c] for c in known], getattr(args, "where", None)
    runs = runs_of(domain, X, values[:, known], names, where).calibrated_to(
        observations
    )
    table.check(np.array(known)[runs.is_observed].tolist())
    return runs.part(columns=slice(len(columns)))


def finished_runs(
    args: Namespace, files: Sequence[str], domain: Domain
) -> tuple[Runs, Table]:
    """Read the chosen outputs of the runs in these files, and note what was read."""
    X, table, absent = read_files(args, files, domain)
    runs = chosen_runs(args, domain, X, table)
    used = [*_no_outputs(args, domain), *runs.outputs]
    inputs = args.tables[files[0]]
    if len(inputs.values) > len(X):  # The weights came from Y.
        inputs = inputs.take(np.flatnonzero(args.row_weights))
    others = table.other_columns(used) | inputs.other_columns(used)
    runs = runs.with_origin(others, absent, args.row_weights)
    outputs = (
        f"output{'s' * (len(runs.outputs) > 1)} {listed(map(quoted, runs.outputs))}"
    )
    args.notes.append(f"read {len(X):,} runs, with the {outputs}.")
    if absent:
        args.notes.append(f"Y lacks {runs_named(absent)}, taken as blank.")
    return runs, table
