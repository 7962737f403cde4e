"""The analysis that `analyze` and `run` share, and what they write."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import analyze
from .._arrays import Floats
from .._messages import warn
from .._tables import output_names
from ..data.runs import FailedRunsError, Runs, runs_of
from ..domain.domain import Domain
from ..files.reports import as_csv, as_json
from ..files.samples import chosen_column, output_columns
from ..files.tables import Table
from ..files.writing import whole_file
from ..results.result import Result
from ..results.several import Results, as_text, by_output
from . import pictures
from .flags import ANALYZER_FLAGS, keywords


def analysis(args: Namespace, runs: Runs, table: Table) -> Result | Results:
    options = keywords(args, ANALYZER_FLAGS, args.method)
    try:
        return getattr(analyze, args.method).analyze(runs.domain, runs, **options)
    except FailedRunsError as error:
        raise table.error(error.row, str(error)) from None


def report(args: Namespace, runs: Runs, results: Result | Results) -> None:
    shown, name = results, runs.outputs[0]
    if args.aggregate and isinstance(results, Results):
        shown, name = results.aggregate(), "aggregate"
    suffix = Path(args.output or "").suffix.lower()
    kind = args.format or {".csv": "csv", ".json": "json"}.get(suffix, "text")
    if args.output not in (None, "-"):
        with whole_file(args.output) as file:
            file.write(_rendered(shown, name, kind, args.explain).encode())
        kind = "text"
    print(_rendered(shown, name, kind, args.explain), end="")
    if args.plot:
        pictures.save_analysis(
            args, runs, results, keywords(args, ANALYZER_FLAGS, args.method)
        )


def _named(table: Table, outputs: list[str] | None) -> Table:
    """The table with a name for each column: its own, the problem's, or SALib's."""
    if table.header is not None and (len(table.header) > 1 or not outputs):
        return table
    columns = output_columns(table, ())
    header = [f"column {number}" for number in range(table.values.shape[1])]
    for column, name in zip(columns, output_names(outputs, len(columns))):
        header[column] = name
    return replace(table, header=header)


def chosen_runs(args: Namespace, domain: Domain, X: Floats, table: Table) -> Runs:
    """The outputs to analyze. `where` may read the others."""
    table = _named(table, args.outputs)
    header, every = table.header or [], output_columns(table, domain.names)
    together = args.aggregate or (args.plot and args.plot_kind == "series")
    if (args.column == ["all"] and "all" not in header) or (
        together and not args.column and not args.outputs
    ):
        columns = every
    elif args.column:
        columns = list(
            dict.fromkeys(chosen_column(table, each) for each in args.column)
        )
    elif args.outputs and len(every) > 1:
        columns = table.positions(args.outputs)
    else:
        columns = every[:1]
        if len(every) > 1:
            warn(
                f"{table.path} has {len(every)} outputs; this is the first. Choose "
                'with -c, or "-c all".'
            )
    values = np.where(np.isin(table.values, args.missing), np.nan, table.values)
    known = list(dict.fromkeys(columns + every))
    names, where = [header[c] for c in known], getattr(args, "where", None)
    runs = runs_of(domain, X, values[:, known], names, where)
    return runs.part(columns=slice(len(columns)))


def _rendered(results: Result | Results, name: str, kind: str, explained: bool) -> str:
    if kind == "text":
        return as_text(results, explained) + "\n"
    return (as_csv if kind == "csv" else as_json)(by_output(results, name), explained)
