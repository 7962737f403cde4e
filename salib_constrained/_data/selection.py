"""Which rows count, by `where`, and how much, by `weights`."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._domain import expressions
from .._domain.domain import Domain
from .._domain.parser import AS_FUNCTION, parse_condition
from .._statistics.likelihood import Likelihood
from .._statistics.weights import effective_count, thinned, typical_weight
from .._utils.arrays import Bools, Floats
from .._utils.labels import columns_by_name
from .._utils.messages import listed, quoted, warn
from .._utils.shapes import numbers
from .observations import Observation, Observed

_FEWEST, _FEW = 10, 100


class TooFewRunsError(ValueError):
    """An error that more runs would resolve."""


@dataclass(frozen=True, eq=False)
class Selection:
    """Where the condition holds, and where a failed run leaves that open.

    Both have the shape of Y. `read` holds the outputs that the condition names, if it
    is the same for all outputs. It can then also be read as `limits` on them.
    """

    wanted: Bools
    undecided: Bools
    read: Floats | None = None
    limits: Observed | None = None

    def part(self, rows: Any, columns: Any) -> "Selection":
        """Select some runs and some outputs."""
        flags = (mask[rows][:, columns] for mask in (self.wanted, self.undecided))
        return Selection(
            next(flags),
            next(flags),
            None if self.read is None else self.read[rows],
            self.limits and self.limits.part(rows),
        )


def select(
    where: Any, domain: Domain, X: Floats, outputs: Sequence[str], Y: Floats
) -> Selection:
    """Evaluate `where`, which is a mask or a condition, for each run and output."""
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
    limits = None
    if read is not None or len(outputs) == 1:
        places = [at % len(outputs) for at in named]
        names = {len(inputs) + at: outputs[k] for at, k in zip(named, places)}
        if len(set(places)) == len(places):
            limits = Observed.of_condition(where, condition, names, Y[:, places])
    return Selection(np.broadcast_to(wanted, Y.shape), undecided, read, limits)


def condition_of(
    text: str, domain: Domain, outputs: Sequence[str], option: str
) -> expressions.Condition:
    """Parse a condition on the inputs, the outputs, and Y for each in turn."""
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
    """Guess the outputs' names before any run, when they may not be known.

    An unknown name in the `text` is accepted as an output's, unless it resembles an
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
    """List the words that may be names in a condition."""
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
        warn(f"{have}, so indices and intervals are unreliable. {remedy}")


WEIGHT_HEADING = re.compile(
    r"#?\s*((sample|importance|posterior|log)[ _.]?)?(weights?|wts?|multiplicity)",
    re.IGNORECASE,
)
NEEDS_NO_BOUNDS = (
    "weights are for a table without bounds, whose rows are the distribution. This "
    "problem states one already. Leave out the weights, or its bounds and dists."
)
# Rows that are lighter than the typical one over this are thinned. That adds at most
# one part in so many to the variance of any mean.
_LIGHTEST = 16
# The weights need the first effective sample size, and get a warning below the second.
_LEAST_WORTH, _LOW_WORTH = 10, 50


class WeightError(ValueError):
    """A weight is not a number, is not finite or is negative, first in `row`."""

    row: int


def column_of_weights(name: str, *tables: Any) -> Any:
    """Return the column with this name, from the first of the tables that has it."""
    for table in tables:
        if isinstance(table, Mapping) and name in table:
            return table[name]
        if isinstance(table, pd.DataFrame) and name in map(str, table.columns):
            return table.iloc[:, list(map(str, table.columns)).index(name)]
    try:
        return np.ravel(columns_by_name(tables[0], [name], "X"))
    except ValueError as error:
        raise ValueError(f"weights names the column {quoted(name)}: {error}") from None


def checked_weights(weights: Any, n_rows: int) -> Floats:
    """Require one finite weight of at least 0 for each row, and not all 0."""
    values = numbers(weights, "weights")
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"weights has shape {values.shape} and X has {n_rows:,} rows. Give one "
            "number for each row, or the name of a column."
        )
    values = values.ravel()
    for wrong, fault, way_out in (
        (~np.isfinite(values), "empty or not finite", "Give 0 to leave a row out."),
        (values < 0, "negative", "If they are logarithms, take exp of them first."),
    ):
        if wrong.any():
            first = listed(np.flatnonzero(wrong)[:5] + 1)
            error = WeightError(
                f"The weights are {fault} in {wrong.sum():,} of {n_rows:,} rows "
                f"(first: {first}, counting from 1). {way_out}"
            )
            error.row = int(wrong.argmax())
            raise error
    if not values.any():
        raise ValueError("All weights are 0, so no row counts. Check their column.")
    return values


def counted_weights(weights: Floats, kept: Bools) -> Floats:
    """Thin the rows' weights to within a bounded ratio of each other, or to 0.

    It raises an error or warns if the `kept` rows have a small effective sample size.
    """
    if not kept.any() or not np.ptp(weights):
        return weights
    n_effective = effective_count(weights[kept])
    if n_effective < min(_LOW_WORTH, kept.sum() / 2):
        finding = (
            f"The weights are so uneven that the {kept.sum():,} rows have an effective "
            f"sample size of about {n_effective:.0f}"
        )
        way_out = "Draw more rows where the weights are large."
        if n_effective < _LEAST_WORTH:
            raise TooFewRunsError(f"{finding}, too few for an index. {way_out}")
        warn(f"{finding}, so indices and intervals are unreliable. {way_out}")
    return thinned(weights, typical_weight(weights[kept]) / _LIGHTEST)


def restored_observations(
    state: Mapping[str, Any], domain: Domain, X: Floats
) -> Observed:
    """Rebuild what `Observed.state` has stored."""
    names, values = list(state["names"]), state["values"]
    if state["text"]:
        limits = select(state["text"], domain, X, names, values).limits
        assert limits
        return limits
    given = tuple(map(Observation.restored, state["observations"]))
    likelihood = Likelihood.join([each.likelihood() for each in given])
    return Observed(
        likelihood, tuple(state["labels"]), tuple(names), values, state["series"], given
    )
