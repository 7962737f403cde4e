"""Pairs: earlier points with one group redrawn, or with all weak groups at once."""

from dataclasses import dataclass

import numpy as np

from .._engine.dataset.design import DesignDiagnostics
from .._sampling.sampler import Sampler
from .._utils.arrays import Bools, Floats, Ints, any_along


@dataclass(frozen=True, eq=False)
class PairPlan:
    """The pairs that a study has, and those that it could add.

    The `weak` groups share one set of pairs, which redraws the `joint` inputs.
    """

    given: DesignDiagnostics
    weak: Bools
    joint: Bools

    @classmethod
    def of(
        cls, given: DesignDiagnostics, totals: Floats, tolerance: float
    ) -> "PairPlan":
        """Weak are the groups whose `totals` add up to a fraction of the tolerance."""
        domain, groups = given.domain, given.domain.varying_groups
        order, weak = np.argsort(totals), np.zeros(len(totals), bool)
        weak[order[np.cumsum(totals[order]) <= tolerance / 2]] = True
        weak &= domain.freedom(groups) > 0
        joint = any_along(groups[weak], 0)
        # Earlier pairs go on counting only if the same inputs are redrawn again.
        for row_pairs in given.pairs[len(groups) :]:
            members = any_along(groups & row_pairs.moved, 1)
            if totals[members].sum() <= tolerance and np.sum(weak & ~members) < 2:
                weak, joint = members, row_pairs.moved
        # Such pairs are recognised by continuous values: some equal, and some not.
        drawn = domain.continuous & domain.varying
        if weak.sum() < 2 or not (joint & drawn).any() or not (drawn & ~joint).any():
            weak, joint = np.zeros_like(weak), np.zeros_like(joint)
        return cls(given, weak, joint)

    @property
    def had(self) -> Ints:
        """The number of pairs that serve each group."""
        pairs, count = self.given.pairs, len(self.weak)
        shared = sum(
            len(e.rows) for e in pairs[count:] if (e.moved == self.joint).all()
        )
        return np.where(
            self.weak, shared, [len(row_pairs.rows) for row_pairs in pairs[:count]]
        )

    def runs(self, more: Floats) -> Floats:
        """What so many more pairs for each group cost, along the last axis."""
        return more[..., ~self.weak].sum(axis=-1) + more[..., self.weak].max(
            axis=-1, initial=0
        )

    def rows(self, more: Ints, kept: Bools, sampler: Sampler) -> Floats:
        """Up to `more` pairs for each group, as far as the `kept` points last.

        Every group takes the points in one order, so that few clusters hold all pairs.
        """
        given, groups = self.given, self.given.domain.varying_groups
        X, clusters = given.X[given.inside], given.clusters[given.inside]
        singles = given.pairs[: len(groups)]
        degrees = np.bincount(
            np.vstack([e.rows for e in singles]).ravel(), None, len(X)
        )
        order = np.lexsort([sampler.rng.random(len(X)), -degrees])
        order = order[kept[order]]
        heads = order[np.sort(np.unique(clusters[order], return_index=True)[1])]
        alone = heads[np.bincount(clusters)[clusters[heads]] == 1]
        count = min(more[self.weak].max(initial=0), len(alone) // 2)
        tasks = [(self.joint, alone[len(alone) - count :])]
        taken = [
            tasks[0][1],
            *(row_pairs.rows.ravel() for row_pairs in given.pairs[len(groups) :]),
        ]
        heads = heads[~np.isin(clusters[heads], clusters[np.concatenate(taken)])]
        for group in np.flatnonzero(more * ~self.weak):
            free = heads[~np.isin(clusters[heads], clusters[singles[group].rows])]
            tasks.append((groups[group], free[: more[group]]))
        parts = [X[:0]]
        for mask, rows in (task for task in tasks if len(task[1])):
            moved = sampler.redraw(
                X[rows], mask[None], sampler.rng.random(X[rows].shape)
            )[:, 0]
            parts.append(moved[any_along(moved != X[rows], 1)])
        return np.vstack(parts)
