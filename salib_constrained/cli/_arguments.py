"""The commands and their flags. Nothing heavy may be imported here."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__
from .._utils.arguments import MAX_RESAMPLES

_RANDOM = ("sobol", "feasible", "dlr", "rejection", "shapley", "morris")
# The analyzers that answer other questions through a surrogate.
BEYOND_SOBOL = ("delta", "pawn", "decision")
OMITTING = ("sobol", "dlr", "surrogate", "morris", *BEYOND_SOBOL)
# The analyzers that take a table without bounds.
OF_TABLES = ("surrogate", "dlr", *BEYOND_SOBOL)
EXTENSIBLE = ("sobol", "feasible", "shapley")


def whole(least: int, most: int | None = None) -> Callable[[str], int]:
    """Make an argument type for whole numbers within these limits."""

    def whole_number(text: str) -> int:
        value = int(text)
        if value < least or (most is not None and value > most):
            span = f"at least {least}" if most is None else f"from {least} to {most}"
            raise argparse.ArgumentTypeError(f"must be {span}, not {value}")
        return value

    whole_number.__name__ = "whole number"
    return whole_number


def _choice(**values: Any) -> Callable[[str], Any]:
    def choice(text: str) -> Any:
        if text.lower() not in values:
            raise argparse.ArgumentTypeError(f"must be one of {', '.join(values)}")
        return values[text.lower()]

    return choice


def delimiter(text: str) -> str:
    text = {"\\t": "\t", "tab": "\t", "space": " "}.get(text, text)
    if not text or any(c.isalnum() or c in '.+-#"\n' for c in text):
        raise argparse.ArgumentTypeError("must be a separator such as , ; or tab")
    return text


def axis(text: str) -> list[float]:
    """Parse a list of places, or a range as first:last:count with optional :log."""
    if ":" not in text:
        return [float(word) for word in text.replace(",", " ").split()]
    logged = text.endswith(":log")
    first, last, count = text.removesuffix(":log").split(":")
    low = float(first)
    high = float(last)
    steps = whole(2, 100_000)(count) - 1
    if logged and min(low, high) <= 0:
        raise argparse.ArgumentTypeError("with :log, both ends must be above 0")
    shares = [step / steps for step in range(steps)]
    places = (
        low * (high / low) ** s if logged else low + (high - low) * s for s in shares
    )
    return [*places, high]


_SWITCH = {
    "true": True,
    "on": True,
    "1": True,
    "false": False,
    "off": False,
    "0": False,
}
# Flags that become the keyword of the same name, with the methods that have it.
Flag = tuple[tuple[str, ...], tuple[str, ...], dict[str, Any]]


def _flag(methods: tuple[str, ...], *names: str, **settings: Any) -> Flag:
    return methods, names, settings


ORDER = _flag(
    ("sobol", "surrogate"),
    "--max-order",
    dest="calc_second_order",
    type=_choice(**{"1": False, "2": True}),
    metavar="{1,2}",
    help="2 adds second-order indices (default: 1)",
)
REPLICATES = _flag(
    ("sobol", "feasible", "surrogate"),
    "--replicates",
    dest="replicates",
    type=whole(1),
    metavar="K",
    help="run each point K times, for a model with random noise",
)
LEVEL = _flag(
    (*_RANDOM, "surrogate", *BEYOND_SOBOL),
    "--conf-level",
    dest="conf_level",
    type=float,
    metavar="P",
    help="level of the intervals (default: 0.95)",
)
NAN_POLICY = _flag(
    OMITTING,
    "--nan-policy",
    dest="nan_policy",
    choices=("raise", "omit", "pending"),
    help="for rows without an output: omit gives the indices where the model works, "
    "and pending takes them to be still to come (default: raise)",
)
WHERE = _flag(
    OMITTING,
    "--where",
    dest="where",
    metavar="TEXT",
    help='keep the runs that meet a condition, such as "Y >= 0.5"',
)
_GRID_LEVELS = _flag(
    ("morris",),
    "-l",
    "--levels",
    dest="num_levels",
    type=whole(2),
    metavar="P",
    help="SALib's trajectories on a grid of P levels, in a box",
)
SAMPLER_FLAGS = [
    ORDER,
    _GRID_LEVELS,
    _flag(
        ("morris",),
        "-k",
        "--k-optimal",
        dest="optimal_trajectories",
        type=whole(2),
        metavar="K",
        help="keep the K of SALib's trajectories that lie farthest apart",
    ),
    _flag(
        ("morris",),
        "-lo",
        "--local",
        dest="local_optimization",
        type=_choice(**_SWITCH),
        metavar="{true,false}",
        help="choose them by a quick local search (default: true)",
    ),
    _flag(
        ("sobol",),
        "--scramble",
        dest="scramble",
        type=_choice(**_SWITCH),
        metavar="{0,1}",
        help="scramble the Sobol' sequence (default: 1)",
    ),
    _flag(
        ("sobol",),
        "--skip-values",
        dest="skip_values",
        type=whole(0),
        metavar="M",
        help="points of the Sobol' sequence to skip",
    ),
    _flag(
        _RANDOM,
        "--monte-carlo",
        dest="monte_carlo",
        action="store_true",
        help="random points in place of Sobol' points",
    ),
    REPLICATES,
]
ANALYZER_FLAGS = [
    ORDER,
    _GRID_LEVELS,
    _flag(
        ("morris",),
        "--scaled",
        dest="scaled",
        type=_choice(**_SWITCH),
        metavar="{false}",
        help="as in SALib, but true is refused",
    ),
    _flag(
        (*_RANDOM, "delta"),
        "-r",
        "--resamples",
        dest="num_resamples",
        type=whole(2, MAX_RESAMPLES),
        metavar="R",
        help="accepted as in SALib; the intervals need no resamples",
    ),
    LEVEL,
    _flag(
        ("sobol", "shapley"),
        "--control-variate",
        dest="control_variate",
        type=_choice(auto="auto", **_SWITCH),
        nargs="?",
        const=True,
        metavar="{auto,true,false}",
        help="lessen the noise with a surrogate (default: auto)",
    ),
    _flag(
        ("sobol", "shapley"),
        "--no-control-variate",
        dest="control_variate",
        action="store_false",
        help="the same as --control-variate false",
    ),
    NAN_POLICY,
    WHERE,
    _flag(
        ("surrogate",),
        "--outcome",
        dest="outcome",
        metavar="TEXT",
        help='the chance and the indices of a condition, such as "stress > 200"',
    ),
    _flag(
        ("surrogate",),
        "--shapley",
        dest="shapley",
        action="store_true",
        help="add Shapley effects",
    ),
    _flag(
        ("pawn",),
        "-S",
        "--slices",
        dest="S",
        type=whole(2, 100),
        metavar="K",
        help="equally likely slices of each input (default: 10)",
    ),
    _flag(
        ("decision",),
        "--best",
        dest="best",
        choices=("max", "min"),
        help="whether the options' values are benefits or costs (default: max)",
    ),
    _flag(
        ("sobol",),
        "--parallel",
        dest="parallel",
        action="store_true",
        help="analyze several outputs at once",
    ),
    _flag(
        ("sobol",),
        "--processors",
        dest="n_processors",
        type=whole(1),
        metavar="K",
        help="threads for --parallel",
    ),
    _flag(
        ("rejection",),
        "--main-effects",
        dest="main_effects",
        choices=("dlr", "modified"),
        help="eq. 35 or eq. 36 (default: dlr)",
    ),
    _flag(
        ("rejection",),
        "--num-bins",
        dest="num_bins",
        type=whole(2),
        metavar="K",
        help="bins for DLR",
    ),
    _flag(
        ("rejection",),
        "--num-auxiliary",
        dest="num_auxiliary",
        type=whole(1),
        metavar="K",
        help="indicator calls for eq. 38 (default: 64)",
    ),
]


def keywords(
    args: argparse.Namespace, flags: list[Flag], method: str
) -> dict[str, Any]:
    """Return the keyword arguments that the given flags stand for."""
    options = {}
    for methods, names, settings in flags:
        if hasattr(args, settings["dest"]):
            if method not in methods:
                other = f", or use the {methods[0]} method" * (len(methods) == 1)
                raise ValueError(
                    f"{names[-1]} does not apply to the {method} method. Leave it "
                    f"out{other}."
                )
            options[settings["dest"]] = getattr(args, settings["dest"])
    return options


SAMPLERS = {
    "sobol": "feasible points and their resamples (the default design)",
    "saltelli": "SALib's older name for sobol",
    "feasible": "feasible points only",
    "rejection": "the paper's acceptance-rejection design",
    "grid": "the paper's quadrature grid, N nodes an axis",
    "shapley": "the design for Shapley effects",
    "morris": "the radial design for screening",
}
ANALYZERS = {
    "sobol": "main and total effects; also takes SALib's own Sobol' samples",
    "surrogate": "every index from any X and Y",
    "dlr": "main effects from any X and Y",
    "rejection": "the paper's acceptance-rejection estimators",
    "grid": "the paper's trapezoidal rule",
    "shapley": "Shapley effects",
    "morris": "elementary effects; also takes SALib's own Morris samples",
    "delta": "Borgonovo's delta from any X and Y",
    "pawn": "PAWN from any X and Y",
    "decision": "the best of the options in Y's columns, and what is worth learning",
}
_COUNT: dict[str, Any] = {"type": whole(1), "metavar": "N", "help": "number of points"}
_PRECISION: dict[str, Any] = {
    "type": whole(6, 20),
    "metavar": "P",
    "help": "digits after the point (default: all, so that X reads back exactly)",
}
_HEADER: dict[str, Any] = {
    "action": "store_true",
    "help": "name the columns, and write the labels of categories",
}
_CHECK = "with the flags of run: describe the domain, and show one run in full"
_PREDICT = "predict the outputs at new rows from finished runs, each with an interval"
_SUGGEST = "write the rows to run next; the file is empty once the tolerance is met"
_MAY_START_WITH_MINUS = (
    "--missing",
    "--constraint",
    "--where",
    "--outcome",
    "--pattern",
    "--success",
    "--axis",
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could clash with tomorrow's flag.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"salib-constrained: error: {message}. See {self.prog} --help.\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse the command line, in which some values may start with a minus sign."""
    # argparse would take a value such as -1e30 or -a<b for a flag.
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in _MAY_START_WITH_MINUS and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return _build_parser().parse_args(joined)


