"""The one rule for matching labels, and the conversion of containers to pandas.

Columns and runs that have labels are matched by them, or the mismatch is named.
Position serves only where there are no labels.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Ints
from .messages import listed, quoted, suggestion, warn

_UNIT = re.compile(r"(\(.*\)|\[.*\])\s*$")
_RUN_HEADING = re.compile(
    r"[%\[]?((run|sample|case|sim|simulation|trial|job|row|iter|iteration|exp|eval|"
    r"experiment|real(?=.)|realization|realisation|member|date)[ _.-]?)?"
    r"(id|no|nr|num|number|idx|index|name|#)?[.\]]?",
    re.IGNORECASE,
)
_WHOLE_NUMBER = re.compile(r"\+?0*(\d+)(?:\.0*)?")
_NUMBERED = re.compile(r"\D*0*(\d+)\D*")
_ZONED_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+]\d\d:?\d\d)")
# The headings that ArviZ, Stan and R's posterior package use, and their like.
_NUMBER_SUFFIX = r"([ _.]?(id|no|nr|idx|index|number))?_*"
_CHAIN_HEADING = re.compile(rf"\.?(chain|walker){_NUMBER_SUFFIX}", re.IGNORECASE)
_DRAW_HEADING = re.compile(
    rf"\.?(draw|step|iter|iteration){_NUMBER_SUFFIX}", re.IGNORECASE
)


def columns_by_name(table: Any, names: Sequence[str], subject: str) -> Any:
    """Sort a table's columns in the order of `names`, if it has headings."""
    header = list(getattr(table, "columns", ()))
    if header and all(isinstance(label, tuple) for label in header):
        # Of several levels, the one that holds most of the names counts.
        header = list(max(zip(*header), key=lambda level: len(set(level) & set(names))))
    texts = [str(label) for label in header]
    named = any(isinstance(label, str) for label in header)
    if header and (named or set(names) <= set(texts)):
        places = positions(texts, names, subject)
        return table.iloc[:, places] if hasattr(table, "iloc") else table[:, places]
    if header != list(range(len(header))) and set(header) == set(range(len(header))):
        warn(
            f"The columns of {subject} are numbered {listed(header)}, and are taken in "
            "the order in which they stand. Name them, or sort them."
        )
    return table


