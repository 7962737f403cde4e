"""A table without bounds, whose weighted rows are the distribution of its inputs."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ..._data.column_dependence import (
    Donors,
    Features,
    Relation,
    copied,
    independent_blocks,
    relations,
)
from ..._data.goodness_of_fit import GoodnessOfFit
from ..._data.runs import Runs, chain_remark
from ..._domain.domain import Domain, outside_rows
from ..._statistics.weights import effective_count
from ..._utils.arrays import BATCHES, Bools, Floats, Ints, any_along, evenly, folds_of
from .design import DesignDiagnostics

# Of more rows than this, only so many are redrawn. Each gets about its share of the
# redraws, within these limits.
_MOST_ROWS, _REDRAWS, _FEWEST_DONORS, _MOST_DONORS = 4096, 2**14, 6, 16


class EmpiricalTable:
    """The rows X that make the distribution, with their `batches` and `weights`.

    The first `n_finished` are kept runs, and any others are pending. All are worth
    `units` independent ones. Only the `rows` are redrawn, and `columns` holds those.
    """

    def __init__(
        self,
        domain: Domain,
        X: Floats,
        batches: Ints,
        weights: Floats,
        units: float,
        n_finished: int,
    ) -> None:
        self.domain, self.X, self.batches, self.weights = domain, X, batches, weights
        self.units, self.n_finished = units, n_finished
        self.folds, self.rows = folds_of(batches), evenly(len(X), _MOST_ROWS)
        self._donors: dict[bytes, Donors] = {}

    @cached_property
    def columns(self) -> Features:
        X, folds = self.X[self.rows], self.folds[self.rows]
        return Features(self.domain, X, folds, self.weights[self.rows], self.units)

    @cached_property
    def relations(self) -> list[Relation]:
        return relations(self.columns)

    @cached_property
    def derived(self) -> Bools:
        none = np.zeros(self.domain.size, bool)
        return np.any(
            [none, *(relation.derived for relation in self.relations)], axis=0
        )

    @cached_property
    def blocks(self) -> Ints:
        """A number for each input. Those with different numbers seem independent."""
        return independent_blocks(self.columns, [e.members for e in self.relations])

    @property
    def dependent(self) -> Bools:
        """The inputs that are seen to depend on another."""
        return np.bincount(self.blocks)[self.blocks] > 1

    def stands_apart(self, mask: Bools) -> bool:
        """Whether these inputs seem independent of all others."""
        return not np.isin(self.blocks[~mask], self.blocks[mask]).any()

    def donors(self, mask: Bools) -> Donors:
        """They serve every output."""
        if mask.tobytes() not in self._donors:
            count = np.clip(_REDRAWS // len(self.rows), _FEWEST_DONORS, _MOST_DONORS)
            self._donors[mask.tobytes()] = Donors.of(self.columns, mask, int(count))
        return self._donors[mask.tobytes()]


class TableDiagnostics(DesignDiagnostics):
    """Each row stands for itself: there are no levels, strata or aliases to find.

    A row whose weight is 0 is not `inside`, and only helps the fit.
    """

    empirical = scattered = _fills_the_rest = True
    confounded_terms = 0.0

    def __init__(self, runs: Runs, weights: Floats, pending: Runs) -> None:
        self._all_weights = weights
        self._lay_out(runs.domain, runs.X, runs.Y[:, 0], weights > 0, runs.chain_labels)
        feasible = ~outside_rows(runs.domain, pending.X)
        self.pending = pending.X[feasible]
        self._pending_weights = pending.row_weights[feasible]
        self.levels, self.values, self.aliases = [], {}, []
        inside = ~outside_rows(runs.domain, runs.X)
        self.fit = GoodnessOfFit(float(np.average(inside, weights=runs.row_weights)))
        self._tables: dict[bytes, EmpiricalTable] = {}

    def weights(self, more: object = None) -> Floats:
        return self._all_weights[self.rows][self.inside]

    def table(
        self,
        kept: Bools | None = None,
        propensity: Callable[[Floats, Ints], Floats] | None = None,
    ) -> EmpiricalTable:
        """Of the runs in the domain, or those of them that are `kept`.

        A pending row counts by its `propensity` to be kept.
        """
        kept = np.ones(self.inside.sum(), bool) if kept is None else kept
        if kept.tobytes() not in self._tables:
            batches, pending = np.arange(len(self.pending)) % BATCHES, self.pending
            waiting = self._pending_weights
            if propensity and len(pending):
                waiting = waiting * propensity(pending, folds_of(batches)).clip(1e-3)
            weights = np.append(self.weights()[kept], waiting)
            per_row = self.effective_count / effective_count(self.weights())
            self._tables[kept.tobytes()] = EmpiricalTable(
                self.domain,
                np.vstack([self.spread[kept], pending]),
                np.append(self.batches[self.inside][kept], batches),
                weights,
                per_row * effective_count(weights),
                int(kept.sum()),
            )
        return self._tables[kept.tobytes()]

    @cached_property
    def hole(self) -> float:
        """The share of the rows that are pending and lie beyond all finished ones."""
        X, weights = self.spread, self._pending_weights
        beyond = (self.pending < X.min(axis=0)) | (self.pending > X.max(axis=0))
        share = (weights @ beyond).max() / (self.weights().sum() + weights.sum())
        return self._beyond_chance(float(share))


def column_remarks(
    given: DesignDiagnostics, table: EmpiricalTable | None
) -> Iterator[str]:
    """There is a `table` if the rows themselves are the distribution."""
    domain, learned = given.domain, table is not None
    constant = (np.ptp(given.X, axis=0) == 0) & (domain.varying | learned)
    if constant.any():
        verb = "has" if constant.sum() == 1 else "have"
        yield f"{domain.named(constant)} {verb} one value in all runs."
    if given.memory > 1 and (learned or given.chains is not None):
        yield chain_remark(given.effective_count, given.chains)
    if table:
        yield from (relation.sentence(domain) for relation in table.relations)
    elif remark := undeclared_copies(given):
        yield remark
    ordered = np.array([marginal.ordered for marginal in domain.marginals])
    if learned and (few := domain.discrete & ordered & ~constant).any():
        verb = "takes" if few.sum() == 1 else "take"
        yield f"{domain.named(few)} {verb} a few values, and no others are assumed."
    if given.counted.any():
        verb = "takes" if given.counted.sum() == 1 else "take"
        yield f"{domain.named(given.counted)} {verb} whole numbers only, like a count."


def undeclared_copies(given: DesignDiagnostics) -> str:
    """A sentence on inputs that move as one in X, but not in the problem."""
    domain = given.domain
    copies = any_along(copied(given.X), 1) & ~domain.tied & domain.continuous
    if not copies.any():
        return ""
    return (
        f"In the runs, {domain.named(copies)} are copies of each other, although the "
        "problem lets them vary apart."
    )
