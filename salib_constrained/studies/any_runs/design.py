"""What can be told from any X alone: its folds, its pairs, and what it leaves out."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._arrays import Bools, Floats, Ints, sums_by
from ..._messages import warn
from ...data.goodness_of_fit import goodness_of_fit, other_dependence
from ...designs.aliases import aliased_sets
from ...designs.clusters import Clusters, RowPairs, find_clusters
from ...domain.domain import Domain, UnreachableError
from ...domain.rounding import outside_rows
from ...drawing.sampler import steady_sampler
from ...estimators.estimate import BATCHES, GROUPS, contiguous, folds_of
from ...estimators.main_effects.given_data import memory_of
from ...estimators.weighting.raking import Strata, effective_count, raked
from .unevenness import crowding, uneven_margins

MOST_ROWS, _REFERENCE_POINTS = 2**16, 4096
# Less of the domain or of the variance than this is not worth a warning.
NOTABLE = 0.02
# In some of the many directions that are looked at, n runs may by chance leave out a
# share 10/n of the domain. A tenth of it is a hole however few the runs are.
BY_CHANCE, _SURE_HOLE = 10, 0.1
RUN_NEXT = "Add runs from sample.feasible."


class GivenRuns:
    """The design of a study that may have had none.

    Attributes
    ----------
    rows
        The rows of the user's X that are used: all, or whole clusters of very many.
    inside
        Which of those lie in the domain. `pairs` and the weights run over these.
    batches
        Each row's batch. Rows of different batches are independent.
    units
        The number of independent runs in the domain.
    """

    def __init__(self, domain: Domain, X: Floats, first: Floats) -> None:
        """`first` is an output by which the rows may have been sorted."""
        clusters = find_clusters(X, domain)
        labels, memory = _independent_units(
            clusters, memory_of(X, np.nan_to_num(first))
        )
        order = np.argsort(labels, kind="stable")
        stride = -(-len(X) // MOST_ROWS) if memory > 1 else 1
        self.rows: Ints = order[::stride][:MOST_ROWS]
        self.domain = domain
        self.X = X[self.rows]
        self.memory = max(memory / stride, 1)
        self.levelled, self.centres = clusters.levelled, clusters.count
        labels = np.unique(labels[self.rows], return_inverse=True)[1]
        self.clusters = clusters.labels[self.rows] if clusters.count > 1 else labels
        self.batches = contiguous(labels.max() + 1)[labels]
        self.inside = ~outside_rows(domain, self.X)
        self.units = min(len(np.unique(labels[self.inside])), int(len(X) / memory))
        place = np.full(len(X), -1)
        place[self.rows[self.inside]] = np.arange(self.inside.sum())
        self.pairs = [
            RowPairs(each.moved, place[each.rows][(place[each.rows] >= 0).all(axis=1)])
            for each in clusters.pairs
        ]
        self.thinned = not self.inside.all() or _lost_rows(clusters, domain)
        points = self.X[self.inside]
        self.sampler = steady_sampler(domain, points if len(points) else None)
        self.fit = goodness_of_fit(
            self.sampler, points if self.units > 1 else None, self.units
        )
        if not self.fit.reachable:
            raise UnreachableError(
                "The domain cannot be drawn from, so a surrogate cannot be integrated "
                "over it. sample.feasible tells why; analyze.dlr needs no drawing."
            )

    @property
    def scattered(self) -> bool:
        """Whether a weighted mean over the runs can stand for an integral.

        It cannot if they lie on a few levels, or around a few points.
        """
        return not (self.levelled.any() or self.centres < GROUPS)

    @cached_property
    def reference(self) -> Floats:
        """Points that follow the inputs' distribution."""
        return self.sampler.reseeded(0, shuffled=True).draw(_REFERENCE_POINTS).points

    @cached_property
    def _unevenness(self) -> tuple[list[Strata], float]:
        """Strata that even the runs out, and the share of the domain far from all."""
        if not self.fit.mismatch or not self.scattered:
            return [], 0.0
        X, folds = self.X[self.inside], folds_of(self.batches[self.inside])
        strata, far = crowding(self.domain, X, folds, self.counts, self.reference)
        return [*uneven_margins(X, self.counts, self.reference), strata], far

    @cached_property
    def counts(self) -> Floats:
        """What each run counts for, if each cluster counts as one."""
        clusters = self.clusters[self.inside]
        few = self.centres < GROUPS or np.bincount(clusters).max() > len(clusters) / 4
        if few or self.memory > 1:  # A chain repeats a point as often as it is likely.
            return np.ones(len(clusters))
        return 1 / np.bincount(clusters)[clusters]

    def weights(self, more: list[Strata] | None = None) -> Floats:
        """Those that make the runs follow the distribution, in `more` strata too."""
        return raked(self.counts, [*self._unevenness[0], *(more or [])])

    @cached_property
    def effective_count(self) -> float:
        """How many independent runs that follow the distribution these are worth."""
        weights = sums_by(self.clusters[self.inside], self.weights())
        return min(effective_count(weights), self.units)

    @cached_property
    def hole(self) -> float:
        """The share of the domain that the runs leave out by design, not by chance."""
        unseen = max(self.fit.unseen, self._unevenness[1])
        by_chance = min(BY_CHANCE / self.effective_count, _SURE_HOLE)
        return unseen if unseen > by_chance else 0.0

    @cached_property
    def aliases(self) -> list[Ints]:
        if not self.domain.discrete.any():
            return []
        first = np.unique(self.clusters[self.inside], return_index=True)[1]
        return aliased_sets(self.domain, self.X[self.inside][first], self.reference)

    @cached_property
    def gaps(self) -> Floats:
        """For each input, the share of its effect that may hide between its levels."""
        found = np.zeros(self.domain.size)
        for column in np.flatnonzero(self.levelled):
            levels = np.unique(self.X[:, column])
            shares = self.domain.marginals[column].share_below(levels)
            # A line between levels w apart misses about w**5 of the variance of a
            # curve that turns once. With two levels, that is all of it.
            found[column] = np.sum(np.diff(shares) ** 5) if len(shares) > 1 else 1.0
        return found

    @cached_property
    def misfit(self) -> Bools:
        """The inputs whose dependence in X is not that of the distribution."""
        return other_dependence(
            self.domain, self.reference, self.X[self.inside], self.units
        )

    def warn_of_unseen(self) -> None:
        coarse: Bools = self.gaps > NOTABLE
        if coarse.any():
            warn(
                f"The runs hold {self.domain.named(coarse)} at so few values that the "
                "domain between them is unseen, so the intervals are wide. "
                f"{RUN_NEXT} If the inputs take only those values, declare them as "
                "integer or categorical."
            )
        elif self.hole > NOTABLE:
            place = (
                f" (in {self.fit.unseen_in})" if self.fit.unseen > self.hole / 2 else ""
            )
            warn(
                f"The runs leave about {self.hole:.0%} of the domain unseen{place}. "
                "There the surrogate only guesses, so the intervals are wide. "
                f"{RUN_NEXT} If X was drawn under other bounds or constraints, state "
                "those."
            )
        elif self.centres < GROUPS:
            warn(
                f"The runs vary one input at a time around only {self.centres} points, "
                f"which leaves most interactions unseen. {RUN_NEXT}"
            )


def _independent_units(clusters: Clusters, memory: float) -> tuple[Ints, float]:
    """A number for each row's unit, and how many rows in a row count as one.

    The units are the clusters, unless the rows form a chain or there are too few.
    """
    sizes, count = np.bincount(clusters.labels), len(clusters.labels)
    if memory > 2 * np.average(sizes, weights=sizes):
        return contiguous(count, max(BATCHES, int(count / memory))), memory
    if clusters.count < GROUPS or sizes.max() > count / 4:
        return np.random.default_rng(0).permutation(count), 1.0
    return clusters.labels, 1.0


def _lost_rows(clusters: Clusters, domain: Domain) -> bool:
    """Whether rows were dropped, which leaves too few pairs on short slices.

    The points that have a pair then differ from group to group, and not only in their
    number. That is so for discrete inputs anyway, which may be redrawn to their value.
    """
    singles = clusters.pairs[: len(domain.groups)]
    drawn = (each.rows for each in singles if (each.moved & domain.continuous).any())
    paired = sorted((set(clusters.labels[rows[:, 0]]) for rows in drawn), key=len)
    return not all(fewer <= more for fewer, more in pairwise(paired))
