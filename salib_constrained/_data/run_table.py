"""X, Y, weights, masks and labels, joined into one table with a row for each run.

This is the only place where containers in memory are matched or reordered. The rows of
the table are in the order of X.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._utils.arrays import Floats, Ints, evenly, is_monotone
from .._utils.labels import (
    Pairing,
    RunLabels,
    chain_headings,
    headings_of,
    input_table,
    names_runs,
    pair_runs,
    run_container,
    run_dimension,
    run_index,
    runs_named,
)
from .._utils.messages import listed, quoted, warn
from .._utils.shapes import numbers
from .selection import checked_weights, column_of_weights

# A table that was saved with few digits still agrees with X this closely.
_ROUNDED = 1e-2


def run_labels(table: Any, reserved: Collection[str]) -> list[RunLabels]:
    """Return the columns, index levels and coordinates that may identify the runs.

    The `reserved` names are those of inputs and outputs, whose columns label nothing.
    """
    return [*_column_labels(table, reserved), *_index_labels(index_of(table))]


def index_of(table: Any) -> pd.Index | None:
    """Return the index along a container's first dimension, if it has one."""
    if isinstance(table, pd.DataFrame | pd.Series):
        return table.index
    return run_index(table, table.dims[0]) if getattr(table, "dims", ()) else None


def _column_labels(table: Any, reserved: Collection[str]) -> Iterator[RunLabels]:
    """Yield the columns of a table that identify its runs or their chains."""
    columns = named_columns(table, reserved)
    of_chains = chain_headings(columns)
    for name, column in columns.items():
        if _identifies_runs(name, column, repeats=True):
            yield RunLabels(name, column.tolist())
        elif name in of_chains or (column.dtype.kind in "iuM" and column.is_unique):
            yield RunLabels(name, column.tolist(), if_shared=True)


def _index_labels(index: pd.Index | None) -> Iterator[RunLabels]:
    """Yield the labels of the runs in an index, and in each of its levels."""
    if index is None:
        return
    name = index.name if index.name not in (None, "dim_0") else ""
    if index.nlevels == 1:
        yield RunLabels(str(name), index.tolist(), is_index=True)
        return
    levels = [index.get_level_values(at) for at in range(index.nlevels)]
    keys = zip(*(RunLabels("", level.tolist()).keys for level in levels))
    yield RunLabels("", [f"({', '.join(key)})" for key in keys], is_index=True)
    for at, level in enumerate(levels):
        identifies = level.is_unique and (at == 0 or names_runs(level.name))
        if identifies or level.name is not None:
            name = "" if level.name is None else str(level.name)
            yield RunLabels(name, level.tolist(), identifies, if_shared=not identifies)


def named_columns(table: Any, reserved: Collection[str] = ()) -> dict[str, pd.Series]:
    """Return the columns that have a heading, but none of the `reserved`.

    Those of a dict are its variables with one value for each run.
    """
    if isinstance(table, Mapping):
        flat = {key: table[key] for key in table if np.ndim(table[key]) == 1}
        return {
            key: pd.Series(np.asarray(values))
            for key, values in flat.items()
            if isinstance(key, str) and key not in reserved
        }
    if not isinstance(table, pd.DataFrame):
        return {}
    header = [str(label) for label in table.columns]
    taken = {at for places in headings_of(header, list(reserved)) for at in places}
    return {
        name: table.iloc[:, at]
        for at, name in enumerate(table.columns)
        if isinstance(name, str) and at not in taken
    }


def label_columns(table: Any, other: Any, reserved: Collection[str]) -> list[str]:
    """Return the headings of the columns that only say which run a row is.

    Those are run numbers, distinct texts, chains and their draws, and the times that
    the `other` table is labelled with too.
    """
    columns = named_columns(table, reserved)
    index = index_of(other)
    shared = [*named_columns(other), *(() if index is None else index.names)]
    return chain_headings(columns) + [
        name
        for name, column in columns.items()
        if _identifies_runs(name, column)
        or (column.dtype.kind == "M" and name in shared and column.is_unique)
    ]


