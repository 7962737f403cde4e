"""The commands and their flags. Nothing heavy may be imported here."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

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
    """Make an argument type that maps these words, in any case, to their values."""

    def choice(text: str) -> Any:
        if text.lower() not in values:
            raise argparse.ArgumentTypeError(f"must be one of {', '.join(values)}")
        return values[text.lower()]

    return choice


def delimiter(text: str) -> str:
    """Parse a column separator, which may be given by its name."""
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
    "sobol": "first-order and total indices; also takes SALib's own Sobol' samples",
    "surrogate": "every index from any X and Y",
    "dlr": "first-order indices from any X and Y",
    "rejection": "the paper's acceptance-rejection estimators",
    "grid": "the paper's trapezoidal rule",
    "shapley": "Shapley effects",
    "morris": "elementary effects; also takes SALib's own Morris samples",
    "delta": "Borgonovo's delta from any X and Y",
    "pawn": "PAWN from any X and Y",
    "decision": "the best of the options in Y's columns, and what is worth learning",
}
_SWITCH = dict.fromkeys(["true", "on", "1"], True) | dict.fromkeys(
    ["false", "off", "0"], False
)
_ON_OFF, _SET = _choice(**_SWITCH), "store_true"
_PLOTS = (
    "indices series domain effects compare convergence surrogate outcome tornado "
    "calibration"
)


class Flag(NamedTuple):
    """One row of the table of flags. The command `check` has those of `run`.

    Of the methods of `sample` and `analyze`, only the `methods` have it, if there are
    any. A flag with a `keyword` is passed to the method under that name. Flags of the
    same `group` exclude each other.
    """

    commands: list[str]
    names: list[str]
    methods: Sequence[str]
    keyword: str
    group: str
    settings: dict[str, Any]

    def belongs_to(self, command: str, method: str) -> bool:
        return command in self.commands and (
            not method or method in (self.methods or [method])
        )


def _flag(
    commands: str,
    usage: str,
    help: str,
    methods: Sequence[str] = (),
    keyword: str = "",
    group: str = "",
    **settings: Any,
) -> Flag:
    """Make a row from the commands, and a `usage` such as "-o --output FILE"."""
    names = [word for word in usage.split() if word.startswith("-")]
    if metavar := usage.split()[len(names) :]:
        settings["metavar"] = metavar[0]
    if keyword:
        settings |= {"dest": keyword, "default": argparse.SUPPRESS}
    return Flag(
        commands.split(), names, methods, keyword, group, settings | {"help": help}
    )


_ALL, _READING = "sample analyze predict suggest run", "analyze predict suggest run"
_X, _Y = "-X --model-input-file FILE", "-Y --model-output-file FILE"
_PROBLEM = "SALib parameter file, or TOML problem"
_OUTPUTS = "the model's outputs; - for standard input"
_WEIGHTS = "for a table without bounds: the column that says how much each row counts"
_TOLERANCE = "go on until every interval is within +/- T (default: 0.02)"
_NEED_BOUNDS = [method for method in ANALYZERS if method not in OF_TABLES]
_NO_OUTCOME = [method for method in ANALYZERS if method != "surrogate"]
_CALIBRATING = ("surrogate", *BEYOND_SOBOL)
_NOT_CALIBRATING = [method for method in ANALYZERS if method not in _CALIBRATING]
_OF_RUN = [*(method for method in ANALYZERS if method not in BEYOND_SOBOL), "feasible"]
FLAGS = [
    # The problem and the runs.
    _flag("sample suggest run", "-p --paramfile FILE", _PROBLEM, required=True),
    _flag("analyze", "-p --paramfile FILE", _PROBLEM, _NEED_BOUNDS, required=True),
    _flag(
        "analyze predict",
        "-p --paramfile FILE",
        f"{_PROBLEM}; without one, the inputs have the distribution of X",
        OF_TABLES,
    ),
    _flag(
        _ALL,
        "--constraint TEXT",
        'such as "sand + clay <= 1"; may be repeated',
        action="append",
        default=[],
    ),
    _flag(_ALL, "-s --seed", "random seed", type=whole(0)),
    _flag(
        _ALL,
        "--delimiter",
        "between the columns of X and Y (default: found from the file)",
        type=delimiter,
    ),
    _flag(_ALL, "--encoding", "of the files, if it is a non-Western code page"),
    _flag("analyze", _X, "the sample", required=True),
    _flag("predict", _X, "the runs", required=True),
    _flag("suggest", _X, "the runs so far, if any"),
    _flag("analyze", _Y, _OUTPUTS, _NEED_BOUNDS, required=True),
    _flag(
        "analyze", _Y, f"{_OUTPUTS}, or leave it out if -X holds them too", OF_TABLES
    ),
    _flag("predict suggest", _Y, "their outputs, unless -X holds them too"),
    _flag(
        "analyze predict suggest",
        "--inputs COLUMN",
        "the columns of -X that hold inputs: names, numbers from 0, or ranges "
        "such as 2:19, which hold both their ends",
        action="extend",
        nargs="+",
    ),
    _flag("analyze predict", "--weights COLUMN", _WEIGHTS, OF_TABLES),
    _flag(
        _READING,
        "-c --column",
        'output to analyze, by name or number from 0, or "all"; may be repeated',
        action="append",
        default=[],
    ),
    _flag(
        _READING,
        "--missing VALUE",
        "a number such as -9999, or a word, for a failed run; may be repeated",
        action="append",
        default=[],
    ),
    _flag(
        "analyze suggest run",
        "--observed FILE",
        "calibrate to this table, with the columns name, and low and high or value "
        "and sd",
        _CALIBRATING,
    ),
    _flag("predict", "--at FILE", "the rows at which to predict", required=True),
    # These are hidden, and only get a message that names the way out.
    _flag("analyze", "--weights COLUMN", argparse.SUPPRESS, _NEED_BOUNDS),
    _flag("analyze", "--observed FILE", argparse.SUPPRESS, _NOT_CALIBRATING),
    _flag(
        "analyze",
        "--outcome",
        argparse.SUPPRESS,
        _NO_OUTCOME,
        default=argparse.SUPPRESS,
    ),
    # The model.
    _flag("run", "--model", "module:function or file.py:function", group="model"),
    _flag(
        "run",
        "--command TEXT",
        'an outside program, such as "./solver deck.in {{load}}"',
        group="model",
    ),
    _flag(
        "run",
        "--template FILE",
        "a file with {{name}} in it, for --command; may be repeated",
        action="append",
    ),
    _flag(
        "run",
        "--read FILE",
        "where --command writes its outputs; may be repeated (default: what it prints)",
        action="append",
    ),
    _flag(
        "run",
        "--success REGEX",
        "what --command prints or writes only if it has worked",
    ),
    _flag(
        "run",
        "--axis FROM:TO:COUNT",
        "for a table against time or frequency: where to interpolate it. Add :log "
        "for even ratios, or give a list such as 1,2,5",
        type=axis,
    ),
    _flag(
        "run",
        "--pattern REGEX",
        "finds an output, as in 'max = (?P<stress>\\S+)'; may be repeated",
        action="append",
    ),
    _flag(
        "run",
        "--match K",
        "which match of a pattern counts: 0 is the first (default: -1, the last)",
        type=int,
    ),
    # The size of the study.
    _flag("sample", "-n --samples N", "number of points", type=whole(1), required=True),
    _flag("run", "-n --samples N", "number of points", type=whole(1), group="size"),
    _flag("run", "--tolerance T", _TOLERANCE, type=float, group="size"),
    _flag("suggest", "--tolerance T", _TOLERANCE, type=float),
    _flag(
        "suggest run",
        "--min-runs M",
        "the least number of runs before it may stop (default: about 3/T)",
        type=whole(1),
    ),
    _flag(
        "run",
        "--max-runs M",
        "the most runs that --tolerance may make (default: 10000)",
        type=whole(1),
    ),
    _flag(
        "run",
        "--start FILE",
        "finished runs to go on from: X and Y, or one table with both",
        nargs="+",
    ),
    _flag(
        "run", "--method", "with -n (default: sobol)", choices=_OF_RUN, default="sobol"
    ),
    _flag(
        "sample",
        "--extend FILE",
        "an earlier X to start with; -n is the new total",
        EXTENSIBLE,
    ),
    # Running the model.
    _flag(
        "run",
        "-j --jobs",
        "local processes",
        group="place",
        type=whole(1, 1024),
        default=1,
    ),
    _flag("run", "--scheduler ADDRESS", "of a Dask cluster", group="place"),
    _flag(
        "run",
        "--vectorized",
        "the model takes the array (default: try both ways)",
        group="form",
        action=_SET,
        default=None,
    ),
    _flag(
        "run",
        "--row-by-row",
        "the model takes one row",
        group="form",
        dest="vectorized",
        action="store_false",
        default=None,
    ),
    _flag(
        "run",
        "--checkpoint FILE",
        "keep finished runs here; the same command then resumes",
    ),
    _flag(
        "run",
        "--chunk-size ROWS",
        "default: about half a second's worth",
        type=whole(1),
    ),
    _flag(
        "run",
        "--on-error",
        "what a run that raises, crashes or hangs does (default: raise)",
        choices=("raise", "nan"),
        default="raise",
    ),
    _flag("run", "--timeout SECONDS", "for one run", type=float),
    _flag(
        "run",
        "--retry-failed",
        "run again what the checkpoint holds as failed",
        action=_SET,
    ),
    # What is written.
    _flag("run", "--save-x -X FILE", "write X here before the runs"),
    _flag("run", "--save-y -Y FILE", "write Y here before the analysis"),
    _flag(
        "sample",
        "-o --output FILE",
        "X, as text, .xlsx or .npy; - for standard output",
        required=True,
    ),
    _flag(
        "suggest",
        "-o --output FILE",
        "the rows to run next, as text, .xlsx or .npy; - for standard output",
        required=True,
    ),
    _flag(
        "predict",
        "-o --output FILE",
        "the predictions, as CSV, .xlsx or .npy (default: printed)",
        default="-",
    ),
    _flag(
        "analyze run",
        "-o --output FILE",
        "also write the results, as .csv, .json or text",
    ),
    _flag(
        "sample suggest",
        "--precision P",
        "digits after the point (default: all, so that X reads back exactly)",
        type=whole(6, 20),
    ),
    _flag(
        "sample suggest",
        "--header",
        "name the columns, and write the labels of categories",
        action=_SET,
    ),
    _flag(
        "analyze run",
        "--format",
        "of the output file, or else of what is printed",
        choices=("text", "csv", "json"),
    ),
    _flag(
        "analyze run",
        "--aggregate",
        "the indices of all outputs together, weighted by variance",
        action=_SET,
    ),
    _flag(
        "analyze run", "--explain", "add an interpretation of the indices", action=_SET
    ),
    _flag(
        "analyze run",
        "--methods FILE",
        "write a paragraph for the methods section of a paper (default: print it)",
        nargs="?",
        const="-",
    ),
    _flag("analyze run", "--report FILE.html", "write the whole study as one page"),
    _flag(
        "analyze run",
        "--effects FILE.csv",
        "write how the output changes along each input",
    ),
    _flag("sample", "--plot FILE", "write a plot of the domain"),
    _flag("analyze run", "--plot FILE", "write a plot, as .png, .svg or .pdf"),
    _flag(
        "analyze run",
        "--plot-kind",
        "default: indices",
        choices=tuple(_PLOTS.split()),
        default="indices",
    ),
    # The keywords of the samplers and the analyzers.
    _flag(
        "sample analyze suggest run",
        "--max-order {1,2}",
        "2 adds second-order indices (default: 1)",
        ("sobol", "surrogate"),
        "calc_second_order",
        type=_choice(**{"1": False, "2": True}),
    ),
    _flag(
        "sample suggest run",
        "--replicates K",
        "run each point K times, for a model with random noise",
        ("sobol", "feasible", "surrogate"),
        "replicates",
        type=whole(1),
    ),
    _flag(
        "sample analyze run",
        "-l --levels P",
        "SALib's trajectories on a grid of P levels, in a box",
        ["morris"],
        "num_levels",
        type=whole(2),
    ),
    _flag(
        "sample run",
        "-k --k-optimal K",
        "keep the K of SALib's trajectories that lie farthest apart",
        ["morris"],
        "optimal_trajectories",
        type=whole(2),
    ),
    _flag(
        "sample run",
        "-lo --local {true,false}",
        "choose them by a quick local search (default: true)",
        ["morris"],
        "local_optimization",
        type=_ON_OFF,
    ),
    _flag(
        "sample run",
        "--scramble {0,1}",
        "scramble the Sobol' sequence (default: 1)",
        ["sobol"],
        "scramble",
        type=_ON_OFF,
    ),
    _flag(
        "sample run",
        "--skip-values M",
        "points of the Sobol' sequence to skip",
        ["sobol"],
        "skip_values",
        type=whole(0),
    ),
    _flag(
        "sample run",
        "--monte-carlo",
        "random points in place of Sobol' points",
        _RANDOM,
        "monte_carlo",
        action=_SET,
    ),
    _flag(
        "analyze run",
        "--scaled {false}",
        "as in SALib, but true is refused",
        ["morris"],
        "scaled",
        type=_ON_OFF,
    ),
    _flag(
        "analyze run",
        "-r --resamples R",
        "accepted as in SALib; the intervals need no resamples",
        (*_RANDOM, "delta"),
        "num_resamples",
        type=whole(2, MAX_RESAMPLES),
    ),
    _flag(
        _READING,
        "--conf-level P",
        "level of the intervals (default: 0.95)",
        (*_RANDOM, "surrogate", *BEYOND_SOBOL),
        "conf_level",
        type=float,
    ),
    _flag(
        "analyze run",
        "--control-variate {auto,true,false}",
        "reduce the sampling error with a surrogate (default: auto)",
        ("sobol", "shapley"),
        "control_variate",
        type=_choice(auto="auto", **_SWITCH),
        nargs="?",
        const=True,
    ),
    _flag(
        "analyze run",
        "--no-control-variate",
        "the same as --control-variate false",
        ("sobol", "shapley"),
        "control_variate",
        action="store_false",
    ),
    _flag(
        _READING,
        "--nan-policy",
        "for rows without an output: omit gives the indices where the model works, "
        "and pending takes them to be still to come (default: raise)",
        OMITTING,
        "nan_policy",
        choices=("raise", "omit", "pending"),
    ),
    _flag(
        _READING,
        "--where TEXT",
        'keep the runs that meet a condition, such as "Y >= 0.5"',
        OMITTING,
        "where",
    ),
    _flag(
        "analyze suggest run",
        "--outcome TEXT",
        'the probability and the indices of a condition, such as "stress > 200"',
        ["surrogate"],
        "outcome",
    ),
    _flag(
        "analyze suggest run",
        "--shapley",
        "add Shapley effects",
        ["surrogate"],
        "shapley",
        action=_SET,
    ),
    _flag(
        "analyze",
        "-S --slices K",
        "equally likely slices of each input (default: 10)",
        ["pawn"],
        "S",
        type=whole(2, 100),
    ),
    _flag(
        "analyze",
        "--best",
        "whether the options' values are benefits or costs (default: max)",
        ["decision"],
        "best",
        choices=("max", "min"),
    ),
    _flag(
        "analyze run",
        "--parallel",
        "analyze several outputs at once",
        ["sobol"],
        "parallel",
        action=_SET,
    ),
    _flag(
        "analyze run",
        "--processors K",
        "threads for --parallel",
        ["sobol"],
        "n_processors",
        type=whole(1),
    ),
    _flag(
        "analyze run",
        "--main-effects",
        "eq. 35 or eq. 36 (default: dlr)",
        ["rejection"],
        "main_effects",
        choices=("dlr", "modified"),
    ),
    _flag(
        "analyze run",
        "--num-bins K",
        "bins for DLR",
        ["rejection"],
        "num_bins",
        type=whole(2),
    ),
    _flag(
        "analyze run",
        "--num-auxiliary K",
        "indicator calls for eq. 38 (default: 64)",
        ["rejection"],
        "num_auxiliary",
        type=whole(1),
    ),
]
SAMPLER_FLAGS, ANALYZER_FLAGS = (
    [flag for flag in FLAGS if flag.keyword and command in flag.commands]
    for command in ("sample", "analyze")
)
ORDER = SAMPLER_FLAGS[0]


def keywords(
    args: argparse.Namespace, flags: list[Flag], method: str
) -> dict[str, Any]:
    """Return the keyword arguments that the given flags stand for."""
    given = [flag for flag in flags if hasattr(args, flag.keyword)]
    for flag in given:
        if method not in flag.methods:
            other = f", or use the {flag.methods[0]} method" * (len(flag.methods) == 1)
            raise ValueError(
                f"{flag.names[-1]} does not apply to the {method} method. Leave it "
                f"out{other}."
            )
    return {flag.keyword: getattr(args, flag.keyword) for flag in given}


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
    for command, summary, summaries in (
        ("sample", "write the rows to run a model on", SAMPLERS),
        ("analyze", "compute indices from X and Y files", ANALYZERS),
    ):
        parent = commands.add_parser(command, help=summary)
        methods = parent.add_subparsers(dest="method", required=True)
        for name, text in summaries.items():
            subparser = methods.add_parser(name, help=text, description=text)
            subparser.set_defaults(method="sobol" if name == "saltelli" else name)
            _add_flags(subparser, command, subparser.get_default("method"))
    for command, text in (("predict", _PREDICT), ("suggest", _SUGGEST)):
        subparser = commands.add_parser(command, help=text, description=text)
        _add_flags(subparser, command)
        unused = dict.fromkeys(["plot", "report", "effects", "methods"])
        subparser.set_defaults(method="surrogate", aggregate=False, **unused)
    _add_flags(
        commands.add_parser("run", help="sample, run a model, and analyze"), "run"
    )
    _add_flags(commands.add_parser("check", help=_CHECK, description=_CHECK), "run")
    return parser


def _add_flags(parser: argparse.ArgumentParser, command: str, method: str = "") -> None:
    """Give a parser the flags of a command, or of one of its methods."""
    groups: dict[str, Any] = {"": parser}
    for flag in (flag for flag in FLAGS if flag.belongs_to(command, method)):
        if flag.group not in groups:
            required = flag.group == "model"
            groups[flag.group] = parser.add_mutually_exclusive_group(required=required)
        groups[flag.group].add_argument(*flag.names, **flag.settings)
