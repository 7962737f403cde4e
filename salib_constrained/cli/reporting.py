"""The analysis that `analyze` and `run` share, and what they write."""

import re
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
from ..results.result import Results, as_text, by_output
from . import pictures
from .flags import ANALYZER_FLAGS, keywords


def check_where(args: Namespace, domain: Domain) -> None:
    """Read --where before the runs, when only the outputs' number is unknown."""
    where = getattr(args, "where", None)
    numbered = dict.fromkeys(["Y", *re.findall(r"\bY[0-9]+\b", where or "")])
    names = args.outputs or [n for n in numbered if n not in domain.names] or ["output"]
    runs_of(domain, np.ones((1, domain.size)), np.ones((1, len(names))), names, where)


def report(args: Namespace, domain: Domain, X: Floats, table: Table) -> None:
    options = keywords(args, ANALYZER_FLAGS, args.method)
    runs = _chosen(args, domain, X, _named(table, args.outputs))
    try:
        results = getattr(analyze, args.method).analyze(domain, runs, **options)
    except FailedRunsError as error:
        raise table.error(error.row, str(error)) from None

    suffix = Path(args.output or "").suffix.lower()
    kind = args.format or {".csv": "csv", ".json": "json"}.get(suffix, "text")
    to_file = args.output not in (None, "-")
    if to_file:
        with whole_file(args.output) as file:
            file.write(_rendered(results, runs.outputs[0], kind, args.explain).encode())
    print(
        _rendered(results, runs.outputs[0], "text" if to_file else kind, args.explain),
        end="",
    )
    if args.plot:
        pictures.save_analysis(args, runs, results, options)


def _named(table: Table, outputs: list[str] | None) -> Table:
    """The table with a name for each column: its own, the problem's, or SALib's."""
    if table.header is not None and (len(table.header) > 1 or not outputs):
        return table
    columns = output_columns(table, ())
    header = [f"column {number}" for number in range(table.values.shape[1])]
    for column, name in zip(columns, output_names(outputs, len(columns))):
        header[column] = name
    return replace(table, header=header)


def _chosen(args: Namespace, domain: Domain, X: Floats, table: Table) -> Runs:
    """The outputs to analyze. `where` may read the others."""
    header, every = table.header or [], output_columns(table, domain.names)
    if args.column == ["all"] and "all" not in header:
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


def _rendered(results: Results, name: str, kind: str, explained: bool) -> str:
    if kind == "text":
        return as_text(results, explained) + "\n"
    return (as_csv if kind == "csv" else as_json)(by_output(results, name), explained)
