"""A table whose distribution is its own, and whether a copula can stand for that."""

from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats, Ints, evenly
from ...data.columns.dependence import Columns
from ...data.columns.donors import Donors
from ...data.columns.relations import Relation, relations
from ...domain.domain import Domain

# Of more rows than this, only so many are redrawn. Each gets about its share of the
# redraws, within these limits.
_MOST_ROWS, _REDRAWS, _FEWEST_DONORS, _MOST_DONORS = 4096, 2**14, 6, 16
# A copula is wrong if the other columns predict one with less than this share of the
# error that it allows, by more than so many deviations of chance.
_CLEARLY_BETTER, _DEVIATIONS = 0.95, 3.0
# Along a ridge that leaves an input less than this share of its variance, the least
# error in a learned marginal counts. No copula is trusted there.
_TIGHT = 0.02


class Table:
    """The `rows` of X that are redrawn, and what their `columns` tell of each other."""

    def __init__(self, domain: Domain, X: Floats, folds: Ints, units: float) -> None:
        self.domain, self.rows = domain, evenly(len(X), _MOST_ROWS)
        self.columns = Columns(domain, X[self.rows], folds[self.rows], units)
        self._donors: dict[bytes, Donors] = {}

    @cached_property
    def relations(self) -> list[Relation]:
        return relations(self.columns)

    @cached_property
    def derived(self) -> Bools:
        none = np.zeros(self.domain.size, bool)
        return np.any([none, *(each.derived for each in self.relations)], axis=0)

    @cached_property
    def dependent(self) -> Bools:
        """The inputs that are seen to depend on another."""
        columns = self.columns
        linked = columns.sources[columns.links.max(axis=1, initial=0) > 1]
        members = [each.members for each in self.relations]
        return np.any([np.isin(range(self.domain.size), linked), *members], axis=0)

    def donors(self, mask: Bools) -> Donors:
        """They serve every output."""
        if mask.tobytes() not in self._donors:
            count = np.clip(_REDRAWS // len(self.rows), _FEWEST_DONORS, _MOST_DONORS)
            self._donors[mask.tobytes()] = Donors.of(self.columns, mask, int(count))
        return self._donors[mask.tobytes()]

    def beats_the_copula(self) -> bool:
        """Whether some column follows from the others more closely than it allows."""
        columns, domain = self.columns, self.domain
        allowed = np.ones(domain.size)
        if domain.copula:
            allowed /= np.diag(np.linalg.inv(domain.copula.correlation))
        if allowed.min() < _TIGHT:
            return True
        limit = _CLEARLY_BETTER * np.exp(-_DEVIATIONS / np.sqrt(columns.units))
        return any(
            columns.given_others(feature).unexplained < limit * allowed[column]
            for feature, column in enumerate(columns.sources.tolist())
            if not domain.constrained_inputs[column]
        ) or bool(self.relations)
