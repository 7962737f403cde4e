"""Calls that are written for SALib, whose options may go by position."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from .messages import listed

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
