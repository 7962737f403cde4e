"""The control variate when runs are left out.

The domain that remains is unknown, so nothing is integrated over it. The pairs are
augmented (Robins, Rotnitzky and Zhao 1994), which is unbiased whichever runs fail.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..drawing.sampler import Sampler, steady_sampler
from ..estimators.estimate import Estimate, folds_of
from ..estimators.inverse_probability import Augmentation, Propensity, WeightedPairs
from ..estimators.variances import BlockEstimator, Variances
from ..surrogates.cross_fitting import Surrogate
from .control_variate import varying_inputs

if TYPE_CHECKING:
    from .sobol import SobolStudy

FEWEST_PARTNERS, _MOST_PARTNERS = 2, 16


def partner_count(runs: BlockEstimator, rows: int) -> int:
    """The size of each of a trial's two sets of redraws, given `rows` in all."""
    trials = sum(len(each.first) for each in runs.pairs if each)
    return min(_MOST_PARTNERS, rows // max(2 * trials, 1))


def augmented_variances(
    study: "SobolStudy",
    runs: BlockEstimator,
    outputs: Floats,
    plain: Variances,
    surrogate: Surrogate,
    folds: Ints,
    count: int,
) -> Variances:
    assert runs.kept is not None
    domain, surrogate = study.domain, surrogate.for_averaging(outputs.size)
    sampler = steady_sampler(study.sampler.domain, study.X[:: outputs.shape[1]])
    rows = slice(None) if study.feasible is None else study.feasible
    chance_at = Propensity(
        varying_inputs(domain, study.X[rows]), runs.kept.ravel()[rows], folds[rows]
    )

    def forecast(trials: WeightedPairs, mask: Bools) -> Augmentation:
        own, own_folds = study.X[trials.first], folds_of(trials.batches)
        others, chances = np.zeros((2, len(own), 2 * count + 1))
        redraws = (_spread_redraws(sampler, own, mask, count) for _ in range(2))
        for k, points in enumerate(chain([study.X[trials.second]], *redraws)):
            inside = domain.contains(points) | (study.feasible is None)
            points = varying_inputs(domain, points[inside])
            others[inside, k] = surrogate.predict(points, own_folds[inside])
            chances[inside, k] = chance_at(points, own_folds[inside])
        return Augmentation(
            surrogate.predict(varying_inputs(domain, own), own_folds), others, chances
        )

    found = [
        trials.variances(outputs.ravel(), forecast(trials, mask))
        if isinstance(trials, WeightedPairs)
        else (plain.conditional[[number]], plain.paired[[number]])
        for number, (trials, mask) in enumerate(zip(runs.pairs, study.sets.masks))
    ]
    left, paired = (Estimate.join([each[k] for each in found]) for k in range(2))
    return replace(plain, conditional=left, paired=paired)


def _spread_redraws(
    sampler: Sampler, points: Floats, mask: Bools, count: int
) -> Iterator[Floats]:
    """`count` redraws of each point, spread evenly over its slice."""
    shifts = sampler.rng.random(points.shape)
    turns = sampler.rng.permuted(np.tile(np.arange(count), (len(mask), 1)), axis=1)
    for turn in turns.T:
        yield sampler.redraw(points, mask[None], (shifts + turn / count) % 1)[:, 0]
