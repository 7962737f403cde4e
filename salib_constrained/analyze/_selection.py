"""Which runs an analysis keeps: `nan_policy` and `where`."""

from typing import Any

import numpy as np

from .._arrays import Bools
from .._messages import quoted, warn
from ..domain import expressions
from ..domain.model import Domain
from ..domain.parser import parse_condition
from ._data import Runs, refuse_failed

_FEWEST, _FEW = 10, 100


def kept_rows(
    domain: Domain,
    runs: Runs,
    nan_policy: str,
    where: Any,
    feasible: Bools | None = None,
) -> Bools:
    """Flags of shape (rows, outputs)."""
    if nan_policy not in ("raise", "omit"):
        raise ValueError(f'nan_policy must be "raise" or "omit", not {nan_policy!r}.')
    wanted, undecided = meets(domain, runs, where)
    if feasible is not None:
        wanted, undecided = wanted & feasible[:, None], undecided & feasible[:, None]
    if nan_policy == "raise":
        refuse_failed(
            runs,
            failed_rows(runs, wanted, undecided),
            'Pass nan_policy="omit" for the indices on the part of the domain where '
            "the model works.",
        )
    return wanted & np.isfinite(runs.Y)


def failed_rows(runs: Runs, wanted: Bools, undecided: Bools) -> Bools:
    """Failures that matter: in a wanted row, or in an output that `where` reads."""
    return (wanted & ~np.isfinite(runs.Y)) | undecided


def meets(domain: Domain, runs: Runs, where: Any) -> tuple[Bools, Bools]:
    """Where the condition holds, and where a failed run leaves that open."""
    shape = runs.Y.shape
    never = np.broadcast_to(False, shape)
    if where is None:
        return ~never, never
    if not isinstance(where, str):
        mask = np.asarray(where)
        if mask.dtype != bool or mask.shape not in (shape[:1], (shape[0], 1), shape):
            raise ValueError(
                f'where must be text such as "Y >= 0.5", or {shape[0]} booleans, one '
                f"for each row. It holds {mask.dtype} of shape {mask.shape}."
            )
        return np.broadcast_to(mask.reshape(shape[0], -1), shape), never
    # Unless the name is taken, Y stands for each output in turn.
    names = [*domain.names, *runs.outputs]
    names += [] if "Y" in names else ["Y"]
    try:
        condition = parse_condition(where, names)
        used = expressions.variables(condition)
        for name in (names[i] for i in used if names.count(names[i]) > 1):
            raise ValueError(
                f"{quoted(name)} names an input and an output. Name the outputs in "
                'problem["outputs"].'
            )
    except ValueError as error:
        raise ValueError(f"where, {quoted(where)}: {error}") from None
    columns = [*runs.X.T[:, :, None], *runs.Y.T[:, :, None], runs.Y]
    undecided = never
    for column in used:
        undecided = undecided | ~np.isfinite(columns[column])
    return np.broadcast_to(
        expressions.margin(condition, columns) >= 0, shape
    ), undecided


def check_count(count: int, what: str, remedy: str = "Raise N.") -> None:
    """Refuse, or warn of, too little that remains to estimate from."""
    if count < _FEWEST:
        raise ValueError(f"Only {count} {what} remain, too few for an index. {remedy}")
    if count < _FEW:
        warn(
            f"Only {count} {what} remain, so indices and intervals are rough. {remedy}"
        )
