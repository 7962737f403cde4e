"""The stated limits, and checks on the arguments that a user passes."""

from collections.abc import Callable
from functools import wraps
from numbers import Integral
from typing import Any, TypeVar, cast

from .messages import listed

MAX_INPUTS = 1000
MAX_LEVELS = 1000
MAX_TEXT_LENGTH = 50_000
MAX_OPERATORS = 2000
MAX_NESTING = 50
MAX_DESIGN_CELLS = 2**29
MAX_RESAMPLES = 100_000
MAX_GRID_INPUTS = 10
MAX_GRID_NODES = 2**25


def whole_number(value: object, name: str, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def check_design_size(rows: int, inputs: int) -> None:
    """Refuse a design with more numbers than the limit."""
    if rows * inputs > MAX_DESIGN_CELLS:
        raise ValueError(
            f"The design would have {rows:,} rows of {inputs} inputs, "
            f"{rows * inputs * 8 // 2**30:,} GiB. The limit is "
            f"{MAX_DESIGN_CELLS:,} numbers (4 GiB). Lower N."
        )


Function = TypeVar("Function", bound=Callable[..., Any])


def in_salibs_order(n_leading: int, *names: str) -> Callable[[Function], Function]:
    """Let the keywords of these `names` follow `n_leading` arguments by position."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def by_keyword(*args: Any, X: Any = None, **options: Any) -> Any:
            # SALib's ProblemSpec passes X only to a function that names it.
            options |= {} if X is None else {"X": X}
            given = dict(zip(names, args[n_leading:]))
            if len(args) > n_leading + len(names) or given.keys() & options.keys():
                raise TypeError(
                    f"The options that may go by position are {listed(names, 9)}, in "
                    "that order and each once. Pass them by keyword."
                )
            return function(*args[:n_leading], **given, **options)

        return cast(Function, by_keyword)

    return decorate
