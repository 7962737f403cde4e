"""The cheapest mix of new points and pairs of runs that would meet a tolerance.

Each part of the error budget falls in its own way as runs are added. More points lessen
the sampling error and the misfit. Pairs turn the bound on the residual that the
ensemble does not represent into a measurement. The forecast only sizes the next batch,
so it may be rough.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._designs.clusters import FEWEST_PAIRS
from .._sampling.sampler import Sampler
from .._sobol.residual import Misfit
from .._statistics.budget import Budget
from .._statistics.pairs import PSEUDO_PAIRS
from .._surrogate.layout import RunLayout
from .._utils.arrays import Bools, Floats, Ints, any_along


@dataclass(frozen=True, eq=False)
class PairPlan:
    """The pairs that a study has, and those that it could add.

    The `weak` groups share one set of pairs, which redraws the `joint` inputs.
    """

    layout: RunLayout
    weak: Bools
    joint: Bools

    @classmethod
    def of(cls, layout: RunLayout, totals: Floats, tolerance: float) -> "PairPlan":
        """Class as weak the groups whose `totals` sum to half the tolerance."""
        domain, groups = layout.domain, layout.domain.varying_groups
        order, weak = np.argsort(totals), np.zeros(len(totals), bool)
        weak[order[np.cumsum(totals[order]) <= tolerance / 2]] = True
        weak &= domain.freedom(groups) > 0
        joint = any_along(groups[weak], 0)
        # Earlier pairs go on counting only if the same inputs are redrawn again.
        for row_pairs in layout.pairs[len(groups) :]:
            members = any_along(groups & row_pairs.moved, 1)
            if totals[members].sum() <= tolerance and np.sum(weak & ~members) < 2:
                weak, joint = members, row_pairs.moved
        # Such pairs are recognised by continuous values: some equal, and some not.
        drawn = domain.continuous & domain.varying
        if weak.sum() < 2 or not (joint & drawn).any() or not (drawn & ~joint).any():
            weak, joint = np.zeros_like(weak), np.zeros_like(joint)
        return cls(layout, weak, joint)

    @property
    def had(self) -> Ints:
        """The number of pairs that serve each group."""
        pairs, count = self.layout.pairs, len(self.weak)
        shared = sum(
            len(e.rows) for e in pairs[count:] if (e.moved == self.joint).all()
        )
        return np.where(
            self.weak, shared, [len(row_pairs.rows) for row_pairs in pairs[:count]]
        )

    def runs(self, more: Floats) -> Floats:
        """Count the runs for so many more pairs of each group, on the last axis."""
        return more[..., ~self.weak].sum(axis=-1) + more[..., self.weak].max(
            axis=-1, initial=0
        )

    def rows(self, more: Ints, kept: Bools, sampler: Sampler) -> Floats:
        """Draw up to `more` pairs for each group, as far as the `kept` points last.

        Every group takes the points in one order, so that few clusters hold all pairs.
        """
        layout, groups = self.layout, self.layout.domain.varying_groups
        X, clusters = layout.X, layout.clusters
        singles = layout.pairs[: len(groups)]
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
            *(row_pairs.rows.ravel() for row_pairs in layout.pairs[len(groups) :]),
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


# The factors on the number of points, and the numbers of pairs, that are tried.
GROWTHS = 1.07 ** np.arange(200)
PAIRS = 1.5 * FEWEST_PAIRS * 1.2 ** np.arange(60)
# Points improve the surrogate more than pairs do, so pairs must be this much cheaper.
PAIRS_MUST_SAVE = 1.3
# A point heads only one pair of a group, and some points are kept for the weak groups.
_PAIRS_A_POINT = 0.8
# Pairs that have not yet beaten the bound are tried again with so many times as many.
_RETRIAL = 1.5


@dataclass(frozen=True)
class Forecast:
    """What a tolerance needs: more points, more pairs per group, and their runs."""

    points: float
    pairs: Floats
    runs: float


@dataclass(frozen=True, eq=False)
class Need:
    """What is needed after each of the `GROWTHS`.

    The points may be `enough` for all but the total effects. Each of those then needs
    so many `pairs` in all: 0, a number, or infinity.
    """

    enough: Bools
    pairs: Floats

    @classmethod
    def of_all(cls, needs: Sequence["Need"]) -> "Need":
        """Combine the needs of several outputs, taking the largest."""
        return cls(
            np.all([need.enough for need in needs], axis=0),
            np.max([need.pairs for need in needs], axis=0),
        )


@dataclass(frozen=True, eq=False)
class _Grown:
    """The parts of a budget after each growth. Shape (growths, sides, indices)."""

    random: Floats
    paired: Floats
    residual: Floats
    unseen: Floats
    fits: Bools

    @classmethod
    def of(
        cls, budget: Budget, misfit: Misfit, level: float, tolerance: float
    ) -> "_Grown":
        """Extrapolate each part of a budget to larger numbers of points."""
        terms, growths = budget.terms(level), GROWTHS[:, None, None]
        falling = growths**-misfit.decay
        paired = terms.pop("paired") * falling
        residual, misfits = (
            terms.pop(part) * falling for part in ("residual", "misfit")
        )
        unseen, noise = terms.pop("unseen") / growths, terms.pop("noise")
        unseen += terms.pop("between") / growths
        # Runs that are placed at an edge narrow it, whatever the fit does.
        noise = np.hypot(noise, terms.pop("edge") / np.sqrt(growths))
        squares = (
            sum(term**2 for term in terms.values()) * falling + noise**2
        ) / growths
        reach = residual + unseen + np.sqrt(squares + paired**2 + misfits**2)
        # No interval reaches beyond the range of a share.
        room = np.array([np.abs(budget.value), 1 - budget.value])
        return cls(
            np.sqrt(squares),
            paired,
            residual,
            unseen,
            ~(np.minimum(reach, room) > tolerance),
        )


def need_of(
    budgets: dict[str, Budget],
    misfit: Misfit,
    had: Floats,
    level: float,
    tolerance: float,
) -> Need:
    """Forecast the needs of one output, whose total effects `had` so many pairs."""
    grown = {
        key: _Grown.of(budget, misfit, level, tolerance)
        for key, budget in budgets.items()
    }
    total = grown.pop("ST")
    enough = np.all(
        [forecast.fits.all(axis=(1, 2)) for forecast in grown.values()], axis=0
    )
    # How large the error of the pairs may be, beside the other parts of the budget.
    bounds = total.unseen + total.residual * (total.paired > 0)
    left = np.maximum(tolerance - bounds, 0) ** 2 - total.random**2
    allowed = np.sqrt(np.maximum(left, 1e-30))
    first = np.maximum(_first_pairs(misfit, len(had), allowed), _RETRIAL * had)
    # Where pairs are in use, their error falls as the root of their number.
    more = np.where(left > 0, had * (total.paired / allowed) ** 2, np.inf)
    pairs = np.where(total.paired > 0, more, first)
    # Under noise, a pair would tell no more than a replicate does.
    if misfit.mostly_noise or not misfit.pairs_help:
        pairs = np.full_like(pairs, np.inf)
    return Need(enough, np.where(total.fits, 0, pairs).max(axis=1))


def _first_pairs(misfit: Misfit, groups: int, allowed: Floats) -> Floats:
    """Count the pairs that bring a total effect's error down to what is `allowed`.

    That follows what `residual_share` would find, if the guessed shares were right.
    """
    shares, count = misfit.shares[:groups], PAIRS[:, None, None]
    random = 2 * np.sqrt(misfit.kurtosis * shares * (1 - 2 * shares / 3) / count)
    pseudo = PSEUDO_PAIRS * misfit.kurtosis
    reach = random + np.array([shares, 1 - shares]) * pseudo / (count + pseudo)
    # As a share of the residual, which shrinks as the points grow.
    bearable = (
        allowed * GROWTHS[:, None, None] ** misfit.decay / max(misfit.size, 1e-12)
    )
    return np.append(PAIRS, np.inf)[np.sum(reach > bearable[:, None], axis=1)]


def cheapest(need: Need, pairing: PairPlan, n_missing: int) -> Forecast:
    """Choose the growth that costs fewest runs, with at least `n_missing` points."""
    units = pairing.layout.units
    points = np.maximum(units * (GROWTHS - 1), n_missing)
    pairs = np.maximum(need.pairs - pairing.had, 0)
    room = _PAIRS_A_POINT * (units + points)
    possible = need.enough & (need.pairs.max(axis=1) <= room)
    if not possible.any():
        return Forecast(points[-1], np.zeros(pairs.shape[1]), points[-1])
    costs = points + PAIRS_MUST_SAVE * pairing.runs(pairs)
    best = np.where(possible, costs, np.inf).argmin()
    return Forecast(points[best], pairs[best], points[best] + pairing.runs(pairs[best]))
