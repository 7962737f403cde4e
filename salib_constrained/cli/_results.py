"""The analysis that `analyze` and `run` share, and what they write."""

from argparse import Namespace
from importlib import import_module
from pathlib import Path

from .. import analyze
from .._data.runs import FailedRunsError, Runs
from .._files.results import as_csv, as_json, table_as_csv
from .._files.tables.table import Table
from .._files.writing import whole_file
from .._results.indices import amend, record_of
from .._results.multi_output import Results, as_text, by_output
from .._results.result import Result
from .._utils.arrays import Problem
from . import _plots as pictures
from ._flags import ANALYZER_FLAGS, keywords


def analysis(args: Namespace, runs: Runs, table: Table) -> Result | Results:
    options = keywords(args, ANALYZER_FLAGS, args.method)
    try:
        return getattr(analyze, args.method).analyze(runs.domain, runs, **options)
    except FailedRunsError as error:
        raise table.error(error.row, str(error)) from None


def write_results(
    args: Namespace, problem: Problem, runs: Runs, results: Result | Results
) -> None:
    shown, name = results, getattr(args, "outcome", runs.outputs[0])
    name = "decision" if args.method == "decision" else name
    if args.aggregate and isinstance(results, Results):
        shown, name = results.aggregate(), "aggregate"
    suffix = Path(args.output or "").suffix.lower()
    kind = args.format or {".csv": "csv", ".json": "json"}.get(suffix, "text")
    if args.output not in (None, "-"):
        with whole_file(args.output) as file:
            file.write(_rendered(shown, name, kind, args.explain).encode())
        kind = "text"
    print(_rendered(shown, name, kind, args.explain), end="")
    if args.effects:
        fitted = pictures.surrogate_of(
            results, runs, getattr(args, "nan_policy", "raise")
        )
        table = fitted.effects(getattr(args, "conf_level", 0.95))
        with whole_file(args.effects) as file:
            file.write(table_as_csv(table).encode())
    if args.plot:
        pictures.save_analysis(
            args, runs, results, keywords(args, ANALYZER_FLAGS, args.method)
        )
    if args.report:
        pictures.without_screen()
        # Those of reading and running count too.
        for result in by_output(results).values():
            recipe = {**record_of(result).recipe, "Command": args.line}
            amend(result, warnings=tuple(dict.fromkeys(args.warnings)), recipe=recipe)
        import_module("salib_constrained").report(args.report, results, problem, runs)


def _rendered(results: Result | Results, name: str, kind: str, explained: bool) -> str:
    if kind == "text":
        return as_text(results, explained) + "\n"
    return (as_csv if kind == "csv" else as_json)(by_output(results, name), explained)
