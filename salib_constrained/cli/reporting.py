"""The analysis that `analyze` and `run` share, and what they write."""

import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import analyze
from .._arrays import Floats
from .._messages import warn
from .._tables import output_names
from ..analyze._data import Runs, rows_phrase
from ..analyze._report import Reporter
from ..analyze._selection import failed_rows, meets
from ..domain.problem import build_domain
from ..files.reports import as_csv, as_json
from ..files.samples import chosen_column, output_columns
from ..files.tables import Table
from ..files.writing import whole_file
from ..results.result import Results, as_text, by_output
from . import pictures
from .flags import ANALYZER_FLAGS, keywords


def check_options(args: Namespace, problem: dict[str, Any]) -> None:
    """Find what can be found before a model is run."""
    options = keywords(args, ANALYZER_FLAGS, args.method)
    Reporter(build_domain(problem), 0, conf_level=options.get("conf_level", 0.95))


def check_where(args: Namespace, problem: dict[str, Any]) -> None:
    """Read --where before the runs, when only the outputs' number is unknown."""
    where, domain = getattr(args, "where", None), build_domain(problem)
    numbered = dict.fromkeys(["Y", *re.findall(r"\bY[0-9]+\b", where or "")])
    names = problem.get("outputs") or [n for n in numbered if n not in domain.names]
    names = names or ["output"]
    meets(
        domain, Runs(np.ones((1, domain.size)), np.ones((1, len(names))), names), where
    )


def report(args: Namespace, problem: dict[str, Any], X: Floats, table: Table) -> None:
    options = keywords(args, ANALYZER_FLAGS, args.method)
    if args.method != "grid":
        options["seed"] = args.seed
    table = _named(table, problem)
    runs = _chosen(args, problem, X, table, options)
    problem = problem | {"outputs": runs.outputs}
    analyzer = getattr(analyze, args.method).analyze
    results = analyzer(problem, X, runs.Y, **options)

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
        pictures.save_analysis(args, problem, runs, results, options)


def _named(table: Table, problem: dict[str, Any]) -> Table:
    """The table with a name for each column: its own, the problem's, or SALib's."""
    if table.header is not None and (
        len(table.header) > 1 or not problem.get("outputs")
    ):
        return table
    columns = output_columns(table, ())
    header = [f"column {number}" for number in range(table.values.shape[1])]
    for column, name in zip(
        columns, output_names(problem.get("outputs"), len(columns))
    ):
        header[column] = name
    return replace(table, header=header)


def _chosen(
    args: Namespace,
    problem: dict[str, Any],
    X: Floats,
    table: Table,
    options: dict[str, Any],
) -> Runs:
    """The outputs to analyze. `where` may read the others, so it becomes a mask."""
    header, domain = table.header or [], build_domain(problem)
    every = output_columns(table, problem["names"])
    if args.column == ["all"] and "all" not in header:
        columns = every
    elif args.column:
        columns = list(
            dict.fromkeys(chosen_column(table, each) for each in args.column)
        )
    elif problem.get("outputs") and len(every) > 1:
        columns = table.positions(problem["outputs"])
    else:
        columns = every[:1]
        if len(every) > 1:
            warn(
                f"{table.path} has {len(every)} outputs; this is the first. Choose "
                'with -c, or "-c all".'
            )
    values = np.where(np.isin(table.values, args.missing), np.nan, table.values)
    known = list(dict.fromkeys(columns + every))
    wanted, undecided = meets(
        domain,
        Runs(X, values[:, known], [header[c] for c in known]),
        options.get("where"),
    )
    runs = Runs(X, values[:, columns], [header[c] for c in columns])
    wanted, undecided = wanted[:, : len(columns)], undecided[:, : len(columns)]
    if "where" in options:
        options["where"] = wanted
    failed = np.asarray(failed_rows(runs, wanted, undecided).any(axis=1))
    # A sample of SALib's may hold anything in its infeasible rows.
    failed[failed] = domain.contains(X[failed])
    if failed.any() and options.get("nan_policy") != "omit":
        way_out = "Pass --nan-policy omit for the indices where the model works."
        if args.method not in ("sobol", "dlr"):
            way_out = (
                "This method needs every run; sobol and dlr take --nan-policy omit."
            )
        raise table.error(
            int(failed.argmax()),
            f"Y is empty, NaN, infinite or --missing in {rows_phrase(failed)}. "
            f"{way_out}",
        )
    return runs


def _rendered(results: Results, name: str, kind: str, explained: bool) -> str:
    if kind == "text":
        return as_text(results, explained) + "\n"
    return (as_csv if kind == "csv" else as_json)(by_output(results, name), explained)
