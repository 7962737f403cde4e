"""The jackknife and each scenario, on stand-in fits whose right answers are known."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from salib_constrained._answers.distribution import distribution_function
from salib_constrained._designs.levels import Levels
from salib_constrained._estimator.functional import moments
from salib_constrained._estimator.scenarios import (
    Edge,
    Estimator,
    Jackknife,
    Steps,
    Tail,
    Uncertainty,
)
from salib_constrained._sobol.correction import sobol_indices
from salib_constrained._statistics.budget import Budget
from salib_constrained._surrogate.gaps import Gaps
from salib_constrained._surrogate.measure import WeightedSample
from salib_constrained._utils.arrays import FOLDS

COUNT = 4096
GRID = ((np.arange(COUNT) + 0.5) / COUNT)[:, None]


def estimator(predict, *scenarios, points=GRID, stretch=1):
    """Each fold must span the domain, as a `stretch` of Sobol' points does."""
    folds = np.arange(len(points)) // stretch % FOLDS
    return Estimator(
        predict, WeightedSample(points, folds, np.ones(len(points))), scenarios
    )


def held(uncertainty, value, truth):
    """Whether the 95% interval from this uncertainty alone holds the truth."""
    budget = uncertainty.added_to(uncertainty.pooled_with(Budget.of(value), 1.0))
    low, high = budget.interval(0.95, -np.inf, np.inf)
    return (low <= truth) & (truth <= high)


def fitted_planes(X, y):
    """A least-squares plane without each fold, and the one of all runs."""
    terms, folds = np.column_stack([np.ones(len(X)), X]), np.arange(len(X)) % FOLDS
    slopes = [
        np.linalg.lstsq(terms[folds != k], y[folds != k])[0] for k in range(FOLDS + 1)
    ]
    return lambda points, fold: (slopes[fold][0] + points @ slopes[fold][1:])[:, None]


def pick_freeze_sample():
    first, second = np.split(stats.qmc.Sobol(4, seed=0).random(1024), 2, axis=1)
    redrawn = [np.where(mask, second, first) for mask in np.eye(2, dtype=bool)]
    return SimpleNamespace(
        points=np.vstack([first, *redrawn]),
        count=len(first),
        groups=np.eye(2, dtype=bool),
        several=np.zeros(2, bool),
        redraws=np.ones(2, int),
        copies=lambda: [slice(1, 2), slice(2, 3)],
        bins={i: 1.0 * ((32 * first[:, i]).astype(int) == np.c_[:32]) for i in (0, 1)},
    )


@pytest.mark.slow
def test_the_jackknife_is_calibrated_for_any_functional():
    sample, seeds = pick_freeze_sample(), 300
    indices = partial(sobol_indices, sample)

    def functional(values, weights):
        ninth_decile = np.quantile(values, [0.9], axis=0)
        return np.vstack(
            [moments(values, weights), *indices(values, weights), ninth_decile]
        )

    weights = np.ones(len(sample.points))
    truth = functional(sample.points @ np.c_[[2.0, 1.0]], weights)[:, 0]
    assert truth[:6] == pytest.approx([1.5, 5 / 12, 0.8, 0.2, 0.8, 0.2], abs=0.005)
    hits = []
    for rng in map(np.random.default_rng, range(seeds)):
        X = rng.random((160, 2))
        predict = fitted_planes(X, X @ [2, 1] + rng.normal(0, 0.3, len(X)))
        value = functional(predict(sample.points, FOLDS), weights)[:, 0]
        fits = estimator(predict, points=sample.points, stretch=sample.count // FOLDS)
        found = fits.uncertainty(functional, True)
        hits.append(held(found.of_output(0), value, truth))
    # Three deviations of a share of 95% among so many seeds.
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=3 * (0.0475 / seeds) ** 0.5)


def test_pooling_averages_the_variances_and_adds_their_degrees_of_freedom():
    budget = Budget.of(np.zeros(1), sampling=3.0, freedom=7.0)
    jackknife = Jackknife(np.array([3.0]), np.ones(1))
    pooled = Uncertainty((1,), jackknife, {}).pooled_with(budget, 0.5)
    assert (pooled.sampling[0, 0], pooled.freedom[0, 0]) == pytest.approx((3, 14))


def test_the_jackknife_does_not_trust_what_one_point_of_the_sample_shows():
    offsets = np.random.default_rng(0).normal(size=FOLDS)

    def shifted(points, fold):
        return points + offsets[fold]

    def spiked(points, fold):
        return points + offsets[fold] * COUNT * (points == GRID[-1])

    # Over the sample, the two kinds of fit have the same means.
    real, chance = (estimator(f).jackknife(moments) for f in (shifted, spiked))
    assert real.deviation[0] == pytest.approx(np.sqrt(FOLDS - 1) * offsets.std())
    assert (real.reliability[0], chance.reliability[0]) == pytest.approx(
        (1, 0), abs=1e-6
    )


def test_steps_bound_a_jump_at_any_place_between_two_levels():
    values = np.array([0, 0.25, 0.5, 0.75, 1])
    levels = Levels(0, values, np.r_[0, (values[1:] + values[:-1]) / 2, 1])

    def predict(points, fold):  # A ramp through the runs of a unit step.
        return np.interp(points, values, [0, 0, 1, 1, 1])

    steps = Steps(predict, Gaps(levels, np.zeros(6, bool), np.ones((6, 1))))

    def functional(values, weights):
        below_half = distribution_function(np.array([0.5]), values[:, 0], weights)
        return np.vstack([moments(values, weights), below_half])

    found = estimator(predict, steps).uncertainty(functional, False).of_output(0)
    value = functional(predict(GRID, 0), np.ones(COUNT))[:, 0]
    for place in np.random.default_rng(0).uniform(0.251, 0.499, 100):
        assert held(found, value, [1 - place, place * (1 - place), place]).all()
    assert found.reaches[steps][:, 0] == pytest.approx([0.125, 0.125], abs=1e-3)


def test_edges_from_the_posterior_hold_the_true_one():
    hits, seeds = [], 300
    for rng in map(np.random.default_rng, range(seeds)):
        runs, edge = rng.random(40), rng.uniform(0.3, 0.7)
        last, first = runs[runs < edge].max(), runs[runs > edge].min()
        edges = rng.uniform(last, first, 24)
        scenario = Edge(lambda points, fold, edges=edges: 1.0 * (points < edges))
        found = estimator(lambda x, _: x, scenario).uncertainty(moments, False)
        kept = (last + first) / 2
        value = np.array([kept / 2, kept**2 / 12])
        hits.append(held(found.of_output(0), value, [edge / 2, edge**2 / 12]))
        assert found.reaches[scenario][0, 0, 0] < (first - last) / 4 + 1 / COUNT
    assert np.mean(hits) >= 0.95


def test_a_tail_holds_a_model_whose_extremes_differ_as_assumed():
    fitted, hits, seeds = stats.lognorm(1).ppf(GRID), [], 400
    mean, knee = fitted.mean(axis=0), np.quantile(fitted, [0.98]) - fitted.mean()
    tail = Tail(mean, knee, np.array([0.1]))
    found = estimator(lambda x, _: stats.lognorm(1).ppf(x), tail).uncertainty(
        moments, False
    )
    value = moments(fitted, np.ones(COUNT))[:, 0]
    for stretch in 0.1 * np.random.default_rng(0).standard_t(4, seeds):
        model = fitted + stretch * (fitted - mean) * (fitted - mean > knee)
        hits.append(held(found.of_output(0), value, [model.mean(), model.var()]))
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=3 * (0.0475 / seeds) ** 0.5)
