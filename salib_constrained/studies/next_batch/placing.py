"""Points that are drawn more often where a fit or an edge is in doubt.

That is importance sampling with a defensive share of plain points (Hesterberg 1995).
Extremes hold the variance of heavy tails and rare regimes, and steep places that of
jumps. The analysis finds those places again from X and Y, and weighs the runs
accordingly.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..._folds import FOLDS
from ...drawing.sampler import Sampler
from ...surrogates.cross_fitting import by_fold
from ..fitted.fit import Fit
from ..fitted.strata import Steepness
from ..fitted.validation import ValidationSet
from ..integration.qmc_design import QMCDesign
from ..outcomes.chance import Chance

# The share of a batch that follows the distribution, to find what no fit knows of.
PLAIN_SHARE = 0.4
# The placed points are picked from so many times their number, within these limits.
_POOL, _LEAST_POOL, _MOST_POOL = 50, 4096, 2**14
_FOR_RARE = 8
# Runs are spread over at least this share of the domain that is nearest to a limit.
_RAREST = 0.003
# How much each point of a pool is wanted, with a mean of 1.
Demand = Callable[[Floats], Floats]


def placed_points(
    sampler: Sampler, count: int, demands: Sequence[Demand], rare: bool = False
) -> Floats:
    """`count` points in a random order. A `rare` kind is picked from a larger pool."""
    placed = min(int(count * (1 - PLAIN_SHARE)), _MOST_POOL // 8) if demands else 0
    plain = sampler.draw(count - placed).points
    if not placed:
        return plain
    size = int(np.clip(_POOL * placed, _LEAST_POOL, _MOST_POOL))
    pool = sampler.draw(size * (_FOR_RARE if rare else 1)).points
    demand = np.mean([each(pool) for each in demands], axis=0)
    picked = _systematic(demand, placed, sampler.rng)
    return sampler.rng.permutation(np.vstack([plain, pool[picked]]))


def at_the_edge(fit: Fit, pool: Floats) -> Floats:
    """Where the edges that agree with the runs disagree (Seung et al. 1992)."""
    region, folds = fit.validation.region, np.arange(len(pool)) % FOLDS
    assert region
    disagreement = (
        by_fold(region.chances, pool, folds).var(axis=1).astype(float) + 1e-12
    )
    return disagreement / disagreement.mean()


def near_the_limit(chance: Chance, runs: ValidationSet, pool: Floats) -> Floats:
    """Where an outcome is in doubt (Bect et al. 2012), and beside that.

    A fit may be too sure of itself, so the points that it puts nearest to the limit are
    wanted whatever their chance.
    """
    folds = np.arange(len(pool)) % FOLDS
    likeliest, *_, distances = by_fold(chance.views, pool, folds).T
    ranks = stats.rankdata(np.abs(distances)) / len(pool)
    rarer = max(min(likeliest.mean(), 1 - likeliest.mean()), _RAREST)
    kept = runs.chance_at(pool, folds) + 1e-12
    doubt = likeliest * (1 - likeliest), 1 / (1 + (ranks / rarer) ** 2)
    parts = [kept * each + 1e-300 for each in doubt]
    return np.mean([each / each.mean() for each in parts], axis=0)


def extreme_or_steep(fit: Fit, design: QMCDesign, pool: Floats) -> Floats:
    """By the fit of one output. The folds' fits take turns."""
    folds = np.arange(len(pool)) % FOLDS
    chance = fit.validation.chance_at(pool, folds) + 1e-12
    predicted = by_fold(fit.predict, pool, folds)[:, 0]
    extreme = (predicted - np.average(predicted, weights=chance)) ** 2
    parts = [
        chance * each + 1e-300
        for each in (extreme, by_fold(Steepness(fit, design), pool, folds)[:, 0])
    ]
    return np.mean([each / each.mean() for each in parts], axis=0)


def _systematic(demand: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Distinct rows, with chances in proportion to the demand (Madow 1949)."""
    chances = demand * count / demand.sum()
    while chances.max() > 1 + 1e-9:  # What a sure row cannot use goes to the others.
        sure = chances >= 1
        chances = np.where(
            sure, 1, chances * (count - sure.sum()) / chances[~sure].sum()
        )
    marks = np.arange(count) + rng.random()
    return np.searchsorted(np.cumsum(chances)[:-1], marks)