def _identifies_runs(name: str, column: pd.Series, repeats: bool = False) -> bool:
    """Test for distinct texts, or for run numbers under a heading that says so.

    With `repeats`, a column with such a heading counts even if labels recur in it.
    """
    distinct = len(column) > 1 and column.is_unique
    if pd.api.types.is_numeric_dtype(column):
        is_real = column.dtype.kind in "iuf"
        whole = names_runs(name) and is_real and bool((column % 1 == 0).all())
        return whole and (distinct or repeats)
    if names_runs(name):
        return distinct or repeats
    is_text = pd.api.types.infer_dtype(column) == "string"
    return is_text and distinct and pd.to_numeric(column, errors="coerce").isna().all()


def contradiction(X: Floats, names: Sequence[str], copies: dict[str, Floats]) -> str:
    """Return a sentence if the `copies` of some inputs differ from X in any row."""
    for name, copy in copies.items():
        values = X[:, list(names).index(name)]
        differs = np.abs(copy - values) > _ROUNDED * (np.abs(values) + np.ptp(values))
        if differs.any():
            return (
                f"its column {quoted(name)} contradicts X, first in row "
                f"{differs.argmax() + 1}, so its rows are in another order or from "
                "another sample. Take the inputs and the outputs from the same table."
            )
    return ""


# An association of so many standard errors arises by chance, among all the columns that
# are looked at, in less than one table in a thousand.
_CLEAR_ASSOCIATION, _MOST_COLUMNS = 4.5, 64


@dataclass(frozen=True, eq=False)
class RunTable:
    """The user's containers, each with one row for each run that counts.

    Attributes
    ----------
    X, Y, where
        X and Y have no column of labels or weights. A run that Y lacked is NaN.
    weights
        One for each row that the user gave. The rows of weight 0 are not in the table.
    labels
        The columns, index levels and coordinates that describe the runs, by name.
    absent
        The labels of the runs that Y lacked.
    """

    X: Any
    Y: Any
    where: Any = None
    weights: Floats | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)
    absent: tuple[str, ...] = ()

    def others(self, used: Collection[str]) -> dict[str, np.ndarray]:
        """Return the labels and the unused columns, each as the ranks of its values."""
        columns = {**named_columns(self.Y, used), **named_columns(self.X, used)}
        return {name: _ranks(c) for name, c in {**columns, **self.labels}.items()}


def _ranks(column: Any) -> Ints:
    """Number a column's distinct values, in sorted order if they can be compared."""
    try:
        return pd.factorize(pd.Series(column), sort=True)[0]
    except TypeError:  # Its cells cannot be compared or hashed.
        return pd.factorize(pd.Series(column).astype(str))[0]


def join_runs(
    X: Any,
    Y: Any,
    where: Any = None,
    weights: Any = None,
    inputs: Collection[str] = (),
    outputs: Collection[str] = (),
) -> RunTable:
    """Match Y, the mask `where` and the `weights` to the runs of X.

    `inputs` and `outputs` are the names that the problem states, if it does. `weights`
    may name a column of X or Y.
    """
    X, Y = input_table(X, list(inputs)), run_container(Y, "Y")
    if not np.iterable(X) or not np.iterable(Y) or isinstance(Y, str):
        raise ValueError(
            "This analyzer needs X as well as Y: call analyze(problem, X, Y), with the "
            "X that the sampler returned. Other options go by keyword."
        )
    X, grid, labels = _unstacked_chains(X)
    weights = run_container(weights, "weights")
    name = weights if isinstance(weights, str) else getattr(weights, "name", None)
    reserved = [*inputs, *outputs]
    matcher = _Matcher(X, [*reserved, *([str(name)] if name else [])], grid)
    Y = matcher.outputs(Y)
    absent = tuple(matcher.absent)
    if where is not None and not isinstance(where, str):
        where = matcher.mask(where, Y)
    if isinstance(weights, str):
        weights = column_of_weights(weights, X, Y)
        if absent and name not in named_columns(X):
            raise ValueError(
                f"Y has the weights and lacks {runs_named(absent)}. Give it every run."
            )
    elif weights is not None:
        weights = matcher.weights(weights, Y)
    labels = matcher.index_levels | _index_levels(X, len(X)) | labels
    dropped = [label_columns(X, Y, reserved), label_columns(Y, X, reserved)]
    for table, names in zip((X, Y), dropped):
        labels = {n: named_columns(table)[n] for n in names} | labels
    if weights is not None:
        weights = checked_weights(weights, len(X))
        for table, names in zip((X, Y), dropped):
            if name not in reserved and _holds_weights(table, name, weights):
                names.append(str(name))
    X, Y = map(_without_columns, (X, Y), dropped)
    joined = RunTable(X, Y, where, weights, labels, absent)
    return (
        joined if weights is None or weights.all() else _counted_rows(joined, weights)
    )