def _build_parser() -> argparse.ArgumentParser:
    """Define all commands and their arguments."""
    parser = _Parser(
        prog="salib-constrained",
        description="Sobol' indices for inputs confined by constraints.",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    commands = parser.add_subparsers(dest="verb", required=True)

    sample = commands.add_parser("sample", help="write the rows to run a model on")
    for name, subparser in _methods(sample, SAMPLERS).items():
        subparser.set_defaults(
            method=(method := "sobol" if name == "saltelli" else name)
        )
        subparser.add_argument("-n", "--samples", required=True, **_COUNT)
        subparser.add_argument(
            "-o",
            "--output",
            required=True,
            metavar="FILE",
            help="X, as text, .xlsx or .npy; - for standard output",
        )
        subparser.add_argument("--precision", **_PRECISION)
        subparser.add_argument("--header", **_HEADER)
        subparser.add_argument("--plot", metavar="FILE", help="picture of the domain")
        if method in EXTENSIBLE:
            subparser.add_argument(
                "--extend",
                metavar="FILE",
                help="an earlier X to start with; -n is the new total",
            )
        _add_flags(subparser, SAMPLER_FLAGS, method)

    analyze = commands.add_parser("analyze", help="compute indices from X and Y files")
    for method, subparser in _methods(analyze, ANALYZERS).items():
        subparser.add_argument(
            "-X", "--model-input-file", required=True, metavar="FILE", help="the sample"
        )
        _add_inputs(subparser)
        _add_weights(subparser, shown=method in OF_TABLES)
        subparser.add_argument(
            "-Y",
            "--model-output-file",
            required=method not in OF_TABLES,
            metavar="FILE",
            help="the model's outputs; - for standard input"
            + (", or leave it out if -X holds them too" if method in OF_TABLES else ""),
        )
        _add_reporting(subparser)
        _add_flags(subparser, ANALYZER_FLAGS, method)
        if method != "surrogate":  # So that it gets a message which names the way out.
            subparser.add_argument(
                "--outcome", default=argparse.SUPPRESS, help=argparse.SUPPRESS
            )

    _add_predict(commands.add_parser("predict", help=_PREDICT, description=_PREDICT))
    _add_suggest(commands.add_parser("suggest", help=_SUGGEST, description=_SUGGEST))
    _add_run(commands.add_parser("run", help="sample, run a model, and analyze"))
    _add_run(commands.add_parser("check", help=_CHECK, description=_CHECK))
    return parser


def _add_predict(parser: argparse.ArgumentParser) -> None:
    _add_problem(parser, required=False)
    _add_inputs(parser)
    _add_weights(parser)
    add = parser.add_argument
    add("-X", "--model-input-file", required=True, metavar="FILE", help="the runs")
    add(
        "-Y",
        "--model-output-file",
        metavar="FILE",
        help="their outputs, unless -X holds them too",
    )
    add("--at", required=True, metavar="FILE", help="the rows at which to predict")
    add(
        "-o",
        "--output",
        default="-",
        metavar="FILE",
        help="the predictions, as CSV, .xlsx or .npy (default: printed)",
    )
    _add_columns(parser)
    _add_flags(parser, [LEVEL, NAN_POLICY, WHERE], None)
    parser.set_defaults(
        method="surrogate", aggregate=False, plot=None, report=None, effects=None
    )


def _add_suggest(parser: argparse.ArgumentParser) -> None:
    _add_problem(parser)
    _add_inputs(parser)
    add = parser.add_argument
    add("-X", "--model-input-file", metavar="FILE", help="the runs so far, if any")
    add(
        "-Y",
        "--model-output-file",
        metavar="FILE",
        help="their outputs, unless -X holds them too",
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="the rows to run next, as text, .xlsx or .npy; - for standard output",
    )
    add("--precision", **_PRECISION)
    add("--header", **_HEADER)
    _add_goal(parser, parser)
    _add_columns(parser)
    _add_flags(parser, [REPLICATES, *ANALYZER_FLAGS], "surrogate")
    parser.set_defaults(
        method="surrogate", aggregate=False, plot=None, report=None, effects=None
    )


def _add_goal(parser: argparse.ArgumentParser, size: Any) -> None:
    size.add_argument(
        "--tolerance",
        type=float,
        metavar="T",
        help="go on until every interval is within +/- T (default: 0.02)",
    )
    parser.add_argument(
        "--min-runs",
        type=whole(1),
        metavar="M",
        help="before the tolerance counts (default: about 3/T)",
    )


def _add_run(run: argparse.ArgumentParser) -> None:
    _add_problem(run)
    _add_model(run)
    size = run.add_mutually_exclusive_group()
    size.add_argument("-n", "--samples", **_COUNT)
    _add_goal(run, size)
    run.add_argument(
        "--start",
        nargs="+",
        metavar="FILE",
        help="finished runs to go on from: X and Y, or one table with both",
    )
    run.add_argument(
        "--max-runs",
        type=whole(1),
        metavar="M",
        help="where --tolerance gives up (default: 10000)",
    )
    run.add_argument(
        "--method",
        choices=[*(m for m in ANALYZERS if m not in BEYOND_SOBOL), "feasible"],
        default="sobol",
        help="with -n (default: sobol)",
    )
    _add_running(run)
    _add_reporting(run)
    _add_flags(
        run, SAMPLER_FLAGS + [f for f in ANALYZER_FLAGS if f not in SAMPLER_FLAGS], None
    )


def _methods(
    parser: argparse.ArgumentParser, summaries: dict[str, str]
) -> dict[str, Any]:
    methods = parser.add_subparsers(dest="method", required=True)
    parsers = {
        m: methods.add_parser(m, help=s, description=s) for m, s in summaries.items()
    }
    for method, subparser in parsers.items():
        _add_problem(subparser, required=method not in OF_TABLES)
    return parsers


def _add_flags(
    parser: argparse.ArgumentParser, flags: list[Flag], method: str | None
) -> None:
    for methods, names, settings in flags:
        if method in methods or (method is None and set(methods) - set(BEYOND_SOBOL)):
            parser.add_argument(*names, default=argparse.SUPPRESS, **settings)


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--inputs",
        action="extend",
        nargs="+",
        metavar="COLUMN",
        help="the columns of -X that hold inputs: names, numbers from 0, or ranges "
        "such as 2:19, which hold both their ends",
    )


