"""Columns that follow from others: copies, sums, formulas and lookup tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._domain.domain import Domain
from ..._utils.arrays import Bools, Floats, any_along, row_hashes
from .dependence import EXACT, Features

# A formula holds if it errs by no more than so many times the variance that rounding
# adds to its columns, and leaves less than this share unexplained.
_ROUNDINGS, _NEARLY_EXACT = 30, 1e-3
# A lookup has at least so many rows for each of its entries. It is believed if so many
# rows would agree with less than this chance.
_ROWS_AN_ENTRY, _BY_CHANCE = 8, 1e-9
_MOST_KEYS = 500


@dataclass(frozen=True, eq=False)
class Relation:
    """Among these `members`, each of the `derived` inputs follows from the others.

    They are `mutual` if a derived input is needed to find another.
    """

    members: Bools
    derived: Bools
    copies: bool
    mutual: bool

    def sentence(self, domain: Domain) -> str:
        members, derived = domain.named(self.members), domain.named(self.derived)
        if self.copies:
            return f"{members} are copies of each other, but for their scale."
        if (self.members == self.derived).all():
            return f"{members} determine each other."
        if self.mutual:
            return f"among {members}, each of {derived} follows from the others."
        verb = "follows" if self.derived.sum() == 1 else "follow"
        return f"{derived} {verb} from {domain.named(self.members & ~self.derived)}."


def relations(columns: Features) -> list[Relation]:
    size = columns.domain.size
    sources, same = np.zeros((size, size), bool), copied(columns.X)
    for column, parents in (*_lookups(columns.X), *_formulas(columns)):
        sources[column, parents] = True
    sources |= same
    sets = connected_components(sources, directed=False)[1]
    exact = []
    for members in (sets == label for label in np.unique(sets[sources.any(axis=1)])):
        copies = bool((same[members].sum(axis=1) == members.sum() - 1).all())
        derived = members & any_along(sources, 1)
        mutual = bool(sources[np.ix_(derived, derived)].any())
        exact.append(Relation(members, derived, copies, mutual))
    return exact


def copied(X: Floats) -> Bools:
    """The pairs of columns that sort the rows alike, or in just the opposite order."""
    alike: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(np.ptp(X, axis=0) > 0).tolist():
        ranks = np.unique(X[:, column], return_inverse=True)[1]
        key = min(ranks.tobytes(), (ranks.max() - ranks).tobytes())
        alike.setdefault(key, []).append(column)
    same = np.zeros((X.shape[1],) * 2, bool)
    for members in alike.values():
        same[np.ix_(members, members)] = True
    return same & ~np.eye(len(same), dtype=bool)


def _lookups(X: Floats) -> Iterator[tuple[int, list[int]]]:
    """Columns that have one value for each level of one other column, or of two."""
    X = X[np.unique(row_hashes(X), return_index=True)[1]]
    counts = [np.unique(x, return_counts=True)[1] for x in X.T]
    most = len(X) / _ROWS_AN_ENTRY
    few = [column for column, count in enumerate(counts) if 1 < len(count) <= most]
    agreeing = np.array([np.sum((counts[i] / len(X)) ** 2) for i in few])
    X, determined = X[:, few], np.zeros((len(few), len(few)), bool)
    places = range(len(few))
    keys = (list(subset) for size in (1, 2) for subset in combinations(places, size))
    for key in islice(keys, len(few) + _MOST_KEYS):
        _, first, entry = np.unique(row_hashes(X[:, key]), True, True)
        sure = (len(X) - len(first)) * np.log(agreeing) < np.log(_BY_CHANCE)
        follows = (X[first][entry] == X).all(axis=0) & sure & (len(first) <= most)
        follows[key] = False
        # A second column is no part of a key that was enough without it.
        follows &= ~determined.any(axis=1) if len(key) > 1 else True
        determined[np.ix_(follows, key)] = True
    for place in np.flatnonzero(determined.any(axis=1)):
        yield few[place], [few[at] for at in np.flatnonzero(determined[place])]


def _formulas(columns: Features) -> Iterator[tuple[int, list[int]]]:
    """Columns that a regression predicts as closely as their digits allow."""
    for feature, column in enumerate(columns.sources.tolist()):
        if not columns.domain.marginals[column].ordered:
            continue
        fit = columns.given_others(feature)
        squares = (columns.forms[fit.form][:, feature] - fit.mean) ** 2
        # A few rows lie beyond all that their fit saw.
        if (error := np.quantile(squares, 0.95)) < _NEARLY_EXACT:
            read = columns.values[:, [feature, *fit.parents]]
            rounded = _ROUNDINGS * sum(map(_rounding, read.T))
            if error <= rounded + EXACT or fit.unexplained <= EXACT:
                yield column, columns.sources[fit.parents].tolist()


def _rounding(values: Floats) -> float:
    """The share of a column's variance that its last digit stands for."""
    some = values[values != 0][:64]
    if not np.any(some % 1):
        return 0.0
    written = [np.format_float_positional(value, trim="-") for value in some]
    steps = [10.0 ** -len(digits.partition(".")[2]) for digits in written]
    return float((np.median(steps) / values.std()) ** 2 / 12)