def _index_levels(table: Any, n_rows: int) -> dict[str, Any]:
    """Return the named levels of a container's index, if it has this many rows."""
    index = index_of(table)
    if index is None or len(index) != n_rows:
        return {}
    levels = (index.get_level_values(at) for at in range(index.nlevels))
    return {str(level.name): level for level in levels if level.name is not None}


def _unstacked_chains(X: Any) -> tuple[Any, tuple[int, ...], dict[str, Any]]:
    """Flatten an array of shape (steps, chains, inputs) or (chains, steps, inputs).

    Returns X, the first two dimensions, and each row's chain and draw. A chain runs
    along the dimension in which X changes less. ArviZ's table is flat already.
    """
    index = index_of(X)
    if index is not None and list(index.names[:2]) == ["chain", "draw"]:
        return X, tuple(index.get_level_values(at).nunique() for at in (0, 1)), {}
    if not isinstance(X, np.ndarray) or X.ndim != 3 or X.dtype.kind not in "iuf":
        return X, (), {}
    if min(X.shape[:2]) < 2:
        return X.reshape(-1, X.shape[2]), X.shape[:2], {}
    changes = [np.abs(np.diff(X, axis=axis)).mean(axis=(0, 1)) for axis in (0, 1)]
    along = int(np.mean(np.sign(changes[0] - changes[1])) > 0)
    places = np.indices(X.shape[:2]).reshape(2, -1)
    labels = {"chain": places[1 - along], "draw": places[along]}
    return X.reshape(-1, X.shape[2]), X.shape[:2], labels


@dataclass(frozen=True, eq=False)
class _Reordering:
    """Y, or one of its variables, as it was given, and how it was matched to X."""

    labels: list[RunLabels]
    names: list[Any]
    pairing: Pairing
    n_rows: int


