"""What can be told from any X: its folds, its pairs, and what it has not seen."""

from itertools import pairwise

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._messages import warn
from ..data.goodness_of_fit import goodness_of_fit, other_dependence
from ..designs.clusters import find_clusters
from ..domain.domain import Domain, UnreachableError
from ..domain.rounding import outside_rows
from ..drawing.sampler import steady_sampler
from ..estimators.estimate import BATCHES, GROUPS, contiguous
from ..estimators.main_effects.given_data import memory_of

MOST_ROWS = 2**16
# Less of the domain or of the variance than this is not worth a warning.
_NOTABLE = 0.02
_RUN_NEXT = "Add runs from sample.feasible."


class GivenRuns:
    """`rows` picks those of X that are used: all, or whole clusters of very many."""

    def __init__(self, domain: Domain, X: Floats, first: Floats) -> None:
        """`first` is an output by which the rows may have been sorted."""
        clusters = find_clusters(X, domain)
        labels, self.levelled = clusters.labels, clusters.levelled
        self.centres = clusters.count
        memory = memory_of(X, np.nan_to_num(first))
        sizes = np.bincount(labels)
        chained = memory > 2 * np.average(sizes, weights=sizes)
        if chained:
            labels = contiguous(len(X), max(BATCHES, int(len(X) / memory)))
        elif clusters.count < GROUPS or sizes.max() > len(X) / 4:
            labels = np.random.default_rng(0).permutation(len(X))
        order = np.argsort(labels, kind="stable")
        if chained:
            self.rows: Ints = order[:: -(-len(X) // MOST_ROWS)]
        else:
            self.rows = order[:MOST_ROWS]
        self.domain, self.X = domain, X[self.rows]
        labels = np.unique(labels[self.rows], return_inverse=True)[1]
        self.clusters = clusters.labels[self.rows] if sizes.max() < len(X) else labels
        self.batches = contiguous(labels.max() + 1)[labels]
        self.outside = outside_rows(domain, X)
        self.inside = ~self.outside[self.rows]
        self.units = len(np.unique(labels[self.inside]))
        self.units = min(self.units, int(len(X) / memory)) if chained else self.units
        self.memory = memory * len(self.rows) / len(X) if chained else 1.0
        place = np.full(len(X), -1)
        place[self.rows[self.inside]] = np.arange(self.inside.sum())
        self.pairs = [
            place[each][(place[each] >= 0).all(axis=1)] for each in clusters.pairs
        ]
        # If rows were dropped, pairs on short slices are too rare. Then the points that
        # have a pair differ from group to group, and not only in their number.
        paired = sorted(
            (set(clusters.labels[each[:, 0]]) for each in clusters.pairs), key=len
        )
        self.thinned = not self.inside.all() or not all(
            a <= b for a, b in pairwise(paired)
        )
        self.sampler = steady_sampler(
            domain, self.X[self.inside] if self.inside.any() else None
        )
        self.fit = goodness_of_fit(
            self.sampler, self.X[self.inside] if self.units > 1 else None, self.units
        )
        if not self.fit.reachable:
            raise UnreachableError(
                "The domain cannot be drawn from, so a surrogate cannot be integrated "
                "over it. sample.feasible tells why; analyze.dlr needs no drawing."
            )

    @property
    def lawful(self) -> bool:
        """Whether the runs in the domain can be taken for a sample of its law."""
        return not (self.fit.mismatch or self.levelled.any() or self.centres < GROUPS)

    def gaps(self) -> Floats:
        """For each input, the share of its effect that may hide between its levels."""
        found = np.zeros(self.domain.size)
        for column in np.flatnonzero(self.levelled):
            shares = self.domain.marginals[column].share_below(
                np.unique(self.X[:, column])
            )
            # A line between levels w apart misses about w**5 of the variance of a
            # curve that turns once. With two levels, that is all of it.
            found[column] = np.sum(np.diff(shares) ** 5) if len(shares) > 1 else 1.0
        return found

    def misfit(self) -> str:
        """How the runs depart from the law, if they do."""
        if self.fit.mismatch:
            return self.fit.mismatch.partition("(")[2].partition(")")[0]
        ours = self.sampler.reseeded(0).draw(4096).points
        return other_dependence(self.domain, ours, self.X[self.inside], self.units)

    def warn_of_unseen(self) -> None:
        coarse: Bools = self.gaps() > _NOTABLE
        if self.fit.unseen > _NOTABLE + 5 / self.units and not coarse.any():
            warn(
                f"The runs leave about {self.fit.unseen:.0%} of the domain unseen (in "
                f"{self.fit.unseen_in}). There the surrogate only guesses, so the "
                f"intervals are wide. {_RUN_NEXT} If X was drawn under other bounds or "
                "constraints, state those."
            )
        elif coarse.any():
            warn(
                f"The runs hold {self.domain.named(coarse)} at so few values that the "
                "domain between them is unseen, so the intervals are wide. "
                f"{_RUN_NEXT} If the inputs take only those values, declare them as "
                "integer or categorical."
            )
        elif self.centres < GROUPS:
            warn(
                f"The runs vary one input at a time around only {self.centres} points, "
                f"which leaves most interactions unseen. {_RUN_NEXT}"
            )
