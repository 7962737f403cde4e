"""Runs that vary some inputs far more than the problem allows.

Few runs then follow the stated distribution. The runs are therefore moved into it along
those inputs, and each keeps its held-out residual. A kernel weights them by the
distance that they were moved. This is the regression adjustment of Beaumont, Zhang and
Balding (2002). A fixed input is the limit of a narrow one, and needs no rule of its
own.
"""

from dataclasses import dataclass

import numpy as np

from .._domain.domain import Domain, outside_rows
from .._domain.polytope import Polytope
from .._statistics.weights import effective_count
from .._utils.arrays import Bools, Floats, mixed_bits, row_hashes

FEWEST_RUNS = 16
# The weight of a run that only helps the fit.
SET_ASIDE = 1e-6
# Among the many directions that are examined, n runs may leave a share 10 / n of the
# domain unsampled by chance. A tenth of it counts as unsampled however few the runs
# are.
BY_CHANCE, ALWAYS_UNSAMPLED = 10, 0.1
# An input's stated range lies between these of its quantiles.
_STATED = np.array([0.025, 0.975])
# It is narrow if the runs span this multiple of it.
_WIDER = 2.0
# With so many runs in all narrow ranges, none has to move.
_ENOUGH_WITHIN = 24
# The kernel reaches n**(2/3) runs, and at least so many. That is fewer than the
# n**(4/5) that estimate a mean best, so that its bias stays small beside its error.
_REACH, _FEWEST_REACHED = 2 / 3, 32
# A run meets an equality within this relative error, which a file's rounding may cause.
_ROUNDED = 1e-3


def _stated_ranges(domain: Domain) -> Floats:
    """Return the two ends of each input's stated range, in shape (2, inputs)."""
    ends = np.transpose([marginal.quantile(_STATED) for marginal in domain.marginals])
    return ends.clip(domain.polytope.low, domain.polytope.high)


def narrowed_inputs(domain: Domain, X: Floats) -> Bools:
    """Flag the inputs along which the runs X have to be moved.

    The runs must reach the stated range, up to the gap that chance leaves at their end.
    """
    X = X[np.unique(row_hashes(X), return_index=True)[1]]
    none = np.zeros(domain.size, bool)
    if len(X) < FEWEST_RUNS:
        return none
    (low, high), least, most = _stated_ranges(domain), X.min(axis=0), X.max(axis=0)
    slack = min(BY_CHANCE / len(X), ALWAYS_UNSAMPLED) * (most - least)
    narrow = (most - least > _WIDER * (high - low)) & ~(
        domain.discrete & domain.varying
    )
    narrow &= (least - slack <= low) & (high <= most + slack)
    if not narrow.any():
        return none
    within = np.all(((low <= X) & (high >= X))[:, narrow & domain.varying], axis=1)
    count = np.sum(within & ~outside_rows(domain, X))
    enough = _ENOUGH_WITHIN if (narrow & domain.varying).any() else FEWEST_RUNS
    return narrow if count < min(enough, len(X) / 2) else none


def _meet_equalities(polytope: Polytope, X: Floats, fixed: Bools) -> Bools:
    """Flag the runs that meet the equalities at their own values of `fixed` inputs.

    The polytope holds those inputs as constants, so a regression recovers their terms.
    """
    slack, offsets = polytope.equalities.slack(X), (X - polytope.low)[:, fixed]
    if slack.size and offsets.size:
        slack = slack - offsets @ np.linalg.lstsq(offsets, slack, rcond=None)[0]
    size = (np.abs(X) + polytope.scale) @ np.abs(polytope.equalities.matrix).T
    return np.all(np.abs(slack) <= _ROUNDED * size, axis=1)


def moved(domain: Domain, X: Floats, narrowed: Bools) -> Floats:
    """Draw the `narrowed` inputs of X anew from their stated marginals.

    The draws depend on the row alone, so its replicates stay together. Where a run
    met the equality constraints, its other inputs move so that it still does.
    """
    if not narrowed.any():
        return X
    polytope, X, hashes = domain.polytope, X.copy(), row_hashes(X)
    fixed = narrowed & ~domain.varying
    on_planes = _meet_equalities(polytope, X, fixed)
    for column in np.flatnonzero(narrowed):
        shares = ((mixed_bits(hashes + np.uint64(column)) >> 12) + 0.5) / 2**52
        X[:, column] = domain.marginals[column].quantile(shares)
    X = np.where(fixed, polytope.low, X)
    if len(polytope.equalities):
        held = narrowed | domain.discrete | ~polytope.on_planes
        X[on_planes] = np.where(held, X, polytope.onto_planes(X, held))[on_planes]
    return X


def feasible_rows(domain: Domain, X: Floats) -> Bools:
    """Flag the runs that lie in the domain, once any narrowed inputs are moved."""
    return ~outside_rows(domain, moved(domain, X, narrowed_inputs(domain, X)))


@dataclass(frozen=True, eq=False)
class Narrowing:
    """The relevance of some runs to the stated ranges of the narrowed `inputs`.

    Attributes
    ----------
    as_run, relevance
        The runs before they were moved, and their weights, of at most 1.
    near
        Flags for the runs that the kernel reaches.
    gaps
        For each input, the share of the runs' span that is empty around its range.
    """

    inputs: Bools
    as_run: Floats
    relevance: Floats
    near: Bools
    gaps: Floats

    def take(self, rows: Bools) -> "Narrowing":
        arrays = self.as_run[rows], self.relevance[rows], self.near[rows]
        return Narrowing(self.inputs, *arrays, self.gaps)

    @classmethod
    def of(cls, domain: Domain, X: Floats, inputs: Bools, usable: Bools) -> "Narrowing":
        """Weight the runs X by Epanechnikov's kernel, which must reach `usable` ones.

        Distances are measured in ranks, so they do not depend on an input's scale.
        """
        squares, gaps = np.zeros(len(X)), np.zeros(domain.size)
        ranges = _stated_ranges(domain)
        for column in np.flatnonzero(inputs):
            x, (low, high) = X[:, column], ranges[:, column]
            values, counts = np.unique(x, return_counts=True)
            ranks = np.cumsum(counts) - counts / 2
            own, nearest = (np.interp(e, values, ranks) for e in (x, x.clip(low, high)))
            squares += (own - nearest) ** 2
            below = values[values <= high].max(initial=min(low, values[0]))
            above = values[values >= low].min(initial=max(high, values[-1]))
            gaps[column] = max(above - below, 0) / (np.ptp(values) or 1.0)
        ordered = np.sort(squares[usable] if usable.any() else squares)
        count = max(int(len(ordered) ** _REACH), _FEWEST_REACHED)
        # Runs on levels tie, and the nearest level must count however many it has.
        edge = max(ordered[: count + 1][-1], 2 * ordered[0] + 1)
        relevance = np.maximum(1 - squares / edge, 0)
        # Too few runs cannot be folded, so then all others together count as one more.
        few = effective_count(relevance * usable) < FEWEST_RUNS
        least = max(1 / len(X) * few, SET_ASIDE)
        return cls(inputs, X, relevance.clip(least), relevance > 0, gaps)
