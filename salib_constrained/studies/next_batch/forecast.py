"""The cheapest mix of points and pairs that would bring the intervals within a
tolerance.

Each part of the error budget falls in its own way as runs are added. More points lessen
the sampling error and the misfit. Pairs turn the bracket on the residual's own effect
into a measurement. The forecast only sizes the next batch, so it may be rough.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats
from ...designs.clusters import FEWEST_PAIRS
from ...estimators.budget import Budget
from ...estimators.pairs import IMAGINED_PAIRS
from ..any_runs.residual import Misfit

# The factors on the number of points, and the numbers of pairs, that are tried.
GROWTHS = 1.07 ** np.arange(200)
PAIRS = 1.5 * FEWEST_PAIRS * 1.2 ** np.arange(60)


@dataclass(frozen=True, eq=False)
class Need:
    """For each of `GROWTHS`: whether it is `enough` for all but the total effects, and
    how many `pairs` each of those then needs in all: 0, a number, or infinity."""

    enough: Bools
    pairs: Floats

    @classmethod
    def of_all(cls, needs: Sequence["Need"]) -> "Need":
        return cls(
            np.all([each.enough for each in needs], axis=0),
            np.max([each.pairs for each in needs], axis=0),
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
        terms, growths = budget.terms(level), GROWTHS[:, None, None]
        falling = growths**-misfit.decay
        paired, residual = (
            terms.pop("paired") * falling,
            terms.pop("residual") * falling,
        )
        unseen, noise = terms.pop("unseen") / growths, terms.pop("noise")
        squares = (
            sum(each**2 for each in terms.values()) * falling + noise**2
        ) / growths
        reach = residual + unseen + np.sqrt(squares + paired**2)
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
    """For one output, whose total effects `had` so many pairs each."""
    grown = {
        key: _Grown.of(each, misfit, level, tolerance) for key, each in budgets.items()
    }
    total = grown.pop("ST")
    enough = np.all([each.fits.all(axis=(1, 2)) for each in grown.values()], axis=0)
    bounds = total.unseen + total.residual * (total.paired > 0)
    left = np.maximum(tolerance - bounds, 0) ** 2 - total.random**2
    allowed = np.sqrt(np.maximum(left, 1e-30))
    # The first pairs: what `residual_share` would find for each number of them.
    shares, count = misfit.shares[: len(had)], PAIRS[:, None, None]
    imagined = IMAGINED_PAIRS * misfit.kurtosis
    deviations = 2 * np.sqrt(misfit.kurtosis * shares * (1 - 2 * shares / 3) / count)
    deviations = deviations + np.array([shares, 1 - shares]) * imagined / (
        count + imagined
    )
    bearable = (
        allowed * GROWTHS[:, None, None] ** misfit.decay / max(misfit.size, 1e-12)
    )
    first = np.append(PAIRS, np.inf)[np.sum(deviations > bearable[:, None], axis=1)]
    more = np.where(left > 0, had * (total.paired / allowed) ** 2, np.inf)
    pairs = np.where(total.paired > 0, more, np.maximum(first, 1.5 * had))
    if misfit.mostly_noise:  # Then a pair would tell no more than a replicate does.
        pairs = np.full_like(pairs, np.inf)
    return Need(enough, np.where(total.fits, 0, pairs).max(axis=1))
