"""The probability that a run is kept, and the posterior of the edge."""

import numpy as np
import pytest
from scipy import special, stats

from salib_constrained._learners.classifier import fit_propensity
from salib_constrained._learners.edges import _propagated, draw_edges
from salib_constrained._learners.transforms import Kinds
from salib_constrained._utils.arrays import FOLDS

POINTS, NEW = np.random.default_rng(0).random((2, 600, 3))
IN_TURN = np.arange(600) % FOLDS


@pytest.mark.parametrize("highest", [1.0, 0.9])
def test_expectation_propagation_agrees_with_quadrature(highest):
    rng = np.random.default_rng(1)
    terms = rng.normal(size=(40, 2))
    kept = rng.random(40) < highest * special.ndtr(terms @ [1.0, -0.5])
    axis = np.linspace(-5, 5, 301)
    nodes = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
    probabilities = highest * special.ndtr(nodes @ terms.T)
    density = np.where(kept, probabilities, 1 - probabilities).prod(axis=1)
    density *= stats.norm.pdf(nodes).prod(axis=1)
    deviations = np.sqrt(np.diag(np.cov(nodes.T, aweights=density)))

    mean, root, log_evidence = _propagated(terms, kept, highest)
    errors = (mean - np.average(nodes, 0, density)) / deviations
    assert np.abs(errors).max() < 0.15
    covariance = np.linalg.inv(root @ root.T)
    assert np.sqrt(np.diag(covariance)) == pytest.approx(deviations, rel=0.2)
    exact = np.log(density.sum() * (axis[1] - axis[0]) ** 2)
    assert log_evidence == pytest.approx(exact, abs=0.15)


def test_the_drawn_edges_disagree_only_near_the_true_one():
    def margin(X):
        return 0.7 - np.hypot(X[:, 0], X[:, 1])

    X, both = POINTS[:150], np.arange(2)
    near = np.abs(margin(X)) < 0.1
    edges = draw_edges(X, margin(X) > 0, near, Kinds.plain(3), both, both, 1.0)
    wrong = (edges.scores(NEW) > 0) != (margin(NEW) > 0)[:, None]
    assert wrong[np.abs(margin(NEW)) > 0.1].mean() < 0.002
    assert 0.1 < wrong[np.abs(margin(NEW)) < 0.01].mean() < 0.5


def test_the_propensity_follows_a_logistic_curve():
    def chance(X):
        return special.expit(6 * (X[:, 0] - X[:, 2]))

    kept = np.random.default_rng(1).random(600) < chance(POINTS)
    propensity = fit_propensity(POINTS, kept, IN_TURN, Kinds.plain(3))
    assert propensity.reads.tolist() == [0, 2]
    assert np.abs(propensity(NEW, 0) - chance(NEW)).mean() < 0.06


def test_losses_at_random_give_a_constant_propensity():
    kept = np.random.default_rng(1).random(600) < 0.8
    propensity = fit_propensity(POINTS, kept, IN_TURN, Kinds.plain(3))
    assert propensity(NEW, 0) == pytest.approx(kept.mean())
