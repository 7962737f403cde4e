"""X as users pass it: its columns' names, its categories, and a table's own domain.

The table's rows are its distribution. The marginals that are learned here only give
each input a kind and a scale; nothing is integrated over them.
"""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._domain.domain import Domain
from .._domain.problem import build_domain
from .._utils.arguments import MAX_LEVELS
from .._utils.arrays import Floats, Problem, evenly, is_monotone
from .._utils.messages import listed, quoted, warn
from .._utils.shapes import numbers
from .run_table import RunTable, named_columns
from .selection import WEIGHT_HEADING

# Levels this short, such as Aa and AA, may well differ by their case alone.
_SHORT_LEVEL = 2
# difflib's ratio for a word of four letters with one of them wrong.
_ALIKE = 0.75


def text_columns(X: Any) -> dict[str, Any]:
    """Return a DataFrame's columns that hold words, by their names."""
    if not isinstance(X, pd.DataFrame):
        return {}
    columns = {
        name: list(column)
        for name, column in X.items()
        if isinstance(name, str) and np.asarray(column).dtype.kind in "OUT"
    }
    return {
        name: cells
        for name, cells in columns.items()
        if all(isinstance(cell, str) for cell in cells)
        and any(re.search(r"[^\d.eE+\-\s]", e) for e in cells)
    }


def levels_among(name: str, cells: Iterable[Any]) -> list[str]:
    """List a column's distinct texts, and warn of any that seem to be one level."""
    counts = Counter(filter(None, (str(cell).strip() for cell in cells)))
    if len(counts) > MAX_LEVELS:
        raise ValueError(
            f"The column {quoted(name)} holds {len(counts):,} different texts, and a "
            f"category may have at most {MAX_LEVELS:,}. Leave it out of the inputs, or "
            "merge its rare levels."
        )
    spellings = defaultdict[str, list[str]](list)
    for level, _ in counts.most_common():
        letters = unicodedata.normalize("NFKD", level.casefold())
        plain = "".join(c for c in letters if not unicodedata.combining(c))
        spellings[re.sub(r"[\s_]+", " ", plain).strip(" .,;:!?'\"")].append(level)
    for plain, levels in spellings.items():
        if len(levels) > 1 and (len(plain) > _SHORT_LEVEL or counts[levels[-1]] == 1):
            shown = [
                f"{_distinctly(level, levels)} in {counts[level]:,}" for level in levels
            ]
            warn(
                f"The column {quoted(name)} has {listed(shown)} of its rows. They "
                "count as different levels. If they are one, spell them alike."
            )
    return sorted(counts)


def _distinctly(level: str, levels: list[str]) -> str:
    """Quote a level, with its character codes if it looks just like another."""
    looks = [
        quoted(unicodedata.normalize("NFC", input_levels)) for input_levels in levels
    ]
    return quoted(level) if len(set(looks)) == len(looks) else ascii(level)


def level_positions(domain: Domain, X: Any, other_levels: bool = False) -> Any:
    """Return X with the labels of its categories replaced by their positions."""
    if not any(marginal.labels for marginal in domain.marginals):
        return X
    is_frame = isinstance(X, pd.DataFrame)
    if getattr(X, "dtype", None) == np.float64:
        if not any(_numeric_labels(marginal.labels) for marginal in domain.marginals):
            for column in range(domain.size) if X.shape[1:] == (domain.size,) else ():
                _check_positions(domain, column, X[:, column])
            return X
        table = np.array(X)
    else:
        table = np.array(X.astype(object) if is_frame else X, object)
    if table.ndim != 2 or table.shape[1] != domain.size:
        return X
    for column, marginal in enumerate(domain.marginals):
        if marginal.labels:
            cells = table[:, column].tolist()
            table[:, column] = positions_of(
                domain, column, cells, is_frame, other_levels
            )
    return table


def positions_of(
    domain: Domain,
    column: int,
    cells: Sequence[Any],
    headed: bool = False,
    other_levels: bool = False,
) -> list[float]:
    """Convert a category's cells, which are labels or positions, to positions.

    If the labels are texts such as "1" and "2", numbers could be either. They are read
    in the one way that fits them all. If both do, integers are labels, and floats are
    positions, with a warning if the table is `headed` and so no plain sample.

    With `other_levels`, labels that the problem lacks get positions after its own.
    """
    name, marginal = domain.names[column], domain.marginals[column]
    by_number = _numeric_labels(marginal.labels)
    if by_number and all(isinstance(e, Real) and e in by_number for e in cells):
        as_labels = [by_number[cell] for cell in cells]
        are_positions = all(cell in range(len(marginal.labels)) for cell in set(cells))
        if not are_positions or all(isinstance(cell, Integral) for cell in cells):
            return as_labels
        if headed and as_labels != list(cells):
            cell = next(a for a, b in zip(cells, as_labels) if a != b)
            warn(
                f"Input {quoted(name)}: {cell} is taken for a position from 0, which "
                f"is the level {quoted(marginal.labels[int(cell)])}. If it is the "
                f'level "{cell:g}" itself, give the column as text or as integers.'
            )
    known, unknown = {}, {}
    try:
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = marginal.position(cell)
            except ValueError as error:
                unknown[cell] = error
        for cell, reason in unknown.items():
            if not (other_levels and known) or _is_misspelt(
                cell, marginal.labels, cells
            ):
                raise reason
    except (TypeError, ValueError) as error:
        raise ValueError(f"Input {quoted(name)}: {error}") from None
    _check_positions(domain, column, np.array(list(known.values())))
    if unknown:
        count = sum(cell in unknown for cell in cells)
        warn(
            f"Input {quoted(name)} has {listed(map(quoted, unknown))} in {count:,} "
            "runs. The problem lists no such level, so they lie outside the domain."
        )
    known |= {cell: len(marginal.labels) + at for at, cell in enumerate(unknown)}
    return [known[cell] for cell in cells]


