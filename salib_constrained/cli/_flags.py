"""The flags that stand for a keyword of a sampler or an analyzer."""

import argparse
from collections.abc import Callable
from typing import Any

from .._utils.limits import MAX_RESAMPLES

_RANDOM = ("sobol", "feasible", "dlr", "rejection", "shapley", "morris")
# The analyzers that answer other questions through a surrogate.
BEYOND_SOBOL = ("delta", "pawn", "decision")
OMITTING = ("sobol", "dlr", "surrogate", "morris", *BEYOND_SOBOL)
# The analyzers that take a table without bounds.
OF_TABLES = ("surrogate", "dlr", *BEYOND_SOBOL)
EXTENSIBLE = ("sobol", "feasible", "shapley")


def whole(least: int, most: int | None = None) -> Callable[[str], int]:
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
    """The keyword arguments that the given flags stand for."""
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