def headings_of(header: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """List, for each name, the columns that it may head.

    Case, outer spaces and a unit in brackets count only where they settle a tie.
    """
    known = set(names)
    by_form: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
    for at, heading in enumerate(header):
        plain = _plain(heading)
        forms = (
            [heading]
            if heading in known
            else [heading, plain, _UNIT.sub("", plain).strip()]
        )
        for columns, form in zip(by_form, forms):
            columns[form].append(at)
    exact, loose, bare = by_form
    return [exact[n] or loose[_plain(n)] or bare[_plain(n)] for n in names]


def _plain(heading: str) -> str:
    """Normalise a heading's case, spaces and accents."""
    return unicodedata.normalize("NFC", heading.strip().lower())


def positions(header: Sequence[str], names: Sequence[str], subject: str) -> list[int]:
    """Find where each name stands in `header`."""
    matched = []
    for name, places in zip(names, headings_of(header, names)):
        if len(places) > 1:
            raise ValueError(
                f"{subject} has two columns named {quoted(name)}. Drop one."
            )
        if not places:
            raise ValueError(
                f"{subject} has no column named {quoted(name)}, and columns with a "
                f"header are matched by name. {suggestion(name, header)}"
            )
        matched += places
    return matched


def names_runs(heading: Any) -> bool:
    """Test whether a heading is one such as "run", "case id" or "[run number]"."""
    return isinstance(heading, str) and bool(
        heading and _RUN_HEADING.fullmatch(heading)
    )


def chain_headings(columns: Mapping[Any, Any]) -> list[str]:
    """Return the headings of the column of chain labels and of any draw numbers.

    The list is empty without a chain column. A quantity may have the same name, such
    as the length of a molecule's chain, so numbers must count up from 0 or 1.
    """

    def is_whole(name: str) -> bool:
        values = np.asarray(columns[name])
        return values.dtype.kind in "iuf" and not np.any(np.nan_to_num(values) % 1)

    def labels_chains(name: str) -> bool:
        if np.asarray(columns[name]).dtype.kind in "OUT":
            return True
        if not is_whole(name):
            return False
        values = np.unique(columns[name])
        values = values[np.isfinite(values)]
        return bool(len(values) and values[0] in (0, 1) and all(np.diff(values) == 1))

    names = [name for name in columns if isinstance(name, str)]
    chains = [n for n in names if _CHAIN_HEADING.fullmatch(n) and labels_chains(n)]
    draws = [n for n in names if _DRAW_HEADING.fullmatch(n) and is_whole(n)]
    return [chains[0], *draws] if chains else []


@dataclass(frozen=True, eq=False)
class RunLabels:
    """An index or a column that may identify a table's runs.

    The `name` of an index may be empty. `cells` are numbers or texts, one for each run.
    A column that may as well be an output counts only `if_shared` by X and Y.
    """

    name: str
    cells: Sequence[Any]
    is_index: bool = False
    if_shared: bool = False

    @cached_property
    def keys(self) -> list[str]:
        """The labels in a form in which 7, 7.0 and "007" are equal; "" for a blank."""
        return [_key(cell) for cell in self.cells]

    @cached_property
    def numbers(self) -> list[str]:
        """The number within each label, as in "run_7.out"; "" if one has none."""
        matches = [_NUMBERED.fullmatch(key) for key in self.keys]
        return [match[1] if match else "" for match in matches]

    @cached_property
    def is_default(self) -> bool:
        """Whether it only counts the rows, as pandas and R do unasked."""
        counts = (map(str, range(k, k + len(self.cells))) for k in (0, 1))
        return self.is_index and not self.name and self.keys in map(list, counts)

    @cached_property
    def are_distinct(self) -> bool:
        filled = [key for key in self.keys if key]
        return len(set(filled)) == len(filled)

    @property
    def are_distinct_numbers(self) -> bool:
        return all(self.numbers) and len(set(self.numbers)) == len(self.numbers)

    @property
    def first_out_of_order(self) -> int | None:
        """The first row that sorting would move, if the labels are distinct numbers."""
        if not self.are_distinct_numbers:
            return None
        numbers = list(map(int, self.numbers))
        pairs = enumerate(zip(numbers, sorted(numbers)))
        return next((row for row, (given, due) in pairs if given != due), None)


def _key(cell: Any) -> str:
    """Normalise a label, so that equal ones of different types compare equal."""
    if cell is None or (isinstance(cell, Real) and cell != cell):
        return ""
    text = unicodedata.normalize("NFC", str(cell).strip())
    if _ZONED_TIME.fullmatch(text):
        with suppress(ValueError):  # It only looks like a time.
            return str(datetime.fromisoformat(text).astimezone(UTC))
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else text


@dataclass(frozen=True, eq=False)
class Pairing:
    """For each run of X, its row in Y, or -1 if it is among those that Y lacks."""

    rows: Ints
    absent: tuple[str, ...] = ()


def pair_runs(
    of_x: Sequence[RunLabels], of_y: Sequence[RunLabels], subject: str = "Y"
) -> Pairing | None:
    """Match the runs of two tables by their labels. None if position has to serve.

    Labels of one name in both tables count first, singly or in combination, as a chain
    and a draw do. Then come the two indexes, and then any other labels.
    Raises ValueError if labels that belong together cannot be matched.
    """
    pairs = [(x, y) for x in of_x for y in of_y]
    namesakes = [
        (x, y) for x, y in pairs if x.name and _plain(x.name) == _plain(y.name)
    ]
    indexes = [(x, y) for x, y in pairs if x.is_index and y.is_index]
    others = [
        pair for pair in pairs if not any(e.is_default or e.if_shared for e in pair)
    ]
    # Two default indexes say nothing against labels that were given.
    given = [(x, y) for x, y in indexes if not (x.is_default and y.is_default)]
    identifying = [(x, y) for x, y in namesakes if x.are_distinct]
    recurring = [(x, y) for x, y in namesakes if not x.are_distinct]
    declared = [(x, y) for x, y in recurring if not (x.if_shared or y.if_shared)]
    tiers = identifying, _combined(recurring), declared, given, others, recurring
    for candidates in tiers:
        comparable = [(x, y) for x, y in candidates if _belong_together(x, y)]
        errors = []
        for x, y in sorted(comparable, key=lambda pair: not names_runs(pair[0].name)):
            try:
                return _paired(x, y, subject)
            except ValueError as error:
                errors.append(error)
        if errors:
            raise errors[0]
    for x, y in others:
        deliberate = all(
            labels.is_index or names_runs(labels.name) for labels in (x, y)
        )
        if deliberate and len(x.cells) == len(y.cells):
            warn(
                f"X labels its runs {_some(x.keys)}, and {subject} {_some(y.keys)}. "
                "They have no label in common, so the rows are matched by position."
            )
            break
    return None


def _combined(
    pairs: Sequence[tuple[RunLabels, RunLabels]],
) -> list[tuple[RunLabels, RunLabels]]:
    """Join recurring labels into one pair, if together they tell X's runs apart."""
    if len(pairs) < 2:
        return []

    def joined(parts: Sequence[RunLabels]) -> RunLabels:
        named = (
            [f"{x.name}={key}" for key in p.keys] for (x, _), p in zip(pairs, parts)
        )
        return RunLabels("", [", ".join(keys) for keys in zip(*named)])

    x, y = map(joined, zip(*pairs))
    return [(x, y)] if x.are_distinct else []


def _common_form(x: RunLabels, y: RunLabels) -> tuple[list[str], list[str]]:
    """Return the labels themselves or, if none agree, the numbers within them."""
    if set(x.keys) & set(y.keys) - {""} or not all(x.numbers + y.numbers):
        return x.keys, y.keys
    return x.numbers, y.numbers


def _belong_together(x: RunLabels, y: RunLabels) -> bool:
    """Test whether two sets of labels are meant for the same runs."""
    x_keys, y_keys = map(set, _common_form(x, y))
    if x.is_default or y.is_default:
        # A new Series has a default index, whatever rows of X it was computed from.
        if len(x.cells) == len(y.cells):
            return x_keys == y_keys
        return x_keys <= y_keys or y_keys <= x_keys
    return bool(x_keys & y_keys - {""})


def _paired(x: RunLabels, y: RunLabels, subject: str) -> Pairing:
    """Pair the runs of two tables by their labels, or name a label that fails."""
    x_keys, y_keys = _common_form(x, y)
    if len(x_keys) == len(y_keys) and all(b in (a, "") for a, b in zip(x_keys, y_keys)):
        return Pairing(np.arange(len(x_keys)))
    for keys, table in ((x_keys, "X"), (y_keys, subject)):
        if twice := [key for key, count in Counter(keys).items() if count > 1]:
            raise ValueError(
                f"{table} has several runs with the label {quoted(twice[0])}, and the "
                f"labels of X and {subject} are not in the same order. Give each run a "
                "label of its own."
            )
    known, row_of = set(x_keys), {key: row for row, key in enumerate(y_keys)}
    if unknown := [key for key in y_keys if key not in known]:
        raise ValueError(
            f"{subject} has {runs_named(unknown)}, which X lacks. Runs are matched by "
            f"their labels. Add what is lacking to X, or take it out of {subject}."
        )
    absent = tuple(key for key, form in zip(x.keys, x_keys) if form not in row_of)
    return Pairing(np.array([row_of.get(key, -1) for key in x_keys]), absent)


def runs_named(labels: Sequence[str]) -> str:
    return f"the run{'s' * (len(labels) > 1)} {listed(map(quoted, labels))}"


def _some(labels: Iterable[str]) -> str:
    """Quote the first two labels as examples."""
    return ", ".join(quoted(label) for label, _ in zip(labels, range(2))) + ", ..."


_SERIES_DIMENSIONS = ("time", "t", "step", "date", "year", "month", "day", "frequency")
_SAMPLE = "sample"


def as_pandas(container: Any, subject: str) -> Any:
    """Convert a table of polars or Arrow, or a structured array, to a DataFrame.

    Anything else is returned as it is. A lazy table is refused, since computing it may
    take long and give its rows in another order each time.
    """
    kind = type(container)
    library = kind.__module__.partition(".")[0]
    lazy = "collect" if kind.__name__ == "LazyFrame" else None
    if library == "dask" and hasattr(kind, "iloc"):
        lazy = "compute"
    if lazy:
        raise ValueError(
            f"{subject} is a lazy table, whose rows have not been computed. Pass "
            f"{subject}.{lazy}()."
        )
    if library == "pyarrow" and hasattr(container, "column_names"):
        return container.to_pandas()
    if library == "polars" and hasattr(kind, "columns"):
        return pd.DataFrame({c: _from_polars(container[c]) for c in container.columns})
    if isinstance(container, np.ndarray) and container.dtype.names:
        columns = {name: container[name] for name in container.dtype.names}
        flat = all(column.ndim == 1 for column in columns.values())
        return pd.DataFrame(columns) if flat else columns
    return container


def _from_polars(column: Any) -> Any:
    values = column.to_numpy()
    return list(values) if values.ndim > 1 else values


def run_container(container: Any, subject: str) -> Any:
    """Convert a container with one entry for each run to NumPy, pandas or xarray.

    Arrow-backed columns get NumPy types, and a column `v` of arrays becomes the columns
    `v[0]`, `v[1]` and so on. ArviZ's dimensions "chain" and "draw" become one.
    """
    container = as_pandas(container, subject)
    library = type(container).__module__.partition(".")[0]
    if library in ("arviz", "xarray") and hasattr(container, "groups"):
        container = _posterior(container, subject)
    if (
        library == "polars"
        and hasattr(container, "dtype")
        and container.dtype.is_nested()
    ):
        container = pd.Series(_from_polars(container), name=container.name or None)
    if isinstance(container, pd.Series):
        columns = _plain_columns(container.name or subject, container)
        return (
            columns[0].rename(container.name)
            if len(columns) == 1
            else _side_by_side(columns)
        )
    if isinstance(container, pd.DataFrame) and any(
        map(_may_be_nested, container.dtypes)
    ):
        parts = [_plain_columns(*item) for item in container.items()]
        table = _side_by_side([column for part in parts for column in part])
        same_width = table.shape == container.shape
        return table.set_axis(container.columns, axis=1) if same_width else table
    if {"chain", "draw"} <= set(getattr(container, "dims", ())):
        stacked = container.stack({_SAMPLE: ("chain", "draw")})
        return stacked.transpose(_SAMPLE, ...)
    return container


def _posterior(groups: Any, subject: str) -> Any:
    """Return the posterior Dataset of ArviZ's InferenceData, or of a DataTree."""
    if "posterior" in groups:
        groups = groups["posterior"]
    elif not getattr(groups, "data_vars", None):
        raise ValueError(
            f"{subject} has no group named posterior. Pass the group with the runs."
        )
    return groups.to_dataset() if hasattr(groups, "to_dataset") else groups


def _may_be_nested(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) or dtype == np.dtype(object)


def _side_by_side(columns: list[pd.Series]) -> pd.DataFrame:
    """Join columns by position, under the first one's index."""
    table = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
    return table.set_axis(columns[0].index)


def _plain_columns(name: Any, column: pd.Series) -> list[pd.Series]:
    """Return the column with a NumPy type, or a column for each cell of its arrays."""
    if isinstance(column.dtype, pd.ArrowDtype):
        converted = column.array.__arrow_array__().to_pandas()
        column = converted.set_axis(column.index).rename(column.name)
    filled = column.dropna() if column.dtype == object else column.iloc[:0]
    if not len(filled) or not isinstance(filled.iloc[0], list | np.ndarray):
        return [column]
    try:
        cells = np.array([np.array(list(cell), float) for cell in filled])
    except (TypeError, ValueError):
        return [column]  # Using this column gives an error; it may well be unused.
    values = np.full((len(column), cells[0].size), np.nan)
    values[column.notna()] = cells.reshape(len(cells), -1)
    names = _cell_names(name, map(range, cells.shape[1:]))
    return [pd.Series(v, column.index, name=n) for n, v in zip(names, values.T)]


def _cell_names(name: Any, axes: Iterable[Iterable[Any]]) -> list[str]:
    """Name each cell of an array variable, as in `v[0,1]`."""
    places = (",".join(map(str, place)) for place in product(*axes))
    return [f"{name}[{place}]" if place else str(name) for place in places]


def run_index(values: Any, dim: Any, without: Collection[str] = ()) -> pd.Index | None:
    """Return the coordinates along a dimension of an xarray object, as a pandas index.

    Auxiliary coordinates are further levels, except for those named in `without`.
    """
    index = values.indexes.get(dim)
    levels = (
        [] if index is None else list(map(index.get_level_values, range(index.nlevels)))
    )
    taken = [dim, *without, *(level.name for level in levels)]
    levels += [
        pd.Index(coordinate.values, name=name)
        for name, coordinate in values.coords.items()
        if coordinate.dims == (dim,) and name not in taken
    ]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    return levels[0] if levels else None


def _dataset_table(X: Any, names: Sequence[str]) -> pd.DataFrame:
    """Convert a Dataset to a table, with a column for each cell of each variable.

    A coordinate is an input only if it is among the `names`.
    """
    variables = {str(key): X[key] for key in [*X.data_vars, *X.coords]}
    variables = {k: v for k, v in variables.items() if k in X.data_vars or k in names}
    varying = [v.dims for v in variables.values() if v.dims]
    shared = [dim for dim in X.sizes if all(dim in dims for dims in varying)]
    shared = [dim for dim in shared if names_runs(dim)] or shared
    if len(shared) != 1:
        raise ValueError(
            f"X has the dimensions {listed(map(quoted, X.sizes))}, and it is not clear "
            'which of them counts the runs. Name it "run", or stack those that do.'
        )
    dim, columns = shared[0], dict[str, Any]()
    for name, variable in variables.items():
        if not variable.dims:
            variable = variable.expand_dims({dim: X.sizes[dim]})
        variable = variable.transpose(dim, ...)
        axes = [variable.indexes.get(d, range(X.sizes[d])) for d in variable.dims[1:]]
        cells = np.asarray(variable).reshape(X.sizes[dim], -1).T
        columns |= dict(zip(_cell_names(name, axes), cells))
    return pd.DataFrame(columns, run_index(X, dim, list(variables)))


def input_table(X: Any, names: Sequence[str] = ()) -> Any:
    """Convert X to a DataFrame with a row for each run, if it has any labels.

    Besides what `run_container` takes, X may be a DataArray, a Dataset, a dict of
    columns or a list of dicts. The inputs' `names`, if known, tell a DataArray's two
    dimensions apart.
    """
    X = run_container(X, "X")
    if hasattr(X, "data_vars"):
        return _dataset_table(X, names)
    if hasattr(X, "dims") and getattr(X, "ndim", 0) == 2:
        first, second = (_input_evidence(X, dim, names) for dim in X.dims)
        X = X.T if first > second else X
        index = run_index(X, X.dims[0])
        return X.to_pandas() if index is None else X.to_pandas().set_axis(index)
    is_records = isinstance(X, list) and X and isinstance(X[0], Mapping)
    if not (is_records or isinstance(X, Mapping)):
        return X
    try:
        if is_records:
            return pd.DataFrame(X)
        return pd.DataFrame({key: _column(X[key]) for key in X})
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"X must hold one value of each input for each run ({error})."
        ) from None


