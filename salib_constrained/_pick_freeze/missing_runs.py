"""Pairs of a block design when some of its runs are left out."""

import numpy as np

from .._domain.domain import Domain
from .._engine.fit.region import Region
from .._sampling.conditional.slice_probability import slice_probability
from .._sampling.sampler import Sampler
from .._statistics.inverse_probability import WeightedPairs
from .._utils.arrays import Bools, Floats, Ints, chunks
from .._utils.folds import folds_of

_AUXILIARY, _MOST_REDRAWS, _REDRAWN_CELLS = 64, 24, 2**23


def surviving_pairs(
    domain: Domain,
    sampler: Sampler,
    X: Floats,
    kept: Bools,
    region: Region | None,
    mask: Bools,
    pairs: tuple[Ints, Ints, Ints],
) -> WeightedPairs:
    """`sampler` redraws as X was drawn, which for SALib is without constraints."""
    first, second, batches = pairs
    # Either row of a pair, if it remains, is a trial of whether the other does.
    rows, other = np.ravel([first, second], "F"), np.ravel([second, first], "F")
    trials = kept[rows]
    rows, other, batches = rows[trials], other[trials], np.repeat(batches, 2)[trials]
    chance = np.ones(len(rows))
    for part in chunks(len(rows), domain.size):
        points = X[rows[part]]
        if domain.constrained and not sampler.domain.constrained:
            chance[part] = slice_probability(domain, points, mask, _AUXILIARY)
        if region and (region.reads & mask).any():
            count = int(
                np.clip(_REDRAWN_CELLS / (len(rows) * domain.size), 4, _MOST_REDRAWS)
            )
            chance[part] *= _remaining(
                domain, sampler, region, points, mask, folds_of(batches[part]), count
            )
        elif region and region.propensity.highest < 1:
            learned = region.held_out(points, folds_of(batches[part]))
            chance[part] *= np.maximum(learned, region.propensity.share / 2)
    return WeightedPairs.of(rows, other, batches, kept[other], chance)


def _remaining(
    domain: Domain,
    sampler: Sampler,
    region: Region,
    points: Floats,
    mask: Bools,
    folds: Ints,
    count: int,
) -> Floats:
    """The share of each point's slice that the region keeps, by even redraws.

    The point itself counts as half of one, so that the share is never 0.
    """
    shifts = sampler.rng.random(points.shape)
    turns = sampler.rng.permuted(np.tile(np.arange(count), (len(mask), 1)), axis=1)
    total = np.full(len(points), region.propensity.highest / 2)
    tries = np.full(len(points), 0.5)
    for turn in turns.T:
        moved = sampler.redraw(points, mask[None], (shifts + turn / count) % 1)[:, 0]
        inside = (
            domain.contains(moved)
            if domain is not sampler.domain
            else np.ones(len(moved), bool)
        )
        total += region.held_out(moved, folds) * inside
        tries += inside
    return total / tries