def _add_weights(parser: argparse.ArgumentParser, shown: bool = True) -> None:
    """Add `--weights`. Where it is not `shown`, it gets a helpful error."""
    meaning = (
        "for a table without bounds: the column that says how much each row counts"
    )
    parser.add_argument(
        "--weights", metavar="COLUMN", help=meaning if shown else argparse.SUPPRESS
    )


def _add_problem(parser: argparse.ArgumentParser, required: bool = True) -> None:
    add = parser.add_argument
    add(
        "-p",
        "--paramfile",
        required=required,
        metavar="FILE",
        help="SALib parameter file, or TOML problem"
        + "; without one, the inputs have the distribution of X" * (not required),
    )
    add(
        "--constraint",
        action="append",
        default=[],
        metavar="TEXT",
        help='such as "sand + clay <= 1"; may be repeated',
    )
    add("-s", "--seed", type=whole(0), help="random seed")
    add(
        "--delimiter",
        type=delimiter,
        help="between the columns of X and Y (default: found from the file)",
    )
    add("--encoding", help="of the files, if it is a non-Western code page")


def _add_model(parser: argparse.ArgumentParser) -> None:
    kind = parser.add_mutually_exclusive_group(required=True)
    add = parser.add_argument
    kind.add_argument("--model", help="module:function or file.py:function")
    kind.add_argument(
        "--command",
        metavar="TEXT",
        help='an outside program, such as "./solver deck.in {{load}}"',
    )
    add(
        "--template",
        action="append",
        metavar="FILE",
        help="a file with {{name}} in it, for --command; may be repeated",
    )
    add(
        "--read",
        action="append",
        metavar="FILE",
        help="where --command writes its outputs; may be repeated "
        "(default: what it prints)",
    )
    add(
        "--success",
        metavar="REGEX",
        help="what --command prints or writes only if it has worked",
    )
    add(
        "--axis",
        type=axis,
        metavar="FROM:TO:COUNT",
        help="for a table against time or frequency: where to interpolate it. Add :log "
        "for even ratios, or give a list such as 1,2,5",
    )
    add(
        "--pattern",
        action="append",
        metavar="REGEX",
        help="finds an output, as in 'max = (?P<stress>\\S+)'; may be repeated",
    )
    add(
        "--match",
        type=int,
        metavar="K",
        help="which match of a pattern counts: 0 is the first (default: -1, the last)",
    )