def _column(values: Any) -> Any:
    """Convert one variable of a dict to a Series or a 1-D array."""
    values = run_container(values, "X")
    if hasattr(values, "dims") and values.ndim == 1:
        return pd.Series(values.values, run_index(values, values.dims[0]))
    return values if isinstance(values, pd.Series) else np.atleast_1d(values)


def _input_evidence(X: Any, dim: str, names: Sequence[str]) -> tuple[int, bool, bool]:
    """Score how likely a dimension is to be that of the inputs."""
    labels = [label for label in X.indexes.get(dim, ()) if isinstance(label, str)]
    matches = sum(map(bool, headings_of(labels, names)))
    return matches, not names_runs(dim), bool(labels) and not names


def run_dimension(
    sizes: Mapping[Any, int],
    n_runs: int,
    run_names: Collection[Any] = (),
    quiet: bool = False,
) -> Any:
    """Find which of Y's named dimensions counts the runs.

    It is one that X has too, among its `run_names`, or else one of the right size. A
    tie goes by the dimensions' names, and last by their order, with a warning unless
    it is `quiet`.
    """
    dims = [dim for dim in sizes if dim in run_names and dim != "dim_0"]
    dims = dims or [dim for dim in sizes if sizes[dim] == n_runs] or list(sizes)
    dims = [dim for dim in dims if str(dim).lower() not in _SERIES_DIMENSIONS] or dims
    dims = [dim for dim in dims if names_runs(dim)] or dims
    if len(dims) > 1 and sizes[dims[0]] == n_runs and dims[0] != "dim_0" and not quiet:
        warn(
            f"Y's dimensions {listed(map(quoted, dims))} are each as long as X. The "
            f'first is taken for the runs. To be sure, name that of the runs "run".'
        )
    return dims[0]
