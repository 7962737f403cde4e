"""The members' spread and each scenario, on stand-in fits whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from salib_constrained._designs.levels import Levels
from salib_constrained._domain.problem import build_domain
from salib_constrained._estimator.functional import Functional, Sample, moments
from salib_constrained._estimator.scenarios import (
    Edge,
    Evaluation,
    Steps,
    Tail,
    Uncertainty,
)
from salib_constrained._statistics.budget import Budget
from salib_constrained._surrogate.ensemble import Ensemble, FoldFits
from salib_constrained._surrogate.gaps import Gaps
from salib_constrained._utils.arrays import FOLDS
from tests.support.cases import box
from tests.support.intervals import holds

COUNT = 4096
GRID = ((np.arange(COUNT) + 0.5) / COUNT)[:, None]


class Plain(Functional):
    """A function of the values and the weights at some points."""

    def __init__(self, function, points):
        folds = np.arange(len(points)) % FOLDS
        domain = build_domain(box(points.shape[1]))
        self.sample = Sample(points, folds, np.ones(len(points)), domain, len(points))
        self.function = function

    def __call__(self, Y, weights):
        return {"value": self.function(Y.mean, weights)}


def uncertainty_of(function, predict, *scenarios, points=GRID):
    """With the ensemble of the folds' fits, unless there are scenarios."""
    members = Ensemble(FoldFits(predict, 1.0, np.arange(1)), *np.ones((3, 1)))
    evaluation = Evaluation(predict, Plain(function, points))
    return evaluation.uncertainty(scenarios, None if scenarios else members)


def held(uncertainty, value, truth):
    """Whether the 95% interval from this uncertainty alone holds the truth."""
    budget = Budget.of(value, freedom=1e-9)
    budget = uncertainty.added_to(uncertainty.pooled_with(budget))
    return holds(budget.interval(0.95), np.asarray(truth))


def fitted_planes(X, y):
    """A least-squares plane without each fold, and the one of all runs."""
    terms, folds = np.column_stack([np.ones(len(X)), X]), np.arange(len(X)) % FOLDS
    slopes = [
        np.linalg.lstsq(terms[folds != k], y[folds != k])[0] for k in range(FOLDS + 1)
    ]
    return lambda points, fold: (slopes[fold][0] + points @ slopes[fold][1:])[:, None]


@pytest.mark.slow
def test_the_spread_of_the_folds_is_calibrated_for_any_functional():
    points, seeds = np.random.default_rng(0).random((1024, 2)), 300

    def functional(values, weights):
        mean, variance = moments(values, weights)
        covariances = weights @ ((values - mean) * (points - 0.5)) / weights.sum()
        shares = 12 * covariances**2 / variance
        return np.r_[mean, variance, shares, np.quantile(values, 0.9)]

    weights = np.ones(len(points))
    truth = functional(points @ np.c_[[2.0, 1.0]], weights)
    assert truth[:4] == pytest.approx([1.5, 5 / 12, 0.8, 0.2], abs=0.05)
    hits = []
    for rng in map(np.random.default_rng, range(seeds)):
        X = rng.random((160, 2))
        predict = fitted_planes(X, X @ [2, 1] + rng.normal(0, 0.3, len(X)))
        value = functional(predict(points, FOLDS), weights)
        found = uncertainty_of(functional, predict, points=points)
        hits.append(held(found, value, truth))
    # Three deviations of a share of 95% among so many seeds.
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=3 * (0.0475 / seeds) ** 0.5)


def test_pooling_weights_the_variances_by_their_degrees_of_freedom():
    budget = Budget.of(np.zeros(1), sampling=3.0, freedom=4.0)
    pooled = Uncertainty(np.array([[1.0], [1.0]]), freedom=12).pooled_with(budget)
    assert (pooled.sampling[0, 0] ** 2, pooled.freedom[0, 0]) == pytest.approx((3, 16))