class _Matcher:
    """Puts Y in the order of X, and then whatever may have come from either."""

    def __init__(
        self, X: Any, reserved: Collection[str], grid: tuple[int, ...]
    ) -> None:
        self.X, self.reserved, self.grid = X, reserved, grid
        self.labels = run_labels(X, reserved)
        self.absent: dict[str, None] = {}
        self.index_levels: dict[str, Any] = {}
        self._reordering: _Reordering | None = None

    def outputs(self, Y: Any, name: Any = None) -> Any:
        """Return Y with a row for each run of X, which is NaN where Y has none."""
        Y = run_container(Y, "Y")
        if isinstance(Y, Mapping):  # A Dataset is one too.
            if not _is_table(Y):
                return {key: self.outputs(Y[key], key) for key in Y}
            Y = pd.DataFrame(dict(Y))
        Y = self._runs_first(Y)
        labels = run_labels(Y, self.reserved)
        pairing = self._pairing(labels, "Y")
        if pairing and not np.array_equal(pairing.rows, np.arange(len(Y))):
            names = [name, getattr(Y, "name", None), *named_columns(Y)]
            names += self._reordering.names if self._reordering else []
            self._reordering = _Reordering(labels, names, pairing, len(Y))
            self.absent |= dict.fromkeys(pairing.absent)
            return _taken(Y, pairing.rows)
        self.index_levels |= _index_levels(Y, len(self.X))
        return Y

    def mask(self, where: Any, Y: Any) -> Any:
        """Return the mask in the order of X. It keeps the runs that Y lacks too."""
        where, absent = self._attached(where, "where", Y)
        if lacking := [run for run in absent if run not in self.absent]:
            raise ValueError(f"where lacks {runs_named(lacking)}. Give it every run.")
        # Whether a run without an output is wanted, nan_policy has to say.
        return numbers(where, "where") != 0 if absent else where

    def weights(self, weights: Any, Y: Any) -> Any:
        """Return the weights in the order of X."""
        weights, absent = self._attached(weights, "weights", Y)
        if absent:
            raise ValueError(f"weights lacks {runs_named(absent)}. Give it every run.")
        return weights

    def _attached(
        self, values: Any, subject: str, Y: Any
    ) -> tuple[Any, tuple[str, ...]]:
        """Match values that may be in the order of X or in that which Y had."""
        values = self._runs_first(run_container(values, subject))
        labels, moved = run_labels(values, ()), self._reordering
        n_rows = len(values) if np.ndim(values) else -1
        if moved is None or n_rows != moved.n_rows:
            pairing = self._pairing(labels, subject)
        elif n_rows != len(self.X) and all(label.is_default for label in labels):
            pairing = moved.pairing
        else:
            pairing = self._by_x_or_y(values, labels, moved, subject, Y)
        if pairing is None:
            return values, ()
        return _taken(values, pairing.rows), pairing.absent

    def _by_x_or_y(
        self,
        values: Any,
        labels: list[RunLabels],
        moved: _Reordering,
        subject: str,
        Y: Any,
    ) -> Pairing | None:
        """Decide which table the values came from, by labels, name or content."""
        if labels and not _same_index(labels, moved.labels):
            return self._pairing(labels, subject)
        is_labelled = not all(label.is_default for label in labels)
        if is_labelled and not _same_index(labels, self.labels):
            return moved.pairing
        name = getattr(values, "name", None)
        in_x, in_y = name in named_columns(self.X), name and name in moved.names
        if bool(in_x) != bool(in_y):
            return moved.pairing if in_y else None
        as_x, as_y = (
            _association(candidate, self.X, Y)
            for candidate in (values, _taken(values, moved.pairing.rows))
        )
        if max(as_x, as_y) > max(_CLEAR_ASSOCIATION, 2 * min(as_x, as_y)):
            return moved.pairing if as_y > as_x else None
        if np.ptp(numbers(values, subject)):
            names = [quoted(label.name) for label in moved.labels if label.name]
            warn(
                f"Y was put in the order of X by its {listed(names) or 'index'}, but "
                f"{subject} has no such labels, and is taken to be in the order of X. "
                "If it is in the order that Y had, give it the same labels, as the "
                "index of a pandas Series."
            )
        return None

    def _pairing(self, labels: list[RunLabels], subject: str) -> Pairing | None:
        """Match these labels to those of X, or warn if they suggest another order."""
        if pairing := pair_runs(self.labels, labels, subject) if labels else None:
            return pairing
        for label in (label for label in labels if not label.if_shared):
            if len(label.cells) == len(self.X) and label.first_out_of_order is not None:
                what = "index" if label.is_index else f"column {quoted(label.name)}"
                warn(
                    f"The {what} of {subject} is out of order and X does not have the "
                    f"same labels, so the rows are matched by position. If {subject} "
                    "was sorted or shuffled, sort it back; if not, pass its plain "
                    "values."
                )
                break
        return None

    def _runs_first(self, values: Any) -> Any:
        """Return the container with the runs along its first dimension."""
        run_names = [label.name for label in self.labels if label.name]
        if isinstance(values, pd.DataFrame):
            down, across = values.index.name, values.columns.name
            by_name = across in run_names and down not in run_names
            by_word = names_runs(across) and down and not names_runs(down)
            fits = values.shape[1] == len(self.X)
            return values.T if by_name or (by_word and fits) else values
        if getattr(values, "dims", ()):
            dim = run_dimension(values.sizes, len(self.X), run_names)
            return values.transpose(dim, ...)
        if (
            self.grid
            and isinstance(values, np.ndarray)
            and values.shape[:2] == self.grid
        ):
            return values.reshape(-1, *values.shape[2:])
        return values


def _is_table(Y: Mapping[Any, Any]) -> bool:
    """Test for a dict of plain columns of one length, of which some label the runs."""
    columns = [Y[key] for key in Y]
    plain = all(
        isinstance(column, list | tuple | np.ndarray) and np.ndim(column) == 1
        for column in columns
    )
    if not plain or len(set(map(len, columns))) != 1:
        return False
    return any(map(names_runs, Y)) or bool(chain_headings(Y))


