"""X and Y as users pass them, checked and converted to plain arrays."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._designs.markov_chains import interleaved_chains
from .._domain.domain import Domain, beyond_rounding, outside_rows
from .._domain.problem import build_domain, warn_of_misspelt_labels
from .._statistics.noise import Repeats
from .._utils.arrays import Bools, Floats, Ints, Problem, any_along, chunks, turns
from .._utils.labels import chain_headings, columns_by_name, input_table, runs_named
from .._utils.messages import display_name, listed, quoted, warn
from .._utils.shapes import (
    Coordinates,
    Shape,
    coordinates_in,
    labels_of,
    numbers,
    output_names,
    places_of,
    with_columns,
)
from .failure_codes import warn_of_failure_codes
from .given_inputs import (
    has_no_law,
    input_names,
    learn_domain,
    level_positions,
    text_columns,
    unbounded,
)
from .given_outputs import read_outputs
from .observations import Observed
from .run_table import join_runs
from .selection import NEEDS_NO_BOUNDS, Selection, select


def find_chains(
    X: Floats, others: Mapping[str, np.ndarray], numbers: Ints | None
) -> Ints | None:
    """Return each row's chain and its draw in that chain, of shape (rows, 2), or None.

    `others` are the table's columns besides inputs and outputs, and `numbers` the rows'
    places among those that the user gave. Chains that are stacked without labels need
    no sorting, and give None.
    """
    if headings := chain_headings(others):
        chain, *draws = (
            np.unique(others[name], return_inverse=True)[1] for name in headings
        )
        return np.column_stack([chain, draws[0] if draws else turns(chain)])
    numbers = np.arange(len(X)) if numbers is None else numbers
    if count := interleaved_chains(X, numbers):
        return np.column_stack([numbers % count, numbers // count])
    return None


def chain_remark(effective: float, chains: Ints | None) -> str:
    """Describe the effective sample size of rows that are serially correlated."""
    count = 1 if chains is None else len(np.unique(chains))
    origin = (
        f"come from {count:,} Markov chains"
        if count > 1
        else "are serially correlated, as in a Markov chain"
    )
    return (
        f"The rows {origin}. Their effective sample size is about {effective:,.0f}, "
        "and the intervals allow for that."
    )


_FEWEST_TO_LEARN = 32
# So many failures in a row, if they have less than this probability, suggest runs that
# are still pending.
_IN_A_ROW, _BY_CHANCE = 8, 1e-6
_PENDING = 'pass nan_policy="pending" (--nan-policy pending) to the surrogate method'


class FailedRunsError(ValueError):
    """Y is not finite where it is needed, first in `row`."""

    row: int


@dataclass(frozen=True, eq=False)
class Runs:
    """The model's runs. Y has one column for each of `outputs`.

    The rows are the distribution, `learned`, if the problem has none. `axis` holds the
    labels of Y's columns if those are no names, but numbers or dates. With `repeats`, Y
    holds the means of several runs. `others` are the columns of the user's table that
    are neither inputs nor outputs, such as a time or a seed. The `shape` of a run's
    outputs and the `problem` are as the user gave them. `absent` labels the runs that
    only X had, whose rows of Y are NaN. A table's rows may have positive `weights`;
    `numbers` then counts them from 0 among the user's, which may have some of weight 0.
    `chains` holds each row's Markov chain and its draw in it, if they are known.
    The study is calibrated to what was `observed`.
    """

    domain: Domain
    X: Floats
    Y: Floats
    outputs: list[str]
    selection: Selection
    learned: bool = False
    axis: list[Any] | None = None
    repeats: Repeats | None = None
    coordinates: Coordinates | None = None
    others: Mapping[str, np.ndarray] = field(default_factory=dict)
    shape: Shape | None = None
    problem: Problem = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    weights: Floats | None = None
    numbers: Ints | None = None
    chains: Ints | None = None
    observed: Observed | None = None

    @property
    def chain_labels(self) -> Ints | None:
        return None if self.chains is None else self.chains[:, 0]

    def with_origin(
        self,
        others: Mapping[str, np.ndarray],
        absent: tuple[str, ...],
        weights: Floats | None,
    ) -> "Runs":
        """Attach what the user's table says about its runs besides X and Y.

        `weights` has an entry for each row that the user gave, also for those of weight
        0, which these runs lack.
        """
        runs = replace(self, others=others, absent=absent)
        if weights is not None:
            numbers = np.flatnonzero(weights)
            scaled = np.maximum(weights[numbers] / weights.max(), np.finfo(float).tiny)
            runs = replace(runs, weights=scaled, numbers=numbers)
        return replace(runs, chains=find_chains(self.X, others, runs.numbers))

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self.X)) if self.weights is None else self.weights

    @property
    def named(self) -> bool:
        """Whether the outputs have the user's names, and not SALib's."""
        return self.outputs != output_names(None, len(self.outputs))

    @cached_property
    def labels(self) -> list[str]:
        """The outputs' names for messages, or their places on an axis."""
        return labels_of(self.outputs, self.axis)

    def title(self, column: int) -> str:
        """Name one output for the axis of a plot."""
        name, label = self.outputs[column], self.labels[column]
        dims = list(self.coordinates or ())
        place = f"{dims[0]} {label}" if len(dims) == 1 else label
        if name == label or name in self.domain.labels:
            return display_name(self.domain.labels, name)
        return f"{self.domain.labels.get('Y', 'Output')} at {place}"

    def part(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Runs":
        """Select some rows and some outputs."""

        def chosen(labels: list[Any]) -> list[Any]:
            return [labels[at] for at in np.arange(len(labels))[columns]]

        coordinates = {dim: chosen(e) for dim, e in (self.coordinates or {}).items()}
        return replace(
            self,
            X=self.X[rows],
            Y=self.Y[rows][:, columns],
            outputs=chosen(self.outputs),
            selection=self.selection.part(rows, columns),
            axis=self.axis and chosen(self.axis),
            repeats=self.repeats and self.repeats[rows][:, columns],
            coordinates=coordinates or None,
            shape=self.shape if chosen(self.outputs) == self.outputs else None,
            others={name: values[rows] for name, values in self.others.items()},
            weights=None if self.weights is None else self.weights[rows],
            numbers=None if self.numbers is None else self.numbers[rows],
            chains=None if self.chains is None else self.chains[rows],
            observed=self.observed and self.observed.part(rows),
        )

    def calibrated_to(self, observed: Any) -> "Runs":
        """Attach the user's observations, if there are any."""
        if observed is None:
            return self
        matched = Observed.of(observed, self.Y, self.outputs, self.labels)
        return replace(self, observed=matched)

    @cached_property
    def is_observed(self) -> Bools:
        """Flags for the outputs that were observed."""
        return np.isin(self.outputs, self.observed.names if self.observed else ())

    @property
    def of_interest(self) -> Bools:
        """Flags for the outputs that were not observed, or for all if all were."""
        return ~self.is_observed | self.is_observed.all()

    @property
    def series(self) -> bool:
        """Whether the outputs are labelled by their places, and not by names."""
        if self.axis == list(range(len(self.outputs))):  # As pandas names any columns.
            return False
        placed = self.coordinates or coordinates_in(self.outputs)
        return bool(placed) or places_of(self.axis or self.outputs) is not None

    @property
    def usable(self) -> Bools:
        """Flags in the shape of Y, for the runs that have worked and meet `where`."""
        return self.selection.wanted & np.isfinite(self.Y)

    def finished(self, nan_policy: str) -> tuple["Runs", "Runs", str]:
        """Split off the pending runs. Return the rest, those, and the rest's policy."""
        if nan_policy != "pending":
            check_policy(nan_policy, pending=True)
            return self, self.part(slice(0)), nan_policy
        blank = np.isnan(self.Y)
        pending = any_along(blank, 1)
        if partly := int(np.sum(pending & ~blank.all(axis=1))):
            warn(
                f"{partly:,} rows lack only some of the outputs. They count as pending "
                "for all. To use what they have, analyze one output at a time."
            )
        return self.part(~pending), self.part(pending), "raise"

    def kept(self, nan_policy: str | None, among: Bools | None = None) -> Bools:
        """Flag the values of Y that count. Without a policy, every run is needed."""
        if nan_policy is not None:
            check_policy(nan_policy)
        counted = True if among is None else among[:, None]
        wanted = self.selection.wanted & counted
        finite = np.isfinite(self.Y)
        failed = (wanted & ~finite) | (self.selection.undecided & counted)
        if nan_policy != "omit" and failed.any():
            raise self._failed(failed, nan_policy is not None)
        if blank := _blank_at_the_end(failed):
            warn(
                f"The last {blank:,} rows have no output, and are taken for failed "
                f"runs. If they are still to be run, {_PENDING}."
            )
        kept = wanted & finite
        warn_of_failure_codes(self.Y, kept, self.labels, self.series)
        return kept

    def _failed(self, failed: Bools, could_omit: bool) -> FailedRunsError:
        """Build the error for outputs that are NaN or infinite."""
        column = int(failed.any(axis=0).argmax())
        name = quoted(self.labels[column])
        finding = (
            f"{'Y' if len(self.outputs) == 1 else f'Output {name}'} has NaN or "
            f"infinity in {rows_phrase(failed[:, column], self.numbers)}."
        )
        if self.absent:
            finding += f" It lacks {runs_named(self.absent)} of X."
        way_out = (
            'If those runs have failed, pass nan_policy="omit" (--nan-policy omit) for '
            "the indices on the part of the domain where the model works. If they are "
            f"still to be run, {_PENDING}."
            if could_omit
            else "This method needs every run. analyze.surrogate takes the same X with "
            'nan_policy="omit" (--nan-policy omit).'
        )
        error = FailedRunsError(f"{finding} {way_out}")
        error.row = int(failed[:, column].argmax())
        return error

    def single(self, purpose: str) -> "Runs":
        """Return these runs, and refuse several outputs for a plot of one."""
        if len(self.outputs) > 1:
            raise ValueError(f"{purpose} shows one output. Pass one column of Y.")
        return self


def _blank_at_the_end(failed: Bools) -> int:
    """Count the last rows that failed, if so many in a row are improbable."""
    rows = ~any_along(~failed, 1)
    count = int(np.argmin(rows[::-1]))
    earlier = (rows.sum() - count + 1) / (len(rows) - count + 2)
    return count if count >= _IN_A_ROW and earlier**count < _BY_CHANCE else 0


def check_policy(nan_policy: object, pending: bool = False) -> None:
    """Refuse an unknown `nan_policy`. Only some methods allow `pending` rows."""
    if nan_policy == "pending" and not pending:
        raise ValueError(
            'nan_policy="pending" is for analyze.surrogate, analyze.dlr and suggest, '
            "which take any runs. Use one of those."
        )
    if nan_policy not in ("raise", "omit", "pending"):
        raise ValueError(
            f'nan_policy must be "raise", "omit" or "pending", not {nan_policy!r}.'
        )


def read_runs(
    problem: Problem | None,
    X: Any,
    Y: Any,
    where: Any = None,
    learn: bool = False,
    domain: Domain | None = None,
    weights: Any = None,
    observed: Any = None,
) -> Runs:
    """Check X and Y against the problem. Checked runs may be given as X again.

    With `learn`, a problem without bounds gets its distribution from X, and without a
    problem X has the names too. Such a table may have `weights`, or name their column.
    """
    if isinstance(X, Runs):
        return X if X.observed else X.calibrated_to(observed)
    if problem is None and not learn:
        raise ValueError(
            'This needs a problem with "names" and "bounds". Only analyze.surrogate, '
            "dlr, delta, pawn and decision can do without one."
        )
    if weights is not None and problem is not None and not has_no_law(problem):
        raise ValueError(NEEDS_NO_BOUNDS)
    named = _stated(problem, "outputs")
    table = join_runs(
        X, Y, where, weights, _stated(problem, "names") or (), named or ()
    )
    may_copy_inputs = problem is not None
    if problem is None:
        problem = {"names": input_names(table)}
    learn = learn and has_no_law(problem)
    domain = domain or build_domain(
        unbounded(problem, text_columns(table.X)) if learn else problem
    )
    inputs = read_inputs(domain, table.X, other_levels=True)
    outputs = read_outputs(table.Y, named, domain, inputs, may_copy_inputs)
    runs = replace(
        runs_of(domain, inputs, outputs.values, outputs.names, table.where),
        axis=outputs.axis,
        coordinates=outputs.coordinates,
        shape=outputs.shape,
        problem=_copied(problem),
    )
    others = table.others([*domain.names, *outputs.names])
    runs = runs.with_origin(others, table.absent, table.weights).calibrated_to(observed)
    return as_table(runs, problem) if learn else runs


def _stated(problem: Any, key: str) -> list[str] | None:
    """Return the problem's list of names under this key, if it has one."""
    names = problem.get(key) if isinstance(problem, Mapping) else None
    if isinstance(names, str):
        return [names]
    return list(map(str, names)) if names is not None and np.iterable(names) else None


def _copied(entry: Any) -> Any:
    """Copy an entry's lists and arrays, since the user may go on to change them."""
    if isinstance(entry, Mapping):
        return {key: _copied(item) for key, item in entry.items()}
    if isinstance(entry, list):
        return [_copied(item) for item in entry]
    return entry.copy() if isinstance(entry, np.ndarray) else entry


def runs_of(
    domain: Domain, X: Floats, Y: Floats, outputs: list[str], where: Any = None
) -> Runs:
    """Build runs from checked arrays, and apply any condition `where`."""
    warn_of_misspelt_labels(domain, outputs)
    return Runs(domain, X, Y, outputs, select(where, domain, X, outputs, Y))


def as_table(runs: Runs, problem: Problem) -> Runs:
    """Give runs the domain that is learned from their feasible rows."""
    inside = runs.X[~outside_rows(runs.domain, runs.X)]
    if len(inside) < _FEWEST_TO_LEARN:
        raise ValueError(
            f"The problem has no bounds, and {len(inside)} feasible runs are too few "
            'to learn the distribution of its inputs from. Give "bounds", or more runs.'
        )
    return replace(
        runs, domain=learn_domain(problem, inside, runs.domain), learned=True
    )


def _input_values(domain: Domain, X: Any, other_levels: bool = False) -> Floats:
    """Convert X to numbers, with its columns in the problem's order."""
    X = columns_by_name(input_table(X, domain.names), domain.names, "X")
    X = numbers(level_positions(domain, X, other_levels), "X")
    return X[:, None] if X.ndim == 1 and domain.size == 1 else X


def read_inputs(domain: Domain, X: Any, other_levels: bool = False) -> Floats:
    """Return X as finite numbers, of shape (runs, inputs).

    With `other_levels`, a label that the problem does not list is accepted, and its
    rows lie outside the domain.
    """
    X = _input_values(domain, X, other_levels)
    if X.ndim != 2 or X.shape[1] != domain.size or not len(X):
        raise ValueError(
            f"X has shape {X.shape} and the problem has {domain.size} inputs. Pass the "
            "sample as X, with one column for each input, and then Y."
        )
    broken = np.concatenate(
        [any_along(~np.isfinite(X[part]), 1) for part in chunks(*X.shape)]
    )
    if broken.any():
        raise ValueError(
            f"X has NaN or infinity in {rows_phrase(broken)}. Pass X as it was sampled."
        )
    return np.ascontiguousarray(X)


def read_new_rows(domain: Domain, X: Any) -> Floats:
    """Read rows at which to predict. One may be a list, and columns a dict."""
    if isinstance(X, pd.Series):
        X = X.to_dict()
    elif hasattr(X, "dims") and getattr(X, "ndim", 0) == 1 and domain.size > 1:
        X = X.expand_dims("run")
    elif isinstance(X, list | tuple | np.ndarray) and domain.size > 1 and len(X):
        is_row = not (np.ndim(X[0]) or isinstance(X[0], Mapping | np.void))
        X = [X] if is_row else X
    X = _input_values(domain, X)
    if X.ndim != 2 or X.shape[1] != domain.size:
        raise ValueError(
            f"X has shape {X.shape} and the problem has {domain.size} inputs. Give one "
            f"column for each of {domain.named(np.ones(domain.size, bool))}."
        )
    for name, marginal, values in zip(domain.names, domain.marginals, X.T):
        if (broken := ~np.isfinite(values)).any():
            raise ValueError(
                f"Input {quoted(name)} is NaN or infinite in {rows_phrase(broken)}. A "
                "prediction needs a value for every input."
            )
        if marginal.discrete and not marginal.ordered:
            unknown = ~marginal.supports(values)
            if unknown.any():
                raise ValueError(
                    f"Input {quoted(name)} has the unknown level "
                    f"{values[unknown][0]:g} in {rows_phrase(unknown)}. Give one of "
                    "the problem's levels."
                )
    return X


def rows_phrase(marked: Bools, numbers: Ints | None = None) -> str:
    """Say how many rows are marked, and which come first by their `numbers`."""
    rows = np.flatnonzero(marked) if numbers is None else numbers[marked]
    first = listed(rows[:5] + 1)
    return f"{marked.sum():,} of {len(marked):,} rows (first: {first}, counting from 1)"


def check_feasible(domain: Domain, X: Floats) -> None:
    """Refuse a sample with rows outside the domain."""
    if outside := beyond_rounding(domain, X):
        raise ValueError(
            f"X lies outside the domain: {outside} Analyze with the problem that X was "
            "sampled from, and save X with all its digits."
        )


def joined(earlier: Runs | None, later: Floats | None) -> Floats | None:
    """Join the `earlier` outputs and the model's `later`, matched by any names."""
    if earlier is None:
        return later
    values = earlier.Y.copy()
    names = earlier.outputs if earlier.named else ()
    if later is not None:
        new = np.asarray(later).reshape(len(later), -1)
        own_names = getattr(later, "columns", ())
        differently_named = own_names and names and len(names) > 1
        if own_names and set(own_names) <= set(names):
            values = values[:, [names.index(name) for name in own_names]]
        elif new.shape[1] != values.shape[1] or differently_named:
            theirs = listed(map(quoted, own_names)) or f"{new.shape[1]} outputs"
            raise ValueError(
                f"The runs of start have {listed(map(quoted, earlier.outputs))}, and "
                f"the model gives {theirs}. Start from runs with the model's outputs."
            )
        values, names = np.vstack([values, new]), own_names or names
    if not names and values.shape[1] == 1:
        return values[:, 0]
    return with_columns(values, names, getattr(later, "dimensions", ()))


def rescued(earlier: Runs | None, new: Floats | None, count: int) -> Floats | None:
    """Join outputs after an error, with NaN if the `count` new runs are unusable."""
    if earlier is None or new is not None:
        with suppress(ValueError):
            return joined(earlier, new)
    assert earlier
    return joined(
        earlier, np.full((count, earlier.Y.shape[1]), np.nan) if count else None
    )
