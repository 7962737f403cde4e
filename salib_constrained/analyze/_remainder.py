"""The control variate when runs are left out.

The domain that remains is unknown, so nothing is integrated over it. Only the luck of
each kept run's partner is corrected, which is unbiased whichever runs fail.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..domain.sampler import Sampler
from ..estimators.estimate import Estimate
from ..estimators.moments import BlockEstimator, Moments
from ..estimators.surrogate import Surrogate, folds_of
from ..estimators.survival import Forecast, KeepChance, Trials
from ._report import steady_sampler
from ._study import Study
from ._surrogates import varying_inputs

FEWEST_PARTNERS, _MOST_PARTNERS = 2, 16


def partner_count(runs: BlockEstimator, rows: int) -> int:
    """The size of each of a trial's two sets of redraws, given `rows` in all."""
    trials = sum(len(each.first) for each in runs.pairs if each)
    return min(_MOST_PARTNERS, rows // max(2 * trials, 1))


def forecast_moments(
    study: Study,
    runs: BlockEstimator,
    outputs: Floats,
    plain: Moments,
    surrogate: Surrogate,
    folds: Ints,
    count: int,
) -> Moments:
    assert runs.kept is not None
    domain, surrogate = study.domain, surrogate.for_averaging(outputs.size)
    sampler = steady_sampler(study.sampler.domain, study.X[:: outputs.shape[1]])
    rows = slice(None) if study.feasible is None else study.feasible
    chance_at = KeepChance(
        varying_inputs(domain, study.X[rows]), runs.kept.ravel()[rows], folds[rows]
    )

    def forecast(trials: Trials, mask: Bools) -> Forecast:
        own, own_folds = study.X[trials.first], folds_of(trials.batches)
        others, chances = np.zeros((2, len(own), 2 * count + 1))
        redraws = (_spread_redraws(sampler, own, mask, count) for _ in range(2))
        for k, points in enumerate(chain([study.X[trials.second]], *redraws)):
            inside = domain.contains(points) | (study.feasible is None)
            points = varying_inputs(domain, points[inside])
            others[inside, k] = surrogate.predict(points, own_folds[inside])
            chances[inside, k] = chance_at(points, own_folds[inside])
        return Forecast(
            surrogate.predict(varying_inputs(domain, own), own_folds), others, chances
        )

    found = [
        trials.variances(outputs.ravel(), forecast(trials, mask))
        if isinstance(trials, Trials)
        else (plain.left[[number]], plain.paired[[number]])
        for number, (trials, mask) in enumerate(zip(runs.pairs, study.questions.masks))
    ]
    left, paired = (Estimate.join([each[k] for each in found]) for k in range(2))
    return replace(plain, left=left, paired=paired)


def _spread_redraws(
    sampler: Sampler, points: Floats, mask: Bools, count: int
) -> Iterator[Floats]:
    """`count` redraws of each point, spread evenly over its slice."""
    shifts = sampler.rng.random(points.shape)
    turns = sampler.rng.permuted(np.tile(np.arange(count), (len(mask), 1)), axis=1)
    for turn in turns.T:
        yield sampler.redraw(points, mask[None], (shifts + turn / count) % 1)[:, 0]