@pytest.mark.parametrize("deviation", [0.1, 3, 10])
def test_a_spread_that_is_not_trusted_shortens_no_interval(deviation):
    budget = Budget.of(np.zeros(1), sampling=3.0, freedom=4.0)
    trusted, doubted = (
        Uncertainty(np.array([[deviation], [1.0]]), trusted=flag).pooled_with(budget)
        for flag in (True, False)
    )
    assert (doubted.reach() >= np.maximum(budget.reach(), trusted.reach())).all()


def test_the_spread_does_not_trust_what_one_point_of_the_sample_shows():
    offsets = np.random.default_rng(0).normal(size=FOLDS)

    def shifted(points, fold):
        return points + offsets[fold]

    def spiked(points, fold):
        return points + offsets[fold] * COUNT * (points == GRID[-1])

    # Over the sample, the two kinds of fit have the same means.
    real, chance = (uncertainty_of(moments, f).spread[:, 0] for f in (shifted, spiked))
    assert real == pytest.approx([np.sqrt(FOLDS - 1) * offsets.std(), 1])
    assert chance[1] == pytest.approx(0, abs=1e-6)


def test_steps_bound_a_jump_at_any_place_between_two_levels():
    values = np.array([0, 0.25, 0.5, 0.75, 1])
    levels = Levels(0, values, np.r_[0, (values[1:] + values[:-1]) / 2, 1])

    def predict(points, fold):  # A ramp through the runs of a unit step.
        return np.interp(points, values, [0, 0, 1, 1, 1])

    steps = Steps(predict, Gaps(levels, np.zeros(6, bool), np.ones((6, 1))))

    def functional(values, weights):
        below_half = weights @ (values <= 0.5) / weights.sum()
        return np.vstack([moments(values, weights), below_half])

    found = uncertainty_of(functional, predict, steps)
    value = functional(predict(GRID, 0), np.ones(COUNT))[:, 0]
    for place in np.random.default_rng(0).uniform(0.251, 0.499, 100):
        assert held(found, value, [1 - place, place * (1 - place), place]).all()
    assert found.reaches[steps][:, 0] == pytest.approx([0.125, 0.125], abs=1e-3)


@pytest.mark.slow
def test_edges_from_the_posterior_hold_the_true_one():
    hits, seeds = [], 300
    for rng in map(np.random.default_rng, range(seeds)):
        runs, edge = rng.random(40), rng.uniform(0.3, 0.7)
        last, first = runs[runs < edge].max(), runs[runs > edge].min()
        edges = rng.uniform(last, first, 24)
        scenario = Edge(
            lambda points, fold, edges=edges: 1.0 * (points < edges), lambda points: 1.0
        )
        found = uncertainty_of(moments, lambda x, _: x, scenario)
        kept = (last + first) / 2
        value = np.array([kept / 2, kept**2 / 12])
        hits.append(held(found, value, [edge / 2, edge**2 / 12]))
        assert found.reaches[scenario][0, 0] < (first - last) / 4 + 1 / COUNT
    assert np.mean(hits) >= 0.95


def test_a_tail_holds_a_model_whose_extremes_differ_as_assumed():
    fitted, hits, seeds = stats.lognorm(1).ppf(GRID), [], 400
    mean, knee = fitted.mean(axis=0), np.quantile(fitted, [0.98]) - fitted.mean()
    tail = Tail(mean, knee, np.array([0.1]))
    found = uncertainty_of(moments, lambda x, _: stats.lognorm(1).ppf(x), tail)
    value = moments(fitted, np.ones(COUNT))[:, 0]
    for stretch in 0.1 * np.random.default_rng(0).standard_t(4, seeds):
        model = fitted + stretch * (fitted - mean) * (fitted - mean > knee)
        hits.append(held(found, value, [model.mean(), model.var()]))
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=3 * (0.0475 / seeds) ** 0.5)