def _add_running(parser: argparse.ArgumentParser) -> None:
    add, place, form = (
        parser.add_argument,
        *(parser.add_mutually_exclusive_group() for _ in range(2)),
    )
    place.add_argument(
        "-j", "--jobs", type=whole(1, 1024), default=1, help="local processes"
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    form.add_argument(
        "--vectorized",
        action="store_true",
        default=None,
        help="the model takes the array (default: try both ways)",
    )
    form.add_argument(
        "--row-by-row",
        dest="vectorized",
        action="store_false",
        default=None,
        help="the model takes one row",
    )
    add(
        "--checkpoint",
        metavar="FILE",
        help="keep finished runs here; the same command then resumes",
    )
    add(
        "--chunk-size",
        type=whole(1),
        metavar="ROWS",
        help="default: about half a second's worth",
    )
    add(
        "--on-error",
        choices=("raise", "nan"),
        default="raise",
        help="what a run that raises, crashes or hangs does (default: raise)",
    )
    add("--timeout", type=float, metavar="SECONDS", help="for one run")
    add(
        "--retry-failed",
        action="store_true",
        help="run again what the checkpoint holds as failed",
    )
    add("--save-x", "-X", metavar="FILE", help="write X here before the runs")
    add("--save-y", "-Y", metavar="FILE", help="write Y here before the analysis")


def _add_columns(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-c",
        "--column",
        action="append",
        default=[],
        help='output to analyze, by name or number from 0, or "all"; may be repeated',
    )
    add(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="a number such as -9999, or a word, for a failed run; may be repeated",
    )


def _add_reporting(parser: argparse.ArgumentParser) -> None:
    _add_columns(parser)
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="also write the results, as .csv, .json or text",
    )
    add(
        "--format",
        choices=("text", "csv", "json"),
        help="of the output file, or else of what is printed",
    )
    add(
        "--aggregate",
        action="store_true",
        help="the indices of all outputs together, weighted by variance",
    )
    add("--explain", action="store_true", help="add a plain reading of the indices")
    add("--report", metavar="FILE.html", help="write the whole study as one page")
    add(
        "--effects",
        metavar="FILE.csv",
        help="write how the output changes along each input",
    )
    add("--plot", metavar="FILE", help="write a picture, as .png, .svg or .pdf")
    add(
        "--plot-kind",
        choices=(
            "indices",
            "series",
            "domain",
            "effects",
            "compare",
            "convergence",
            "surrogate",
            "outcome",
            "tornado",
        ),
        default="indices",
        help="default: indices",
    )