def _is_misspelt(cell: str, labels: Sequence[Any], cells: Sequence[Any]) -> bool:
    """Test for a blank, a number, or a near copy of a label.

    Levels such as "model 1" and "model 2" are alike too, but each is in several runs.
    """
    if not cell.strip() or re.fullmatch(r"[-+\d.\s]+", cell):
        return True
    near = difflib.get_close_matches(cell, list(map(str, labels)), 1, _ALIKE)
    return bool(near) and (near[0] not in cells or cells.count(cell) == 1)


def _check_positions(domain: Domain, column: int, values: np.ndarray) -> None:
    """Refuse numbers that are not positions in the list of a category's labels."""
    labels, values = domain.marginals[column].labels, values[np.isfinite(values)]
    if labels and (wrong := ~np.isin(values, range(len(labels)))).any():
        raise ValueError(
            f"Input {quoted(domain.names[column])} has the unknown level "
            f"{values[wrong][0]:g}. A number stands for a position, from 0, among the "
            f"problem's {len(labels)} levels. If their list has changed since X was "
            "sampled, the positions mean other levels now: pass labels in this column."
        )


def _numeric_labels(labels: Sequence[Any]) -> dict[Any, float]:
    """Map each label that is a number in quotes to its position, by that number."""
    return {
        float(label): float(position)
        for position, label in enumerate(labels)
        if isinstance(label, str) and re.fullmatch(r"[-+]?\d+(\.\d*)?", label)
    }


_KNOTS, _MOST_LEVELS, _MOST_ROWS = 17, 20, 2**16
_FAR = 40.0


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Values, or their logarithms, that are piecewise linear in the normal score."""

    scores: Floats
    knots: Floats
    logged: bool

    @classmethod
    def of(cls, values: Floats) -> "Quantiles":
        """Fit a piecewise linear map from normal scores to a column's values."""
        ends = special.ndtri(1 - 1 / (len(values) + 1))
        scores = np.linspace(-ends, ends, min(_KNOTS, 3 + int(np.sqrt(len(values)))))
        logged = bool(
            values.min() > 0 and stats.skew(values) > abs(stats.skew(np.log(values)))
        )
        shares = np.clip(
            (special.ndtr(scores) * (len(values) + 1) - 1) / (len(values) - 1), 0, 1
        )
        values = np.quantile(values, shares)
        knots = np.log(values) if logged else values
        knots = np.maximum.accumulate(knots) + 1e-9 * np.ptp(knots) * scores
        # Each tail goes on as its last two stretches do.
        slopes = (knots[[2, -1]] - knots[[0, -3]]) / (scores[2] - scores[0])
        tails = knots[[0, -1]] + slopes * (np.array([-_FAR, _FAR]) - scores[[0, -1]])
        return cls(np.r_[-_FAR, scores, _FAR], np.r_[tails[0], knots, tails[1]], logged)

    def value(self, scores: Floats) -> Floats:
        """Map normal scores to the column's values."""
        quantiles = np.interp(scores, self.scores, self.knots)
        return np.exp(np.clip(quantiles, -700, 700)) if self.logged else quantiles

    def score(self, values: Floats) -> Floats:
        """Map the column's values to normal scores."""
        places = np.log(np.maximum(values, 1e-300)) if self.logged else values
        return np.interp(places, self.knots, self.scores)

    def support(self) -> tuple[float, float]:
        return 0.0 if self.logged else -np.inf, np.inf

    def ppf(self, shares: Floats) -> Floats:
        return self.value(special.ndtri(shares))

    def isf(self, shares: Floats) -> Floats:
        return self.value(-special.ndtri(shares))

    def cdf(self, values: Floats) -> Floats:
        return special.ndtr(self.score(values))

    def sf(self, values: Floats) -> Floats:
        return special.ndtr(-self.score(values))

    def logpdf(self, values: Floats) -> Floats:
        """Compute the logarithm of the density that the map implies."""
        scores = self.score(values)
        stretch = np.clip(
            np.searchsorted(self.scores, scores) - 1, 0, len(self.knots) - 2
        )
        slopes = np.log(np.diff(self.knots) / np.diff(self.scores))[stretch]
        stretched = np.log(np.maximum(values, 1e-300)) if self.logged else 0
        return stats.norm.logpdf(scores) - slopes - stretched


