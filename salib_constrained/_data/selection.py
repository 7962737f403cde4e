"""Which runs `where` asks for, and whether enough remain."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._domain.conditions import expressions
from .._domain.conditions.parser import AS_FUNCTION, parse_condition
from .._domain.domain import Domain
from .._utils.arrays import Bools, Floats
from .._utils.messages import quoted, warn

_FEWEST, _FEW = 10, 100


class TooFewRunsError(ValueError):
    """More runs would mend it."""


@dataclass(frozen=True, eq=False)
class Selection:
    """Where the condition holds, and where a failed run leaves that open.

    Both have the shape of Y. `read` holds the outputs that the condition names, if it
    is the same for all outputs.
    """

    wanted: Bools
    undecided: Bools
    read: Floats | None = None

    def part(self, rows: Any, columns: Any) -> "Selection":
        flags = (mask[rows][:, columns] for mask in (self.wanted, self.undecided))
        return Selection(
            next(flags), next(flags), None if self.read is None else self.read[rows]
        )


def select(
    where: Any, domain: Domain, X: Floats, outputs: Sequence[str], Y: Floats
) -> Selection:
    never = np.broadcast_to(False, Y.shape)
    if where is None:
        return Selection(np.broadcast_to(True, Y.shape), never)
    if not isinstance(where, str):
        mask = np.asarray(where)
        if mask.dtype != bool or mask.shape not in ((len(Y),), (len(Y), 1), Y.shape):
            raise ValueError(
                f'where must be text such as "Y >= 0.5", or {len(Y)} booleans, one '
                f"for each row. It holds {mask.dtype} of shape {mask.shape}."
            )
        return Selection(np.broadcast_to(mask.reshape(len(Y), -1), Y.shape), never)
    inputs = domain.names
    condition = condition_of(where, domain, outputs, "where")
    used = expressions.variables(condition)
    columns = [*X.T[:, :, None], *Y.T[:, :, None], Y]
    undecided = never
    for column in used:
        undecided = undecided | ~np.isfinite(columns[column])
    wanted = expressions.margin(condition, columns) >= 0
    named = [column - len(inputs) for column in sorted(used) if column >= len(inputs)]
    read = None if len(outputs) in named else Y[:, named]
    return Selection(np.broadcast_to(wanted, Y.shape), undecided, read)


def condition_of(
    text: str, domain: Domain, outputs: Sequence[str], option: str
) -> expressions.Condition:
    """Over the inputs, then the outputs, and then Y, which stands for each in turn."""
    names = [*domain.names, *outputs]
    names += [] if "Y" in names else ["Y"]
    try:
        # No input counts as fixed, so that each is read from X.
        condition = parse_condition(
            text, names, [replace(m, high=np.inf) for m in domain.marginals]
        )
        for name in (names[i] for i in expressions.variables(condition)):
            if names.count(name) > 1:
                raise ValueError(
                    f"{quoted(name)} names an input and an output. Name the outputs in "
                    'problem["outputs"].'
                )
    except ValueError as error:
        cause = str(error).replace(AS_FUNCTION, " Or compute it as a column of Y.")
        raise ValueError(f"{option}, {quoted(text)}: {cause}") from None
    return condition


def check_where(
    where: Any, domain: Domain, outputs: str | Sequence[str] | None
) -> None:
    """Read `where` before any run."""
    if where is not None and not isinstance(where, str):
        raise ValueError('Before the runs, where must be text such as "Y >= 0.5".')
    if where is not None:
        condition_of(where, domain, likely_outputs(where, domain, outputs), "where")


def likely_outputs(
    text: str, domain: Domain, outputs: str | Sequence[str] | None
) -> list[str]:
    """Before any run, the model's own names may not be known.

    So an unknown name in the `text` passes for an output's, unless it is much like an
    input's.
    """
    guessed = [
        word
        for word in words_in(text)
        if word not in ("e", "pi")
        and not difflib.get_close_matches(word, domain.names, cutoff=0.75)
    ]
    return (
        [outputs]
        if isinstance(outputs, str)
        else list(outputs or guessed or ["output"])
    )


def words_in(text: str) -> list[str]:
    """Those that may be names in a condition."""
    words = re.findall(r"`([^`]*)`|\b([^\W\d]\w*(?:\.[^\W\d]\w*)*)\b(?!\s*\()", text)
    return list(dict.fromkeys(map("".join, words)))


def check_count(
    count: int, what: str, remedy: str = "Raise N.", dropped: bool = True
) -> None:
    """Refuse, or warn of, too little to estimate from."""
    have = (
        f"Only {count} {what} remain" if dropped else f"There are only {count} {what}"
    )
    if count < _FEWEST:
        raise TooFewRunsError(f"{have}, too few for an index. {remedy}")
    if count < _FEW:
        warn(f"{have}, so indices and intervals are rough. {remedy}")