def _same_index(labels: list[RunLabels], others: list[RunLabels]) -> bool:
    """Test whether an index has the same labels, in the same order, as another's."""
    indexes = [other.keys for other in others if other.is_index]
    return any(label.is_index and label.keys in indexes for label in labels)


def _association(values: Any, X: Any, Y: Any) -> float:
    """Return the strongest association with any column, in standard errors.

    That is Spearman's rank correlation. If the values are a monotone function of the
    column, as a mask often is, it is the normal score of that order's probability.
    """
    ranks = _standard_ranks(numbers(values, "where").reshape(len(values), -1)[:, 0])
    ties = np.unique(ranks, return_counts=True)[1]
    log_probability = special.gammaln(ties + 1).sum() - special.gammaln(len(ranks) + 1)
    scores = [0.0]
    for column in (*_numeric_columns(X), *_numeric_columns(Y)):
        if len(column) == len(ranks):
            scores.append(abs(ranks @ _standard_ranks(column)) / np.sqrt(len(ranks)))
            if is_monotone(column, ranks):
                scores.append(-special.ndtri_exp(log_probability))
    return max(scores)


def _numeric_columns(table: Any) -> list[Floats]:
    """List the columns of a container that hold numbers."""
    if isinstance(table, Mapping):
        return [column for key in table for column in _numeric_columns(table[key])]
    if isinstance(table, pd.DataFrame):
        table = table.select_dtypes(["number", "bool"])
    try:
        values = numbers(table, "Y").reshape(len(table), -1)
    except ValueError:
        return []
    return list(values.T[evenly(values.shape[1], _MOST_COLUMNS)])


def _standard_ranks(values: Floats) -> Floats:
    ranks = stats.rankdata(np.nan_to_num(values))
    return (ranks - ranks.mean()) / (ranks.std() or 1.0)


def _taken(values: Any, rows: Ints) -> Any:
    """Return these rows of a container, without their labels. Row -1 is all NaN."""
    if isinstance(values, pd.DataFrame | pd.Series):
        return values.reset_index(drop=True).reindex(rows).reset_index(drop=True)
    if not getattr(values, "dims", ()):
        taken = np.asarray(values)[rows]
        return np.where(rows >= 0, taken.T, np.nan).T if rows.min() < 0 else taken
    dim = values.dims[0]
    labels = [name for name in values.coords if dim in values.coords[name].dims]
    numbered = values.drop_vars(labels).assign_coords({dim: np.arange(len(values))})
    return numbered.reindex({dim: rows}).drop_vars(dim)


def _holds_weights(table: Any, name: Any, weights: Floats) -> bool:
    """Test whether the column of this name is proportional to the weights.

    pandas hands a column's name on to whatever is computed from it, so the name alone
    proves nothing.
    """
    column = named_columns(table).get(name)
    if column is None or len(column) != len(weights):
        return False
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    return bool(np.allclose(values * weights.max(), weights * values.max(), 1e-6, 0))


def _without_columns(table: Any, names: list[str]) -> Any:
    """Drop these columns, unless the table has no others."""
    if not names or all(name in names for name in table):
        return table
    if isinstance(table, Mapping):
        return {key: table[key] for key in table if key not in names}
    return table.loc[:, [name not in names for name in table.columns]]


def _counted_rows(table: RunTable, weights: Floats) -> RunTable:
    """Drop the rows of weight 0, before any of their cells are read as numbers."""
    rows = np.flatnonzero(weights)

    def counted(values: Any) -> Any:
        if isinstance(values, Mapping):
            return {key: counted(values[key]) for key in values}
        if isinstance(values, str) or not hasattr(values, "__len__"):
            return values
        if len(values) != len(weights):
            return values  # Reading it gives the error.
        taken = _taken(values, rows)
        if isinstance(taken, pd.DataFrame):
            return taken.apply(_numeric)
        return _numeric(taken) if isinstance(taken, pd.Series) else taken

    parts = {key: counted(getattr(table, key)) for key in ("X", "Y", "where", "labels")}
    return replace(table, **parts)


def _numeric(column: pd.Series) -> pd.Series:
    """Convert a column of text to numbers, if all its cells are such."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return column
    try:
        return pd.to_numeric(column)
    except (TypeError, ValueError):
        return column