def has_no_law(problem: Any) -> bool:
    """Test whether a problem states no bounds, distributions or correlations."""
    return isinstance(problem, dict) and all(
        problem.get(key) is None
        or (
            isinstance(problem[key], list)
            and all(item is None for item in problem[key])
        )
        for key in ("bounds", "dists", "corr")
    )


def unbounded(
    problem: Problem, texts: Mapping[str, Iterable[Any]] | None = None
) -> dict[str, Any]:
    """Give a problem a placeholder distribution, so that the rest can be checked.

    An input whose cells are among the `texts` is a category.
    """
    names: Any = problem.get("names")
    dists, bounds = [], list[Any]()
    for name in names if np.iterable(names) else ():
        cells = (texts or {}).get(str(name))
        dists.append("norm" if cells is None else "categorical")
        bounds.append([0, 1] if cells is None else levels_among(str(name), cells))
    return {**problem, "dists": dists, "bounds": bounds}


def learn_domain(problem: Problem, X: Floats, stand_in: Domain) -> Domain:
    """Give each input of the `stand_in` the quantiles or the levels of its column."""
    columns = list(zip(stand_in.marginals, X[evenly(len(X), _MOST_ROWS)].T))
    dists = ["categorical" if kind.labels else _marginal(x) for kind, x in columns]
    bounds = [_level_shares(kind.labels, x) for kind, x in columns]
    return build_domain({**problem, "dists": dists, "bounds": bounds})


def _level_shares(labels: Sequence[Any], positions: Floats) -> dict[Any, float] | None:
    """Return the share of the rows at each of a category's labels, if it has any."""
    if not labels:
        return None
    counts = np.bincount(positions.astype(int), minlength=len(labels))
    return dict(zip(labels, counts / len(positions)))


def _marginal(values: Floats) -> Any:
    """Describe a column by its few levels, or else by its smoothed quantiles."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= min(_MOST_LEVELS, len(values) / 4):
        return stats.rv_discrete(values=(levels, counts / counts.sum()))
    return Quantiles.of(values)


# A copy of a column may have passed through single precision.
_SAME = 1e-6


def input_names(table: RunTable) -> list[str]:
    """Return the headings of X, less those of the columns that repeat an output."""
    header = list(getattr(table.X, "columns", ()))
    if not any(isinstance(heading, str) for heading in header):
        if np.ndim(table.X) != 2:
            raise ValueError(
                "Without a problem, X must be a table with one column per input. Call "
                "analyze(None, X, Y)."
            )
        return [f"x{number + 1}" for number in range(np.shape(table.X)[1])]
    Y, columns = table.Y, named_columns(table.X)
    outputs = named_columns(Y) or {str(getattr(Y, "name", "")): Y}
    copies = [
        n for n in columns if n in outputs and _is_copy(n, columns[n], outputs[n])
    ]
    names = [str(heading) for heading in header if heading not in copies]
    if table.weights is not None:
        for name in filter(WEIGHT_HEADING.fullmatch, names):
            values = _values(columns[name])
            if values.dtype == float and is_monotone(
                values, table.weights[table.weights > 0]
            ):
                _warn_of_transform(name, "the weights are")
    return names or [str(heading) for heading in header]


def _is_copy(name: str, column: Any, output: Any) -> bool:
    """Test whether a column of X holds the values of the output of the same name.

    pandas hands a column's name on to whatever is computed from it, so the name alone
    proves nothing. The output may be blank where the column is not, and the reverse.
    """
    if np.ndim(output) != 1 or len(output) != len(column):
        return False
    x, y = _values(column), _values(output)
    if x.dtype != float or y.dtype != float:
        known = pd.notna(x) & pd.notna(y)
        return np.array_equal(x[known].astype(str), y[known].astype(str))
    known = np.isfinite(x) & np.isfinite(y)
    if np.allclose(x[known], y[known], _SAME, 0):
        return True
    if np.array_equal(np.sort(x), np.sort(y), equal_nan=True):
        raise ValueError(
            f"X and Y both have a column {quoted(name)}, with the same values in "
            "another order. Label the runs in both tables, or put them in one order."
        )
    if is_monotone(x[known], y[known]):
        _warn_of_transform(name, "the output is")
    return False


def _values(column: Any) -> np.ndarray:
    """Convert a column to numbers if possible, and otherwise to objects."""
    try:
        return numbers(column, "Y")
    except ValueError:
        return np.asarray(column, object)


def _warn_of_transform(name: str, subject: str) -> None:
    warn(
        f"The column {quoted(name)} of X counts as an input, although {subject} a "
        "function of it alone. If it is not an input, drop it from X."
    )
