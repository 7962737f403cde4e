"""The runs of a file of outputs, in the order of a file of inputs."""

from collections.abc import Iterator, Sequence

from .._data.labels import contradiction
from .._domain.domain import Domain
from .._utils.arrays import Floats
from .._utils.labels import RunLabels, headings_of, names_runs, pair_runs
from .._utils.messages import quoted
from .tables.table import Table


def in_order_of(
    inputs: Table, X: Floats, outputs: Table, domain: Domain
) -> tuple[Table, tuple[str, ...]]:
    """The table of `outputs` with a row for each run of X, and the runs that it lacks.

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
    """The numeric inputs that the table repeats. A category's cells have two forms."""
    header = outputs.header if outputs.header and len(outputs.header) > 1 else []
    columns = zip(domain.names, domain.marginals, headings_of(header, domain.names))
    return {
        name: outputs.values[:, at[0]]
        for name, marginal, at in columns
        if at and at[0] not in outputs.labels and not marginal.labels
    }


def _run_labels(table: Table, inputs: Sequence[str]) -> Iterator[RunLabels]:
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
    """If only one file numbers its runs, the other's may be in either order."""
    numbered = [e for e in labels if not e.if_shared and e.are_distinct_numbers]
    if numbered and (row := numbered[0].first_out_of_order) is not None:
        raise table.error(
            row,
            f"its run numbers are out of order, from {quoted(numbered[0].keys[row])} "
            "on, and the other file does not have them. Sort it by them, or label the "
            "runs in both files.",
        )
